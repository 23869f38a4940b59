"""A minimum, followed up and down in temperature until it ends."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ...engine.stages import while_loop
from ..equations.elimination import invert
from ..equations.rows import by_row, epsilon, where, zeros
from ..theory import Theory
from .heat import Heat, heat
from .minima import SMALL, Descent, begun, downhill, flat_directions, where_each

COLD, HOT = 1e-3, 10.0
"""The range of T, over today's fields."""
ON = 1e-5
"""A Higgs field above this share of today's fields is on."""
POINTS = 160  # in each direction
_LONGEST, _LONGEST_COLD = 0.2, 1.5  # steps of ln T
_WARM = 0.15  # of the scale. Below this T little changes, and the steps of ln T may grow.
_MOVE, _MISS = 0.25, 0.06  # of each field: how far a step may move it, and miss the prediction
_CLEAR = 0.02  # A step is kept for the table if it has moved a field, or T, by this share.
_DIGITS = 0.36  # The table only gives guesses, and one more of Newton's steps is applied to it.
_PATIENCE, _MOST_STEPS = 8, 4000  # of Newton's steps: at one temperature, and in all


class Phase(NamedTuple):
    """A table in ascending T, whose first and last rows repeat."""

    temperature: Float[Array, " points"]
    fields: Float[Array, "points fields"]
    value: Float[Array, " points"]
    warming: Float[Array, " points"]
    higgs: Float[Array, " points"]

    def fields_at(self, temperature: Array) -> Array:
        index, share, _ = self._place(temperature)
        return self.fields[index] + share[..., None] * (self.fields[index + 1] - self.fields[index])

    def value_at(self, temperature: Array) -> Array:
        index, t, step = self._place(temperature)
        rise = self.value[index + 1] - self.value[index]
        first, second = self.warming[index] * step - rise, self.warming[index + 1] * step - rise
        return self.value[index] + t * rise + t * (1 - t) * ((1 - t) * first - t * second)

    def holds(self, temperature: Array) -> Array:
        return (self.temperature[0] <= temperature) & (temperature <= self.temperature[-1])

    def _place(self, temperature: Array) -> tuple[Array, Array, Array]:
        index = jnp.searchsorted(self.temperature[1:-1], temperature, method="scan")
        step = self.temperature[index + 1] - self.temperature[index]
        share = (temperature - self.temperature[index]) / jnp.where(step > 0, step, 1)
        return index, jnp.clip(share, 0, 1), step


class Traced(NamedTuple):
    phase: Phase
    landing: Float[Array, " fields"]
    """Where the fields roll to from its cold end."""
    is_whole: Bool[Array, " 2"]
    """Whether it was followed to its cold end, and to its hot one."""


class _Tracer(NamedTuple):
    table: Float[Array, "points fields+4"]
    number: Array
    known: Float[Array, " fields+4"]
    """T, the fields, V, ∂V/∂T and the Higgs field at the last minimum."""
    step: Array
    temperature: Array
    predicted: Array
    slope: Array
    descent: Descent
    steps: Array
    is_whole: Array


def is_coldest(temperature: Array, scale: Array) -> Array:
    return temperature < 1.01 * COLD * scale


def no_phase(count: int, *rows: int) -> Phase:
    column = zeros(*rows, 2 * POINTS)
    return Phase(column, zeros(*rows, 2 * POINTS, count), column, column, column)


def shift(hessian: Array, push: Array) -> Array:
    """How a minimum moves when ∇V changes by `push`."""
    flat = lax.stop_gradient(flat_directions(hessian) * abs(hessian).max())
    return -jnp.sum(invert(hessian + flat)[0] * push, axis=1)


def trace(theory: Theory, fields: Any, temperature: Any, scale: Any, needed: Any) -> Traced:
    """Through a point near a minimum. Each step is a descent, so second order is no obstacle."""
    return _table(
        while_loop(
            lambda state: state.descent.goes_on.any(),
            lambda state: _steps(
                state, heat(theory, state.descent.fields, state.temperature), scale
            ),
            _start(fields, temperature, needed),
        )
    )


@by_row
def _start(fields: Array, temperature: Array, needed: Array) -> _Tracer:
    def one(step: Array) -> _Tracer:
        known, none = jnp.hstack([temperature, fields, jnp.zeros(3)]), jnp.int32(0)
        table, rest = jnp.tile(known, (POINTS, 1)), (begun(fields, needed), none, ~needed)
        return _Tracer(table, none, known, step, temperature, fields, 0 * fields, *rest)

    return jax.vmap(one)(jnp.array([-0.01, 0.01]))


@by_row
def _steps(state: _Tracer, at: Heat, scale: Array) -> _Tracer:
    return where_each(state.descent.goes_on, jax.vmap(_step, (0, 0, None))(state, at, scale), state)


def _step(state: _Tracer, at: Heat, scale: Array) -> _Tracer:
    descent, shortest = downhill(state.descent, at, scale, _DIGITS), epsilon() ** 0.45
    fields, is_first = descent.fields, state.number == 0
    sizes = abs(state.predicted) + SMALL * scale + 0.1 * jnp.linalg.norm(state.predicted)
    is_near = (abs(fields - state.predicted) < _MISS * sizes).all() | is_first
    # At the shortest step the descent runs its course, and shows whether the phase has ended.
    is_last = (abs(state.step) < shortest) | is_first
    accepts = descent.is_minimum & is_near
    refuses = ~accepts & ~is_last & (~is_near | ~descent.goes_on | (descent.steps > _PATIENCE))
    has_ended = ~accepts & is_last & ~descent.goes_on

    new = jnp.hstack([state.temperature, fields, at.value, at.warming, at.higgs])
    known = jnp.where(accepts, new, state.known)
    slope = jnp.where(accepts, shift(at.hessian, at.drift) * state.temperature, state.slope)
    slope = jnp.where(jnp.isfinite(slope), slope, 0)
    longest = jnp.clip(_LONGEST * _WARM * scale / known[0], _LONGEST, _LONGEST_COLD)
    longest = jnp.clip(jnp.min(_MOVE * sizes / abs(slope)), 2 * shortest, longest)
    length = jnp.where(accepts, jnp.minimum(2 * abs(state.step), longest), abs(state.step) / 4)
    step = jnp.sign(state.step) * length
    temperature = jnp.clip(known[0] * jnp.exp(step), COLD * scale, HOT * scale)
    move = jnp.clip(slope * jnp.log(temperature / known[0]), -_MOVE * sizes, _MOVE * sizes)
    predicted = known[1:-3] + move
    has_arrived = accepts & (temperature == known[0])

    # The newest minimum is always the last row. It replaces one that is close to that before it.
    before, last = (state.table[jnp.maximum(state.number - n, 0)] for n in (2, 1))
    is_close = (abs(last - before)[:-3] < _CLEAR * jnp.hstack([last[0], sizes])).all()
    is_close &= (state.number > 1) & ((last[-1] > ON * scale) == (new[-1] > ON * scale))
    is_close &= (last[-1] > ON * scale) == (before[-1] > ON * scale)
    count = state.number + (accepts & ~is_close)
    table = jnp.where(accepts & (np.arange(POINTS) >= count - 1)[:, None], new, state.table)

    is_over = has_arrived | has_ended
    goes_on = ~is_over & (count < POINTS) & (state.steps < _MOST_STEPS)
    onward = step, temperature, predicted, slope, begun(predicted, goes_on)
    staying = *state[3:7], descent._replace(goes_on=goes_on)
    moved = where(accepts | refuses, onward, staying)
    is_whole = has_arrived | has_ended & ~is_first & ~is_near
    return _Tracer(table, count, known, *moved, state.steps + 1, is_whole)


@by_row
def _table(state: _Tracer) -> Traced:
    rows = jnp.concatenate([state.table[0, ::-1], state.table[1]])
    phase = Phase(rows[:, 0], rows[:, 1:-3], rows[:, -3], rows[:, -2], rows[:, -1])
    return Traced(phase, state.descent.fields[0], state.is_whole)
