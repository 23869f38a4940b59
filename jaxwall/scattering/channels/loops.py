"""A loop of unknown length that can be run backwards, from the states that it kept."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

State = TypeVar("State")


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def reversible(step: Callable, room: int, count: Array, state: State, args: PyTree) -> State:
    """`state = step(reverse, n, state, args)` for n below `count` ≤ `room`.

    `reverse` says which mode of derivatives the step must have: the forward one serves for those of
    a gradient. All of `args` are floats.
    """
    return lax.fori_loop(0, count, lambda n, state: step(False, n, state, args), state)


def _forwards(step: Callable, room: int, count: Array, state: PyTree, args: PyTree) -> tuple:
    def keep(n: Array, pair: tuple) -> tuple:
        state, kept = pair
        kept = jax.tree.map(lambda a, b: lax.dynamic_update_index_in_dim(a, b, n, 0), kept, state)
        return step(False, n, state, args), kept

    blank = jax.tree.map(lambda a: jnp.zeros((room, *a.shape), a.dtype), state)
    state, kept = lax.fori_loop(0, count, keep, (state, blank))
    return state, (count, kept, args)


def _backwards(step: Callable, room: int, saved: tuple, weights: PyTree) -> tuple:
    count, kept, args = saved

    def pull(turn: Array, pair: tuple) -> tuple:
        n = count - 1 - turn
        state = jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, n, 0, False), kept)
        by_state, by_args = jax.vjp(partial(step, True, n), state, args)[1](pair[0])
        return by_state, jax.tree.map(jnp.add, pair[1], by_args)

    return None, *lax.fori_loop(0, count, pull, (weights, jax.tree.map(jnp.zeros_like, args)))


reversible.defvjp(_forwards, _backwards)
