"""One pass through the wall by all the points on a rung."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from . import magnus
from .field import Point, State, chiral, transmitted
from .fusion import fuse
from .members import Members
from .mesh import MAX_STEPS, Block, Mesh, next_block
from .phasor import Phasor, abs2
from .projection import left_out, moments
from .propagators import cos_sin
from .survey import Survey

Carry = TypeVar("Carry")
_STATE = jax.tree.structure((((0, 0), (0, 0)), ((0, 0), (0, 0))))


class Amplitudes(NamedTuple):
    """The reflected and transmitted waves, by sector, for an incident wave e^{iεx}."""

    r: Phasor
    t: Phasor


class Tally(NamedTuple):
    steps: Array
    left_out: Array
    finished: Array


def workspace(points: Point, chunk: int, rows: int = 12) -> Float[Array, "chunks rows chunk"]:
    """Room that one sweep hands to the next: for each point's state, two scales, ε and ξ."""
    return jnp.zeros((points.k.size // chunk, rows, chunk), points.k.dtype)


def each_block(
    mesh: Mesh, body: Callable[[Block, Carry], Carry], carry: Carry
) -> tuple[Array, Carry]:
    """Visit the mesh block by block. Also says whether that reached its end."""

    def visit(state: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
        depth, steps, carry = state
        block = next_block(mesh, depth)
        return block.edges[-1], steps + block.is_long.size, body(block, carry)

    # Too long a mesh is not begun. One that stalls in rounding is given up.
    limit = jnp.where(mesh.steps() <= MAX_STEPS, 2 * MAX_STEPS, 0)
    depth, _, carry = lax.while_loop(
        lambda state: (state[0] < mesh.stop) & (state[1] < limit),
        visit,
        (mesh.start, jnp.zeros((), int), carry),
    )
    return depth >= mesh.stop, carry


def _pack(w: State, *more: Array) -> Array:
    return jnp.stack([*jax.tree.leaves(w), *more])


def _unpack(rows: Array) -> tuple[Any, ...]:
    return jax.tree.unflatten(_STATE, list(rows[: _STATE.num_leaves])), *rows[_STATE.num_leaves :]


def wave(momentum: Array, depth: Array) -> Phasor:
    """e^{i·momentum·x} at x = −depth."""
    cos, sin = cos_sin(momentum * depth)
    return fuse(Phasor(cos.astype(momentum.dtype), -sin.astype(momentum.dtype)))


def sweep(
    survey: Survey, mesh: Mesh, unit: Array, points: Point, members: Members, states: Array
) -> tuple[Array, Tally]:
    """Integrate, in the `workspace` `states`."""
    dtype = points.epsilon.dtype
    unit = unit.astype(dtype)

    def begin(chunk: Array, states: Array) -> Array:
        point = members.take(points, chunk)
        start, one = wave(point.k, mesh.start), jnp.ones_like(point.k)
        row = _pack(
            transmitted(point, start, start), one, one, point.epsilon / unit, point.xi / unit
        )
        return states.at[chunk].set(row)

    def cross(block: Block, carry: tuple[Array, Tally]) -> tuple[Array, Tally]:
        states, tally = carry
        on_steps = moments(survey, block)
        steps = magnus.prepare(block, on_steps, unit, dtype)

        def advance(chunk: Array, states: Array) -> Array:
            w, *scales, epsilon, xi = _unpack(states[chunk])
            w, scales = _rescale(magnus.integrate(steps, epsilon, xi, w), scales)
            return states.at[chunk].set(_pack(w, *scales, epsilon, xi))

        tally = tally._replace(
            steps=tally.steps + steps.used, left_out=tally.left_out + left_out(block, on_steps)
        )
        return members.each_chunk(advance, states), tally

    nothing = Tally(jnp.zeros((), dtype), jnp.zeros(()), jnp.zeros((), bool))
    finished, (states, tally) = each_block(
        mesh, cross, (members.each_chunk(begin, states), nothing)
    )
    return states, tally._replace(finished=finished)


def read_amplitudes(row: Array, epsilon: Array, mesh: Mesh, tally: Tally) -> Amplitudes:
    """From one chunk of a sweep's states. NaN if the mesh was too long."""
    w, *scales, _, _ = _unpack(row)
    incident, reflected = chiral(w)
    free = wave(epsilon, mesh.stop)
    inverse = free * incident.conj() * jnp.where(tally.finished, 1 / abs2(incident), jnp.nan)
    return fuse(Amplitudes(reflected * free * inverse, inverse * jnp.stack(scales)))


def _rescale(w: State, scales: list[Array]) -> tuple[State, list[Array]]:
    """Keep w near 1 in each sector: under a thick barrier it would overflow."""
    factors = [lax.stop_gradient(1 / sum(map(jnp.abs, jax.tree.leaves(sector)))) for sector in w]
    plus, minus = (jax.tree.map(factor.__mul__, s) for factor, s in zip(factors, w, strict=True))
    return (plus, minus), [scale * factor for scale, factor in zip(scales, factors, strict=True)]
