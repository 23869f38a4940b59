"""Sorting points onto rungs, and visiting those of one rung in chunks."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from .rungs import DONE

Carry = TypeVar("Carry")


class Members(NamedTuple):
    """The points on one rung: those that `order[low:high]` names."""

    rung: Array
    order: Int[Array, " points+size"]
    low: Array
    high: Array
    size: int
    """Of a chunk."""

    def each_chunk(self, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
        return lax.fori_loop(0, -((self.low - self.high) // self.size), body, carry)

    def present(self, chunk: Array) -> Bool[Array, " size"]:
        """False for the places that only fill up the last chunk."""
        return jnp.arange(self.size, dtype=jnp.int32) < self.high - self.low - chunk * self.size

    def indices(self, chunk: Array) -> Int[Array, " size"]:
        index = lax.dynamic_slice_in_dim(self.order, self.low + chunk * self.size, self.size)
        return jnp.where(self.present(chunk), index, index[0])

    def take(self, tree: Any, chunk: Array) -> Any:
        """A chunk of each array in `tree`, whose last axis runs over points."""
        index = self.indices(chunk).astype(jnp.uint32)
        return jax.tree.map(lambda a: a.at[..., index].get(mode="promise_in_bounds"), tree)

    def put(self, tree: Any, chunk: Array, values: Any) -> Any:
        index = jnp.where(self.present(chunk), self.indices(chunk), self.order.size)
        index = index.astype(jnp.uint32)
        return jax.tree.map(lambda a, v: a.at[..., index].set(v, mode="drop"), tree, values)


class Climbers(NamedTuple):
    """The points bound for the next rung. They take the places just below its own points."""

    order: Int[Array, " points+size"]
    low: Array

    def add(self, members: Members, chunk: Array, chosen: Bool[Array, " size"]) -> "Climbers":
        chosen &= members.present(chunk)
        rank = jnp.cumsum(chosen, dtype=jnp.int32)
        place = jnp.where(chosen, self.low - rank, self.order.size)
        order = self.order.at[place].set(members.indices(chunk), mode="drop")
        return Climbers(order, self.low - rank[-1])


def each_rung(
    rungs: Int[Array, " points"],
    size: int,
    body: Callable[[Members, Climbers, Carry], tuple[Climbers, Carry]],
    carry: Carry,
) -> Carry:
    """Visit, from the lowest up, each rung that points start on or that `body` sends them to."""
    rungs, order = (jnp.pad(a, (0, size), constant_values=DONE) for a in _sorted(rungs))

    def visit(state: tuple[Array, Climbers, Carry]) -> tuple[Array, Climbers, Carry]:
        rung, (order, low), carry = state
        high = jnp.searchsorted(rungs, rung, side="right").astype(jnp.int32)
        climbers, carry = body(Members(rung, order, low, high, size), Climbers(order, high), carry)
        return jnp.where(climbers.low < high, rung + 1, rungs[high]), climbers, carry

    start = rungs[0], Climbers(order, jnp.zeros((), jnp.int32)), carry
    return lax.while_loop(lambda state: state[0] < DONE, visit, start)[-1]


def _sorted(rungs: Array) -> tuple[Array, Array]:
    index = jnp.arange(rungs.size, dtype=jnp.int32)
    if rungs.size * (DONE + 1) > 2**31:
        return lax.sort_key_val(rungs, index)
    # One array sorts five times faster than two.
    return jnp.divmod(jnp.sort(rungs * rungs.size + index), rungs.size)
