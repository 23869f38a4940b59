"""R on meshes already chosen, and its gradient by the response formula.

The gradient needs one more forward pass, stores no trajectory, and costs the same for any number
of wall parameters.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from . import magnus
from .accuracy import probabilities
from .density import cross_block, densities, response_to_state
from .field import Point, Traceless, transmitted
from .fusion import fuse
from .members import Climbers, Members, each_rung
from .mesh import Block, plan_mesh
from .phasor import Phasor
from .projection import add_transpose, moments
from .rungs import DONE, decode
from .survey import Survey
from .sweep import Amplitudes, each_block, read_amplitudes, sweep, wave, workspace


class Variables(NamedTuple):
    """All that R can be differentiated by."""

    series: Float[Array, "2 degree cells"]
    points: Point


def amplitudes_on(survey: Survey, rungs: Array, chunk: int, at: Variables) -> Amplitudes:
    """The solution on given rungs, a smooth function of `at`. Zero where the rung is DONE."""
    survey = survey._replace(series=at.series)

    def solve(members: Members, climbers: Climbers, carry: tuple[Array, Amplitudes]) -> tuple:
        rung = decode(members.rung)
        mesh = plan_mesh(survey, rung, for_derivative=True)
        states, tally = sweep(survey, mesh, rung.frequency, at.points, members, carry[0])

        def record(chunk: Array, found: Amplitudes) -> Amplitudes:
            epsilon = members.take(at.points.epsilon, chunk)
            return members.put(found, chunk, read_amplitudes(states[chunk], epsilon, mesh, tally))

        return climbers, (states, members.each_chunk(record, carry[1]))

    zero = jnp.zeros((2, rungs.size), at.points.k.dtype)
    start = workspace(at.points, chunk), Amplitudes(Phasor(zero, zero), Phasor(zero, zero))
    return each_rung(rungs, chunk, solve, start)[1]


def reflection_on(survey: Survey, rungs: Array, chunk: int, at: Variables) -> Array:
    return probabilities(at.points, amplitudes_on(survey, rungs, chunk, at))[0]


def gradient_on(
    survey: Survey, rungs: Array, chunk: int, at: Variables, amplitudes: Amplitudes, weights: Array
) -> Variables:
    """The gradient of Σ weights · R, given the solution's `amplitudes`."""
    survey = survey._replace(series=at.series)
    factors = Phasor(amplitudes.r.imag, amplitudes.r.real) * (-4 * weights)  # −4i r*
    rungs = jnp.where((weights[0] != 0) | (weights[1] != 0), rungs, DONE)

    def add(members: Members, climbers: Climbers, carry: tuple[Array, Variables]) -> tuple:
        return climbers, _add_rung(survey, at.points, amplitudes.t, factors, members, *carry)

    start = workspace(at.points, chunk, rows=11), jax.tree.map(jnp.zeros_like, at)
    return each_rung(rungs, chunk, add, start)[1]


def _add_rung(
    survey: Survey,
    points: Point,
    t: Phasor,
    factors: Phasor,
    members: Members,
    states: Array,
    total: Variables,
) -> tuple[Array, Variables]:
    """A row of `states` holds the densities, then the slopes by the point, then ε and ξ."""
    dtype = points.k.dtype
    rung = decode(members.rung)
    mesh = plan_mesh(survey, rung, for_derivative=True)
    unit = rung.frequency.astype(dtype)

    def put(states: Array, chunk: Array, *parts: Any) -> Array:
        return lax.dynamic_update_index_in_dim(states, jnp.stack(jax.tree.leaves(parts)), chunk, 0)

    def begin(chunk: Array, states: Array) -> Array:
        point, amplitude, factor = members.take((points, t, factors), chunk)
        amplitude *= wave(point.k, mesh.start)
        w, pull = jax.vjp(lambda point: transmitted(point, amplitude[0], amplitude[1]), point)
        by_w = response_to_state(factor * members.present(chunk), w)
        scaled = point.epsilon / unit, point.xi / unit
        return put(states, chunk, fuse((densities(by_w, w), pull(by_w), scaled)))

    def cross(block: Block, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def floats(on_steps: Array) -> tuple[tuple, magnus.Steps]:
            steps = magnus.prepare(block, on_steps, unit, dtype)
            return (steps.moments, steps.series), steps

        shared, pull, steps = jax.vjp(floats, moments(survey, block), has_aux=True)

        def advance(chunk: Array, carry: tuple[Array, tuple]) -> tuple[Array, tuple]:
            states, by_steps = carry
            # Read at once, or XLA copies all the states before it writes any.
            *rows, by_epsilon, by_xi, by_k, epsilon, xi = fuse(list(states[chunk]))
            q = Traceless(*rows[:3]), Traceless(*rows[3:6])
            q, more, more_epsilon, more_xi = cross_block(steps, epsilon, xi, q)
            slopes = by_epsilon + more_epsilon / unit, by_xi + more_xi / unit, by_k
            return put(states, chunk, q, slopes, epsilon, xi), jax.tree.map(jnp.add, by_steps, more)

        nothing = jax.tree.map(jnp.zeros_like, shared)
        states, by_steps = members.each_chunk(advance, (carry[0], nothing))
        return states, add_transpose(survey, block, pull(by_steps)[0], carry[1])

    states = members.each_chunk(begin, states)
    finished, (states, by_series) = each_block(mesh, cross, (states, total.series))

    def end(chunk: Array, by_points: Point) -> Point:
        return members.put(by_points, chunk, Point(*states[chunk, 6:9]))

    result = Variables(by_series, members.each_chunk(end, total.points))
    return states, result._replace(series=jnp.where(finished, result.series, jnp.nan))
