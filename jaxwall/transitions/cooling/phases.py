"""A minimum, ∇V(φ, T) = 0, followed up and down in temperature until it ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...engine.stages import while_loop
from ...numerics.iteration import epsilon, where
from ...numerics.matrices import eigen
from ..local import Local, local
from ..minima import SMALL, Descent, begun, downhill, is_flat
from ..rows import by_row, zeros
from ..theory import Theory

COLD, HOT = 1e-3, 10.0
"""The range of T, over today's fields."""
ON = 1e-5
"""A Higgs field above this share of today's fields is on."""
POINTS = 128  # in each direction
_LONGEST, _LONGEST_COLD = 0.2, 1.5  # steps of ln T
_WARM = 0.15  # of the scale. Below this T little changes, and the steps of ln T may grow.
_MOVE, _MISS = 0.25, 0.06  # of each field: how far a step may move it, and miss the prediction
_GROWTH = 8.0  # from one step to the next
_CLEAR = 0.02  # A step is kept for the table if it has moved a field, or T, by this share.
_DIGITS = 0.36  # The table only gives guesses, and one more of Newton's steps is applied to it.
_PATIENCE, _MOST_STEPS = 8, 4000  # of Newton's steps: at one temperature, and in all


class Phase(NamedTuple):
    """A table in ascending T, whose first and last rows repeat."""

    temperature: Float[Array, " points"]
    fields: Float[Array, "points fields"]
    value: Float[Array, " points"]
    dv_dt: Float[Array, " points"]
    higgs: Float[Array, " points"]

    def fields_at(self, temperature: Array) -> Array:
        index, share, _ = self._place(temperature)
        return self.fields[index] + share[..., None] * (self.fields[index + 1] - self.fields[index])

    def value_at(self, temperature: Array) -> Array:
        index, t, step = self._place(temperature)
        rise = self.value[index + 1] - self.value[index]
        first, second = self.dv_dt[index] * step - rise, self.dv_dt[index + 1] * step - rise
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


class _Known(NamedTuple):
    """The last minimum."""

    row: Float[Array, " fields+4"]
    """T, the fields, V, ∂V/∂T and the Higgs field."""
    slope: Float[Array, " fields"]
    """Of the fields, by ln T."""
    curvatures: Float[Array, " fields"]
    is_root: Array
    """Whether the fields' squares have been straighter than they, as after a second-order step."""

    def moves(self, temperature: Array) -> tuple[Array, Array]:
        """Of the fields, if their squares go straight on, and if they do."""
        fields, move = self.row[1:-3], self.slope * jnp.log(temperature / self.row[0])
        square = jnp.maximum(fields * (fields + 2 * move), 0)
        return jnp.sign(fields) * jnp.sqrt(square) - fields, move


class _Trial(NamedTuple):
    step: Array
    temperature: Array
    predicted: Array
    descent: Descent


class _Tracer(NamedTuple):
    table: Float[Array, "points fields+4"]
    number: Array
    known: _Known
    trial: _Trial
    steps: Array
    is_whole: Array


def is_coldest(temperature: Array, scale: Array) -> Array:
    return temperature < 1.01 * COLD * scale


def no_phase(count: int, *rows: int) -> Phase:
    column = zeros(*rows, 2 * POINTS)
    return Phase(column, zeros(*rows, 2 * POINTS, count), column, column, column)


def trace(theory: Theory, fields: Array, temperature: Array, scale: Array, needed: Array) -> Traced:
    """Through a point near a minimum. Each step is a descent, so second order is no obstacle."""

    def step(state: _Tracer) -> _Tracer:
        trial = state.trial
        return _steps(state, local(theory, trial.descent.fields, trial.temperature), scale)

    start = _start(fields, temperature, needed)
    return _table(while_loop(lambda state: state.trial.descent.goes_on.any(), step, start))


@by_row
def _start(fields: Array, temperature: Array, needed: Array) -> _Tracer:
    def one(step: Array) -> _Tracer:
        row, none = jnp.hstack([temperature, fields, jnp.zeros(3)]), jnp.int32(0)
        known = _Known(row, 0 * fields, 0 * fields, jnp.bool_(False))
        trial = _Trial(step, temperature, fields, begun(fields, needed))
        return _Tracer(jnp.tile(row, (POINTS, 1)), none, known, trial, none, ~needed)

    return jax.vmap(one)(jnp.array([-0.01, 0.01]))


@by_row
def _steps(state: _Tracer, at: Local, scale: Array) -> _Tracer:
    def step(state: _Tracer, at: Local) -> _Tracer:
        new = _step(state, at, scale)
        return _Tracer(new.table, *where(state.trial.descent.goes_on, new[1:], state[1:]))

    return jax.vmap(step)(state, at)


def _step(state: _Tracer, at: Local, scale: Array) -> _Tracer:
    trial, is_first = state.trial, state.number == 0
    curvatures, axes = modes = eigen(at.hessian)
    descent = downhill(trial.descent, at, modes, scale, digits=_DIGITS)
    sizes = abs(trial.predicted) + SMALL * scale + 0.1 * jnp.linalg.norm(trial.predicted)
    miss = jnp.max(abs(descent.fields - trial.predicted) / (_MISS * sizes))
    is_near = (miss < 1) | is_first
    # At the shortest step the descent runs its course, and shows whether the phase has ended.
    is_last = (abs(trial.step) < _shortest()) | is_first
    accepts = trial.descent.goes_on & descent.is_minimum & is_near
    refuses = ~accepts & ~is_last & (~is_near | ~descent.goes_on | (descent.steps > _PATIENCE))
    has_ended = ~accepts & is_last & ~descent.goes_on

    moves = -trial.temperature * jnp.sum(at.dgradient_dt[:, None] * axes, axis=0) / curvatures
    moves = jnp.where(is_flat(curvatures) | ~jnp.isfinite(moves), 0, moves)
    row = jnp.hstack([trial.temperature, descent.fields, at.value, at.dv_dt, at.higgs])
    moved = descent.fields - state.known.row[1:-3]
    by_root, by_line = (abs(a - moved).sum() for a in state.known.moves(trial.temperature))
    new = _Known(row, jnp.sum(axes * moves, axis=1), curvatures, by_root < by_line)
    known = where(accepts, new, state.known)
    growth = jnp.where(is_first, _GROWTH, jnp.minimum(0.7 / jnp.sqrt(miss), _GROWTH))
    longest = jnp.minimum(growth * abs(trial.step), _longest(state, known, moves, sizes, scale))
    length = jnp.where(accepts, jnp.maximum(longest, 0.9 * _shortest()), abs(trial.step) / 4)

    step, last = jnp.sign(trial.step) * length, known.row[0]
    temperature = jnp.clip(last * jnp.exp(step), COLD * scale, HOT * scale)
    move = jnp.clip(
        jnp.where(known.is_root, *known.moves(temperature)), -_MOVE * sizes, _MOVE * sizes
    )
    predicted, has_arrived = known.row[1:-3] + move, accepts & (temperature == last)
    table, count = _recorded(state, accepts, row, sizes, scale)
    goes_on = ~has_arrived & ~has_ended & (count < POINTS) & (state.steps < _MOST_STEPS)
    onward = _Trial(step, temperature, predicted, begun(predicted, goes_on))
    staying = trial._replace(descent=descent._replace(goes_on=goes_on))
    trial = where(accepts | refuses, onward, staying)
    is_whole = has_arrived | has_ended & ~is_first & ~is_near
    return _Tracer(table, count, known, trial, state.steps + 1, is_whole)


def _shortest() -> float:
    """The step of ln T to which a phase's end is found."""
    return epsilon() ** 0.45


def _longest(state: _Tracer, new: _Known, moves: Array, sizes: Array, scale: Array) -> Array:
    """The next step stops short of where a squared mass is heading for 0."""
    fall = state.known.curvatures - new.curvatures
    reach = abs(state.trial.step) * new.curvatures / fall
    # Where the fields move along such a mode, its curvature ends like a square root.
    reach *= jnp.where(abs(moves) > SMALL * scale, 0.45, 0.97)
    reach = jnp.where((fall > 0) & ~is_flat(new.curvatures), reach, np.inf).min()
    longest = jnp.clip(_LONGEST * _WARM * scale / new.row[0], _LONGEST, _LONGEST_COLD)
    return jnp.minimum(jnp.minimum(longest, reach), jnp.min(_MOVE * sizes / abs(new.slope)))


def _recorded(state: _Tracer, accepts: Array, row: Array, sizes: Array, scale: Array) -> tuple:
    """The newest minimum is always the last row. It replaces one that is close to that before."""
    before, last = (state.table[jnp.maximum(state.number - n, 0)] for n in (2, 1))
    is_close = (abs(last - before)[:-3] < _CLEAR * jnp.hstack([last[0], sizes])).all()
    is_on = jnp.stack([before[-1], last[-1], row[-1]]) > ON * scale
    is_close &= (state.number > 1) & (is_on == is_on[0]).all()
    count = state.number + (accepts & ~is_close)
    return state.table.at[jnp.maximum(count - 1, 0)].set(jnp.where(accepts, row, last)), count


@by_row
def _table(state: _Tracer) -> Traced:
    is_filled = np.arange(POINTS) < state.number[:, None]
    colder, hotter = jnp.where(is_filled[..., None], state.table, state.known.row[:, None])
    rows = jnp.concatenate([colder[::-1], hotter])
    phase = Phase(rows[:, 0], rows[:, 1:-3], rows[:, -3], rows[:, -2], rows[:, -1])
    return Traced(phase, state.trial.descent.fields[0], state.is_whole)
