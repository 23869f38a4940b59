"""f(x) = 0: where a function of order 1 first stops being positive along a grid.

It walks the grid, and then closes in by Anderson and Björck's secant rule. Optimistix's bisection
takes a step for each bit, and cannot start where the function is NaN.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .iteration import epsilon, iterate, where

Rest = TypeVar("Rest")

_MOST_STEPS = 50
_EDGE = 1e-4  # The edge of the function's domain is not sought more closely.
_LEAST_GAIN = 0.1  # Below it the secant rule would overshoot, and Illinois's ½ serves.


class Bracket(NamedTuple):
    trial: Array
    before: Array
    """x and f(x) > 0."""
    after: Array
    """NaN until a point beyond the root is known."""
    side: Array
    steps: Array
    root: Array
    """NaN unless the last trial was one."""
    goes_on: Array


class Root(NamedTuple, Generic[Rest]):
    bracket: Bracket
    rest: Rest
    """What else the function gave at the last trial."""

    @property
    def goes_on(self) -> Array:
        return self.bracket.goes_on


def opened(grid: Array, needed: Array) -> Bracket:
    unknown, none = jnp.full(2, np.nan, grid.dtype), jnp.int32(0)
    return Bracket(grid[0], unknown, unknown, none, none, unknown[0], needed)


def narrowed(state: Bracket, grid: Array, value: Array) -> Bracket:
    """By the function's `value` at the trial."""
    x, tolerance, steps = state.trial, epsilon() ** 0.75, state.steps + 1
    here, side = jnp.stack([x, value]), jnp.where(value > 0, 1, -1).astype(jnp.int32)
    gain = 1 - value / jnp.where(side > 0, state.before[1], state.after[1])
    gain = jnp.stack(
        [1, jnp.where(side == state.side, jnp.where(gain > _LEAST_GAIN, gain, 0.5), 1)]
    )
    before, after = where(side > 0, (here, state.after * gain), (state.before * gain, here))

    (a, fa), (b, fb) = before, after
    secant = a + fa / (fa - fb) * (b - a)
    trial = jnp.where(jnp.isfinite(secant), secant, (a + b) / 2)
    trial = jnp.where(jnp.isnan(b), grid[jnp.minimum(steps, len(grid) - 1)], trial)
    is_open = abs(b - a) > abs(x) * jnp.where(jnp.isnan(fb), _EDGE, 4 * epsilon())
    goes_on = jnp.where(jnp.isnan(b), steps < len(grid), is_open)
    goes_on &= ~(abs(value) < tolerance) & (steps < _MOST_STEPS + len(grid))
    root = jnp.where(abs(value) < tolerance**0.6, x, np.nan)
    return Bracket(trial, before, after, side, steps, root, goes_on)


def first_root(
    function: Callable[[Array], tuple[Array, Rest]], grid: Array, needed: Array, like: Rest
) -> Root[Rest]:
    """Within a stage. The function gives its value, and something `like` this."""

    def step(state: Root[Rest]) -> Root[Rest]:
        value, rest = function(state.bracket.trial)
        return Root(narrowed(state.bracket, grid, value), rest)

    return iterate(step, Root(opened(grid, needed), like))
