"""R on meshes already chosen, and its gradient by the response formula.

With the solution scaled to an incident wave of amplitude 1, a change δw made anywhere changes the
reflected amplitude by δr = −2i (w₁ δw₂ − w₂ δw₁). So the gradient needs one more forward pass,
stores no trajectory, and costs the same for any number of wall parameters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from . import magnus
from .accuracy import probabilities
from .field import Point, State, transmitted
from .fusion import fuse, row
from .members import Climbers, Members, each_rung
from .mesh import BLOCK, Block, plan_mesh
from .phasor import Phasor
from .projection import add_transpose, moments
from .propagators import long_step, short_step
from .rungs import DONE, decode
from .series import CLASSES, class_sums, pull_back
from .survey import Survey
from .sweep import Amplitudes, each_block, pack, read_amplitudes, sweep, unpack, wave, workspace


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

    start = workspace(at.points, chunk), jax.tree.map(jnp.zeros_like, at)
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
    dtype = points.k.dtype
    rung = decode(members.rung)
    mesh = plan_mesh(survey, rung, for_derivative=True)
    unit = rung.frequency.astype(dtype)

    def factor_of(chunk: Array) -> Phasor:
        return members.take(factors, chunk) * members.present(chunk)

    def begin(chunk: Array, states: Array) -> Array:
        point, amplitude = members.take((points, t), chunk)
        amplitude *= wave(point.k, mesh.start)
        w, pull = jax.vjp(lambda point: transmitted(point, amplitude[0], amplitude[1]), point)
        (slopes,) = pull(_response(factor_of(chunk), w))
        return states.at[chunk].set(pack(w, *slopes, point.k))

    def cross(block: Block, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def floats(on_steps: Array) -> tuple[tuple, magnus.Steps]:
            steps = magnus.prepare(block, on_steps, unit, dtype)
            return (steps.moments, steps.series), steps

        shared, pull, steps = jax.vjp(floats, moments(survey, block), has_aux=True)

        def advance(chunk: Array, carry: tuple[Array, tuple]) -> tuple[Array, tuple]:
            states, by_steps = carry
            point = members.take(points, chunk)
            w, *slopes = unpack(states[chunk])
            w, more, by_epsilon, by_xi = _cross_block(
                steps, point.epsilon / unit, point.xi / unit, factor_of(chunk), w
            )
            row = pack(w, slopes[0] + by_epsilon / unit, slopes[1] + by_xi / unit, *slopes[2:])
            return states.at[chunk].set(row), jax.tree.map(jnp.add, by_steps, more)

        nothing = jax.tree.map(jnp.zeros_like, shared)
        states, by_steps = members.each_chunk(advance, (carry[0], nothing))
        return states, add_transpose(survey, block, pull(by_steps)[0], carry[1])

    states = members.each_chunk(begin, states)
    finished, (states, by_series) = each_block(mesh, cross, (states, total.series))

    def end(chunk: Array, by_points: Point) -> Point:
        return members.put(by_points, chunk, Point(*unpack(states[chunk])[1:-1]))

    result = Variables(by_series, members.each_chunk(end, total.points))
    return states, result._replace(series=jnp.where(finished, result.series, jnp.nan))


def _response(factor: Phasor, w: State) -> State:
    """The gradient of Re factor·(w₁ δw₂ − w₂ δw₁) with respect to δw."""

    def sector(factor: Phasor, parts: tuple) -> tuple:
        (re1, re2), (im1, im2) = parts
        p, q = factor.real, factor.imag
        return (q * im2 - p * re2, p * re1 - q * im1), (p * im2 + q * re2, -p * im1 - q * re1)

    return sector(factor[0], w[0]), sector(factor[1], w[1])


def _cross_block(
    steps: magnus.Steps, epsilon: Array, xi: Array, factor: Phasor, w: State
) -> tuple[State, tuple, Array, Array]:
    """Carry w through a block, and gather the response to its moments, its series, ε and ξ."""

    def short(index: Array, carry: tuple) -> tuple:
        w, by_sums, *rest = carry
        sums = class_sums(row(steps.series, index), epsilon, xi)
        w, pull = jax.vjp(lambda sums: short_step(sums, w), sums)
        w, (slopes,) = fuse((w, pull(_response(factor, w))))
        return w, lax.dynamic_update_index_in_dim(by_sums, jnp.stack(slopes), index, 1), *rest

    def long(index: Array, carry: tuple) -> tuple:
        w, by_sums, by_moments, by_epsilon, by_xi = carry
        length = steps.length[index]
        # Each point has its own copy of the moments, so that the sum over points comes last.
        copies = [[jnp.full_like(xi, moment) for moment in part] for part in steps.moments[index]]
        w, pull = jax.vjp(
            lambda m, e, x: long_step(m, e * length, x * length, w), copies, epsilon, xi
        )
        w, (by_copies, more_epsilon, more_xi) = fuse((w, pull(_response(factor, w))))
        by_moments = by_moments.at[index].set(jnp.array(by_copies) @ jnp.ones_like(xi))
        return w, by_sums, by_moments, by_epsilon + more_epsilon, by_xi + more_xi

    def run(state: tuple[Array, tuple]) -> tuple[Array, tuple]:
        # Loops over runs of like steps update their buffers in place. A branch would copy them.
        for step, kind in ((short, False), (long, True)):
            state = lax.while_loop(
                lambda s, kind=kind: (s[0] < steps.used) & (steps.is_long[s[0]] == kind),
                lambda s, step=step: (s[0] + 1, step(*s)),
                state,
            )
        return state

    by_sums = jnp.zeros((CLASSES, BLOCK, xi.size), xi.dtype)
    start = jnp.uint32(0), (w, by_sums, *map(jnp.zeros_like, (steps.moments, epsilon, xi)))
    _, carry = lax.while_loop(lambda state: state[0] < steps.used, run, start)
    w, by_sums, by_moments, by_epsilon, by_xi = carry
    by_series, more_epsilon, more_xi = pull_back(by_sums, steps.series, epsilon, xi)
    return w, (by_moments, by_series), by_epsilon + more_epsilon, by_xi + more_xi
