"""One pass through the wall by all the points on a rung."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Int

from . import magnus
from .field import Point, State, chiral, transmitted
from .mesh import MAX_STEPS, Block, Mesh, left_out, moments, next_block
from .propagators import cos_sin
from .rungs import DONE
from .survey import Survey

Carry = TypeVar("Carry")
_STATE = jax.tree.structure((((0, 0), (0, 0)), ((0, 0), (0, 0))))


class Amplitudes(NamedTuple):
    """The reflected and transmitted waves, by sector, for an incident wave e^{iεx}."""

    r: Complex[Array, "2 points"]
    t: Complex[Array, "2 points"]


class Members(NamedTuple):
    """The points on one rung, in chunks. The last is filled up with an index past the end."""

    rung: Array
    indices: Int[Array, "chunks chunk"]
    chunks: Array

    def take(self, tree: Any, chunk: Array) -> Any:
        """A chunk of each array in `tree`, whose last axis runs over points."""
        index = self.indices[chunk]
        index = jnp.where(index < self.indices.size, index, index[0])
        return jax.tree.map(lambda a: a.at[..., index].get(mode="promise_in_bounds"), tree)

    def put(self, tree: Any, chunk: Array, values: Any) -> Any:
        index = self.indices[chunk]
        return jax.tree.map(lambda a, v: a.at[..., index].set(v, mode="drop"), tree, values)

    def each_chunk(self, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
        return lax.fori_loop(0, self.chunks, body, carry)


class Tally(NamedTuple):
    steps: Array
    left_out: Array
    finished: Array


def lowest_rung(rungs: Int[Array, " points"], chunk: int) -> Members:
    rung = rungs.min()
    chosen = rungs == rung
    place = jnp.cumsum(chosen, dtype=jnp.int32)
    everyone = jnp.arange(rungs.size, dtype=jnp.int32)
    indices = jnp.full_like(everyone, rungs.size)
    indices = indices.at[jnp.where(chosen, place - 1, rungs.size)].set(everyone, mode="drop")
    return Members(rung, indices.reshape(-1, chunk), -(-place[-1] // chunk))


def each_rung(
    rungs: Array, chunk: int, body: Callable[[Members, Carry], Carry], carry: Carry
) -> Carry:
    """Visit each rung that has points on it once."""

    def visit(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        rungs, carry = state
        members = lowest_rung(rungs, chunk)
        return jnp.where(rungs == members.rung, DONE, rungs), body(members, carry)

    return lax.while_loop(lambda state: state[0].min() < DONE, visit, (rungs, carry))[1]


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


def pack(w: State, *more: Array) -> Array:
    return jnp.stack([*jax.tree.leaves(w), *more])


def unpack(rows: Array) -> tuple[Any, ...]:
    return jax.tree.unflatten(_STATE, list(rows[: _STATE.num_leaves])), *rows[_STATE.num_leaves :]


def wave(momentum: Array, depth: Array) -> Array:
    """e^{i·momentum·x} at x = −depth."""
    cos, sin = cos_sin(momentum * depth)
    return lax.complex(cos.astype(momentum.dtype), -sin.astype(momentum.dtype))


def sweep(
    survey: Survey, mesh: Mesh, unit: Array, points: Point, members: Members
) -> tuple[Callable[[Array], Amplitudes], Tally]:
    """Integrate, and give each chunk's amplitudes: NaN if the mesh was too long."""
    dtype = points.epsilon.dtype
    unit = unit.astype(dtype)

    def begin(chunk: Array, states: Array) -> Array:
        point = members.take(points, chunk)
        w = transmitted(point, jnp.stack([wave(point.k, mesh.start)] * 2))
        one = jnp.ones_like(point.k)
        return states.at[chunk].set(pack(w, one, one, point.epsilon / unit, point.xi / unit))

    def cross(block: Block, carry: tuple[Array, Tally]) -> tuple[Array, Tally]:
        states, tally = carry
        on_steps = moments(survey, block)
        steps = magnus.prepare(block, on_steps, unit, dtype)

        def advance(chunk: Array, states: Array) -> Array:
            w, *scales, epsilon, xi = unpack(states[chunk])
            w, scales = _rescale(magnus.integrate(steps, epsilon, xi, w), scales)
            return states.at[chunk].set(pack(w, *scales, epsilon, xi))

        tally = tally._replace(
            steps=tally.steps + steps.count, left_out=tally.left_out + left_out(block, on_steps)
        )
        return members.each_chunk(advance, states), tally

    chunks, size = members.indices.shape
    states = members.each_chunk(begin, jnp.zeros((chunks, _STATE.num_leaves + 4, size), dtype))
    nothing = Tally(jnp.zeros((), dtype), jnp.zeros(()), jnp.zeros((), bool))
    finished, (states, tally) = each_block(mesh, cross, (states, nothing))

    def amplitudes(chunk: Array) -> Amplitudes:
        w, *scales, _, _ = unpack(states[chunk])
        incident, reflected = chiral(w)
        free = wave(members.take(points.epsilon, chunk), mesh.stop)
        inverse = free * incident.conj() / (incident.real**2 + incident.imag**2)
        inverse = jnp.where(finished, inverse, jnp.nan)
        return Amplitudes(reflected * free * inverse, jnp.stack(scales) * inverse)

    return amplitudes, tally._replace(finished=finished)


def _rescale(w: State, scales: list[Array]) -> tuple[State, list[Array]]:
    """Keep w near 1 in each sector: under a thick barrier it would overflow."""
    factors = [lax.stop_gradient(1 / sum(map(jnp.abs, jax.tree.leaves(sector)))) for sector in w]
    plus, minus = (jax.tree.map(factor.__mul__, s) for factor, s in zip(factors, w, strict=True))
    return (plus, minus), [scale * factor for scale, factor in zip(scales, factors, strict=True)]
