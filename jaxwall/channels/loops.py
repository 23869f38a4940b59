"""A loop of unknown length that can be run backwards, from the states that it kept."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def reversible(step: Callable, room: int, count: Array, state: Array, args: Any) -> Array:
    """`state = step(n, state, args)` for n below `count` ≤ `room`. All of `args` are floats."""
    return lax.fori_loop(0, count, lambda n, state: step(n, state, args), state)


def _forwards(step: Callable, room: int, count: Array, state: Array, args: Any) -> tuple:
    def keep(n: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return step(n, pair[0], args), pair[1].at[n].set(pair[0])

    state, kept = lax.fori_loop(
        0, count, keep, (state, jnp.zeros((room, *state.shape), state.dtype))
    )
    return state, (count, kept, args)


def _backwards(step: Callable, room: int, saved: tuple, weights: Array) -> tuple:
    count, kept, args = saved

    def pull(turn: Array, pair: tuple[Array, Any]) -> tuple[Array, Any]:
        n = count - 1 - turn
        by_state, by_args = jax.vjp(partial(step, n), kept[n], args)[1](pair[0])
        return by_state, jax.tree.map(jnp.add, pair[1], by_args)

    return None, *lax.fori_loop(0, count, pull, (weights, jax.tree.map(jnp.zeros_like, args)))


reversible.defvjp(_forwards, _backwards)
