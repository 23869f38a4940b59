"""The first root of a function along a grid, with derivatives by the implicit rule."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..equations.rows import epsilon, where

_MOST_STEPS = 50
_EDGE = 1e-4  # The edge of the function's domain is not looked for more closely.


class _Bracket(NamedTuple):
    before: Array
    """x and f(x) > 0."""
    after: Array
    """NaN until a point beyond the root is known."""
    side: Array
    steps: Array
    best: Array
    goes_on: Array


def first_root(function: Callable[[Array], Array], grid: Array, needed: Array) -> Array:
    """Where a function of order 1 first stops being positive. NaN if that is no root.

    It walks the grid, and then uses the Illinois rule. The function is traced once.
    """
    tolerance, grid = epsilon() ** 0.8, lax.stop_gradient(grid)

    def solve(function: Callable[[Array], Array], _: Array) -> Array:
        def step(state: _Bracket) -> _Bracket:
            (a, fa), (b, fb) = state.before, state.after
            secant = a + fa / (fa - fb) * (b - a)
            x = jnp.where(jnp.isfinite(secant), secant, (a + b) / 2)
            x = jnp.where(jnp.isnan(b), grid[jnp.minimum(state.steps, len(grid) - 1)], x)
            here = jnp.stack([x, value := function(x)])
            side = jnp.where(value > 0, 1, -1).astype(jnp.int32)
            halved = jnp.stack([1, jnp.where(side == state.side, 0.5, 1)]).astype(x.dtype)
            before, after = where(
                side > 0, (here, state.after * halved), (state.before * halved, here)
            )
            width = abs(after[0] - before[0]) / abs(x)
            is_open = width > jnp.where(jnp.isnan(after[1]), _EDGE, 4 * epsilon())
            goes_on = jnp.where(jnp.isnan(after[0]), state.steps + 1 < len(grid), is_open)
            goes_on &= ~(abs(value) < tolerance) & (state.steps < _MOST_STEPS + len(grid))
            return _Bracket(before, after, side, state.steps + 1, here, goes_on)

        unknown, none = jnp.full(2, np.nan, grid.dtype), jnp.int32(0)
        start = _Bracket(unknown, unknown, none, none, unknown, needed)
        x, value = lax.while_loop(lambda state: state.goes_on, step, start).best
        return jnp.where(abs(value) < tolerance**0.6, x, np.nan)

    def divided(linear: Callable[[Array], Array], y: Array) -> Array:
        return y / linear(jnp.ones_like(y))

    return lax.custom_root(function, grid[0], solve, divided)
