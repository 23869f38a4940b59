"""One pass through the wall by all the points on a rung."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from . import magnus
from .field import Point, chiral, stacked, transmitted, unstacked
from .fusion import fuse, total
from .members import Members
from .mesh import MAX_STEPS, Block, Mesh, next_block
from .phasor import Phasor, abs2
from .projection import left_out, moments
from .propagators import cos_sin
from .survey import Survey

Carry = TypeVar("Carry")
_STATE, _SCALES, _EPSILON, _XI = slice(8), slice(8, 10), 10, 11  # the rows of a workspace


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
        rest = jnp.stack([one, one, point.epsilon / unit, point.xi / unit])
        row = jnp.concatenate([stacked(transmitted(point, start, start)), rest])
        return states.at[chunk].set(row)

    def cross(block: Block, carry: tuple[Array, Tally]) -> tuple[Array, Tally]:
        states, tally = carry
        on_steps = moments(survey, block)
        steps = magnus.prepare(block, on_steps, unit, dtype)

        def advance(chunk: Array, states: Array) -> Array:
            row = states[chunk]
            y = magnus.integrate(steps, row[_EPSILON], row[_XI], row[_STATE])
            return states.at[chunk, :_EPSILON].set(_rescale(y, row[_SCALES]))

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
    incident, reflected = chiral(unstacked(row[_STATE]))
    free = wave(epsilon, mesh.stop)
    inverse = free * incident.conj() * jnp.where(tally.finished, 1 / abs2(incident), jnp.nan)
    return fuse(Amplitudes(reflected * free * inverse, inverse * row[_SCALES]))


def _rescale(y: Array, scales: Array) -> Array:
    """Keep the state near 1 in each sector: under a thick barrier it would overflow."""
    by_sector = y.reshape(2, 4, -1)
    factors = lax.stop_gradient(1 / total(jnp.abs(by_sector), axis=1))
    return jnp.concatenate([(by_sector * factors[:, None]).reshape(y.shape), scales * factors])
