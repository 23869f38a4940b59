"""A minimum, ∇V(φ, T) = 0, followed up and down in temperature until it ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.stages import while_loop
from ...numerics.iteration import epsilon, where
from ...numerics.matrices import eigen
from ...numerics.series import hermite
from ..local import Local, local
from ..minima import SMALL, Descent, begun, downhill, is_flat, size_of
from ..rows import by_row, zeros
from ..theory import Theory

ON = 1e-5
"""A field above this share of its scale is on."""
POINTS = 128
_LONGEST, _LONGEST_COLD = 0.2, 3.5  # steps of ln T
_WARM = 0.15  # of the scale. Below this T little changes, and the steps of ln T may grow.
_MOVE, _MISS = 0.25, 0.06  # of each field: how far a step may move it, and miss the prediction
_ROLLING = 3.0  # A descent that has come this `distance` will not return.
_GROWTH = 8.0  # from one step to the next
_CLEAR = 0.02  # A step is kept for the table if it has moved a field, or T, by this share.
_DIGITS = 0.36  # The table only gives guesses, and one more of Newton's steps is applied to it.
_PATIENCE, _MOST_STEPS = 8, 4000  # of Newton's steps: at one temperature, and in all


class Phase(NamedTuple):
    """A table in ascending T, whose last rows repeat."""

    temperature: Float[Array, " points"]
    fields: Float[Array, "points fields"]
    value: Float[Array, " points"]
    dv_dt: Float[Array, " points"]
    higgs: Float[Array, " points"]

    def fields_at(self, temperature: Array) -> Array:
        index = jnp.searchsorted(self.temperature[1:-1], temperature, method="scan")
        step = self.temperature[index + 1] - self.temperature[index]
        share = jnp.clip(
            (temperature - self.temperature[index]) / jnp.where(step > 0, step, 1), 0, 1
        )
        return self.fields[index] + share[..., None] * (self.fields[index + 1] - self.fields[index])

    def value_at(self, temperature: Array) -> Array:
        return hermite(self.temperature, self.value, self.dv_dt, temperature)

    def mirrored(self, signs: Float[Array, " fields"]) -> "Phase":
        return self._replace(fields=self.fields * signs)

    def holds(self, temperature: Array) -> Array:
        return (self.temperature[0] <= temperature) & (temperature <= self.temperature[-1])


class Range(NamedTuple):
    coldest: Array
    hottest: Array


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


def no_phase(count: int, *rows: int) -> Phase:
    column = zeros(*rows, POINTS)
    return Phase(column, zeros(*rows, POINTS, count), column, column, column)


def distance(fields: Array, other: Array, scale: Array) -> Array:
    """Above 1, the step from one minimum to the other is a jump."""
    return jnp.max(abs(other - fields) / (_MISS * _sizes(fields, scale)), axis=-1)


def _sizes(fields: Array, scale: Array) -> Array:
    return abs(fields) + SMALL * scale + 0.1 * size_of(fields, scale)


def trace(
    theory: Theory, fields: Array, temperature: Array, ends: Range, scale: Array, needed: Array
) -> Phase:
    """Through a point near a minimum. Each step is a descent, so second order is no obstacle."""

    def step(state: _Tracer) -> _Tracer:
        trial = state.trial
        at = local(theory, trial.descent.fields, trial.temperature, trial.descent.goes_on)
        return _steps(state, at, ends, scale)

    start = _start(fields, temperature, needed)
    return _table(while_loop(lambda state: state.trial.descent.goes_on.any(), step, start))


@by_row
def _start(fields: Array, temperature: Array, needed: Array) -> _Tracer:
    def one(step: Array) -> _Tracer:
        row, none = jnp.hstack([temperature, fields, jnp.zeros(3)]), jnp.int32(0)
        known = _Known(row, 0 * fields, 0 * fields, jnp.bool_(False))
        trial = _Trial(step, temperature, fields, begun(fields, needed))
        return _Tracer(jnp.tile(row, (POINTS, 1)), none, known, trial, none)

    return jax.vmap(one)(jnp.array([-0.01, 0.01]))


@by_row
def _steps(state: _Tracer, at: Local, ends: Range, scale: Array) -> _Tracer:
    def step(state: _Tracer, at: Local) -> _Tracer:
        new = _step(state, at, ends, scale)
        return _Tracer(new.table, *where(state.trial.descent.goes_on, new[1:], state[1:]))

    return jax.vmap(step)(state, at)


def _step(state: _Tracer, at: Local, ends: Range, scale: Array) -> _Tracer:
    trial, is_first = state.trial, state.number == 0
    curvatures, axes = modes = eigen(at.hessian)
    descent = downhill(trial.descent, at, modes, scale, digits=_DIGITS)
    sizes, miss = _sizes(trial.predicted, scale), distance(trial.predicted, descent.fields, scale)
    # At the shortest step the descent runs its course, and shows whether the phase has ended.
    is_last = (abs(trial.step) < _shortest()) | is_first
    # That also finds the temperature at which a field turns on.
    switches = descent.is_minimum & ~_are_on_alike(scale, descent.fields, state.known.row[1:-3])
    is_near = (miss < 1) & (is_last | ~switches) | is_first
    accepts = trial.descent.goes_on & descent.is_minimum & is_near
    is_past = ((curvatures < 0) & ~is_flat(curvatures, scale.min())).any() & (descent.steps > 1)
    is_slow = ~descent.goes_on | (descent.steps > _PATIENCE)
    refuses = ~accepts & ~is_last & (~is_near | is_past | is_slow)
    has_ended = ~accepts & is_last & (~descent.goes_on | ~is_first & (miss > _ROLLING))

    moves = -trial.temperature * jnp.sum(at.dgradient_dt[:, None] * axes, axis=0) / curvatures
    moves = jnp.where(is_flat(curvatures, scale.min()) | ~jnp.isfinite(moves), 0, moves)
    value = at.value + jnp.sum(at.gradient * descent.last) / 2  # as after Newton's last step
    row = jnp.hstack([trial.temperature, descent.fields, value, at.dv_dt, at.higgs])
    moved = descent.fields - state.known.row[1:-3]
    by_root, by_line = (abs(a - moved).sum() for a in state.known.moves(trial.temperature))
    new = _Known(row, jnp.sum(axes * moves, axis=1), curvatures, by_root < by_line)
    known = where(accepts, new, state.known)
    growth = jnp.where(is_first, _GROWTH, jnp.minimum(0.7 / jnp.sqrt(miss), _GROWTH))
    longest = jnp.minimum(
        growth * abs(trial.step), _longest(state, known, moves, sizes, scale.min())
    )
    length = jnp.where(accepts, jnp.maximum(longest, 0.9 * _shortest()), abs(trial.step) / 4)

    step, last = jnp.sign(trial.step) * length, known.row[0]
    temperature = jnp.clip(last * jnp.exp(step), *ends)
    move = jnp.clip(
        jnp.where(known.is_root, *known.moves(temperature)), -_MOVE * sizes, _MOVE * sizes
    )
    predicted, has_arrived = known.row[1:-3] + move, accepts & (temperature == last)
    table, count = _recorded(state, accepts, row, sizes, scale)
    goes_on = ~has_arrived & ~has_ended & (count < POINTS) & (state.steps < _MOST_STEPS)
    onward = _Trial(step, temperature, predicted, begun(predicted, goes_on))
    staying = trial._replace(descent=descent._replace(goes_on=goes_on))
    trial = where(accepts | refuses, onward, staying)
    return _Tracer(table, count, known, trial, state.steps + 1)


def _are_on_alike(scale: Array, *fields: Array) -> Array:
    is_on = abs(jnp.stack(fields)) > ON * scale
    return (is_on == is_on[0]).all()


def _shortest() -> float:
    """The step of ln T to which a phase's end is found."""
    return epsilon() ** 0.45


def _longest(state: _Tracer, new: _Known, moves: Array, sizes: Array, scale: Array) -> Array:
    """The next step stops short of where a squared mass is heading for 0."""
    fall = state.known.curvatures - new.curvatures
    reach = abs(state.trial.step) * new.curvatures / fall
    # Where the fields move along such a mode, its curvature ends like a square root.
    reach *= jnp.where(abs(moves) > SMALL * scale, 0.45, 0.97)
    reach = jnp.where((fall > 0) & ~is_flat(new.curvatures, scale), reach, np.inf).min()
    longest = jnp.clip(_LONGEST * _WARM * scale / new.row[0], _LONGEST, _LONGEST_COLD)
    return jnp.minimum(jnp.minimum(longest, reach), jnp.min(_MOVE * sizes / abs(new.slope)))


def _recorded(state: _Tracer, accepts: Array, row: Array, sizes: Array, scale: Array) -> tuple:
    """The newest minimum is always the last row. It replaces one that is close to that before."""
    before, last = (state.table[jnp.maximum(state.number - n, 0)] for n in (2, 1))
    is_close = (abs(last - before)[:-3] < _CLEAR * jnp.hstack([last[0], sizes])).all()
    is_close &= (state.number > 1) & _are_on_alike(scale, before[1:-3], last[1:-3], row[1:-3])
    count = state.number + (accepts & ~is_close)
    return state.table.at[jnp.maximum(count - 1, 0)].set(jnp.where(accepts, row, last)), count


@by_row
def _table(state: _Tracer) -> Phase:
    """One that does not fit loses its hot end. Without a minimum it holds no temperature."""
    (colder, hotter), index = state.number, np.arange(POINTS, dtype=np.int32)
    place = jnp.minimum(index, colder + hotter - 1) - colder
    rows = state.table[(place >= 0).astype(np.int32), jnp.where(place < 0, -1 - place, place)]
    rows = jnp.where(colder > 0, rows, 0)
    return Phase(rows[:, 0], rows[:, 1:-3], rows[:, -3], rows[:, -2], rows[:, -1])
