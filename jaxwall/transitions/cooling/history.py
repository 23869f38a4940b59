"""Start hot and cool down, through any earlier steps, to the one that turns the Higgs field on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine import arrays
from ...engine.stages import while_loop
from ...numerics.iteration import epsilon, iterate, part, where
from ..causes import first_of, status_of
from ..local import Local, guesses, local
from ..minima import RUNAWAY, SMALL, Descent, settle
from ..rows import by_row, zeros
from ..theory import Theory
from .bubble import no_bubble
from .nucleation import Critical, Nucleated, Span, critical, nucleate
from .phases import COLD, HOT, ON, Phase, Traced, is_coldest, no_phase, trace

_PROBED = np.linspace(0, 1, 18) ** 3  # Where in a phase's range lower ones are sought.
_MOST_STEPS, _MOST_COMPARED = 6, 6
_SAME = 0.05  # of the fields: a minimum so near to a traced phase lies on it


class Step(NamedTuple):
    """From the plasma's phase to a lower one."""

    pair: Phase
    critical: Critical
    nucleated: Nucleated
    exists: Array
    turns_on: Array


class History(NamedTuple):
    step: Step
    scale: Array
    """The size of today's fields."""
    status: Array


class _Cooling(NamedTuple):
    fields: Array
    temperature: Array
    """At which the plasma has entered its phase."""
    step: Step
    status: Array
    number: Array
    goes_on: Array


class _Lower(NamedTuple):
    """Minima below the plasma's, by temperature and start."""

    temperature: Float[Array, " probes"]
    fields: Float[Array, "probes starts fields"]
    value: Float[Array, "probes starts"]
    gap: Float[Array, "probes starts"]
    waiting: Array
    best: Step
    t_unresolved: Array
    """Below this temperature the plasma may have left for a phase whose bubbles were not found."""
    t_roll: Array
    """The same for the phase to which it rolls when its own ends."""
    number: Array


def no_history(count: int, *rows: int) -> History:
    one, no = zeros(*rows), zeros(*rows, dtype=bool)
    level = Critical(zeros(*rows, 2, count), one, no, one)
    nucleated = Nucleated(no_bubble(count, *rows), one, no, no)
    step = Step(no_phase(count, *rows, 2), level, nucleated, no, no)
    return History(step, one, zeros(*rows, dtype=np.int32))


def history(theory: Theory, action: Array, needed: Array) -> History:
    today = guesses(theory, rows := len(action))[:, 0]
    scale = arrays.sqrt((today**2).sum(axis=1))

    def surveyed(temperature: Array) -> tuple[Descent, Local]:
        found = settle(theory, _far_and_near(today, scale), temperature, scale, needed)
        return found, local(theory, found.fields, temperature)

    today, scale, status = _today(*surveyed(COLD * scale), scale)
    fields, is_on, fails = _hottest(*surveyed(HOT * scale), scale)
    is_possible = (status != status_of("unbounded")) & (status != status_of("not finite"))
    nothing = no_history(theory.count, rows)

    def cool(state: _Cooling) -> _Cooling:
        plasma = trace(theory, state.fields, state.temperature, scale, state.goes_on)
        floor, temperatures, starts = _probes(plasma, state.temperature, today, scale)
        each = arrays.repeat(temperatures, starts.shape[1] // len(_PROBED), axis=1)
        found = settle(theory, starts, each, scale, state.goes_on)
        lower = _lower(temperatures, found, local(theory, found.fields, each), scale, nothing.step)

        def compare(minima: _Lower) -> _Lower:
            fields, temperature, needed = _next(minima)
            other = trace(theory, fields, temperature, scale, needed)
            pair = jax.tree.map(lambda *both: arrays.stack(both, axis=1), plasma.phase, other.phase)
            level = critical(theory, pair, temperature, scale, needed)
            is_open = (floor >= level.bottom) & ~is_coldest(floor, scale)
            span = Span(arrays.maximum(floor, level.bottom), level.temperature, is_open)
            best = minima.best.nucleated
            is_late = best.nucleates & (best.bubble.temperature > span.top)
            may_win = (span.top > span.bottom) & ~is_late
            nucleated = nucleate(theory, pair, span, action, scale, needed & may_win)
            return _compared(
                minima, plasma, other, Step(pair, level, nucleated, needed, needed), scale
            )

        minima = while_loop(lambda minima: minima.waiting.any(), compare, lower)
        return _cooled(state, plasma, floor, minima, scale)

    begins = is_possible & ~is_on & ~fails
    start = _Cooling(fields, HOT * scale, nothing.step, nothing.status, nothing.status, begins)
    end = iterate(cool, start)
    faults = status, ("not resolved", fails), ("never symmetric", is_on)
    return History(end.step, scale, first_of(*faults, end.status))


def _directions(count: int) -> np.ndarray:
    return np.vstack([np.eye(count), -np.eye(count)])


@by_row
def _far_and_near(today: Array, scale: Array) -> Array:
    """Today's vacuum, the origin, and points on the axes and off them."""
    count = len(today)
    axes = np.concatenate([_directions(count) * size for size in (0.3, 1, 3, 10)])
    others = np.random.default_rng(0).normal(size=(16, count))
    others *= (np.geomspace(0.5, 10, 16) / np.linalg.norm(others, axis=1))[:, None]
    return jnp.vstack([today, 0 * today, scale * np.vstack([axes, others])])


def _is_lower(value: Array, other: Array, at: Local, scale: Array) -> Array:
    """Beyond rounding, which would tell apart two copies of one phase."""
    typical = abs(other) + abs(at.hessian).max(axis=(-1, -2)) * scale**2
    return value < other - 1e3 * epsilon() * typical


@by_row
def _today(found: Descent, at: Local, scale: Array) -> tuple[Array, Array, Array]:
    sizes = jnp.linalg.norm(found.fields, axis=1)
    is_on = found.is_minimum[0] & (at.higgs[0] > ON * scale)
    status = first_of(
        ("unbounded", (sizes > 0.9 * RUNAWAY * scale).any()),
        ("not finite", ~jnp.isfinite(at.value[0] + at.hessian[0].sum())),
        ("not resolved", ~found.is_minimum[0]),
        ("not the lowest", ~is_on | _is_lower(at.value, at.value[0], part(at, 0), scale).any()),
    )
    return found.fields[0], jnp.where(is_on, sizes[0], scale), status


@by_row
def _hottest(found: Descent, at: Local, scale: Array) -> tuple[Array, Array, Array]:
    """The minimum below the origin, unless another is lower. Whether it is on, or is none."""
    is_lower = found.is_minimum & _is_lower(at.value, at.value[1], part(at, 1), scale)
    best = jnp.where(is_lower.any(), jnp.argmin(jnp.where(is_lower, at.value, np.inf)), 1)
    return found.fields[best], at.higgs[best] > ON * scale, ~found.is_minimum[best]


@by_row
def _probes(plasma: Traced, entered: Array, today: Array, scale: Array) -> tuple[Array, ...]:
    """How far the phase cools with the Higgs field off, and starts down to there."""
    phase = plasma.phase
    is_on = (phase.higgs > ON * scale) & (phase.temperature < entered)
    turned = jnp.where(is_on, phase.temperature, 0).max()
    floor = jnp.where(phase.temperature > turned, phase.temperature, np.inf).min()
    temperatures = floor + (entered - floor) * jnp.asarray(_PROBED, float)
    others = jnp.vstack([today, plasma.landing, 0 * today, scale * _directions(len(today))])
    starts = jax.vmap(lambda own: jnp.vstack([own, others]))(phase.fields_at(temperatures))
    return floor, temperatures, starts.reshape(-1, len(today))


@by_row
def _lower(temperatures: Array, found: Descent, at: Local, scale: Array, none: Step) -> _Lower:
    found, at = jax.tree.map(lambda a: a.reshape(len(_PROBED), -1, *a.shape[1:]), (found, at))
    own = at.value[:, :1]
    is_apart = jnp.linalg.norm(found.fields - found.fields[:, :1], axis=2) > SMALL**2 * scale
    waiting = found.is_minimum & is_apart & _is_lower(at.value, own, at, scale)
    rest = none, 0 * scale, 0 * scale, jnp.int32(0)
    return _Lower(temperatures, found.fields, at.value, own - at.value, waiting, *rest)


def _chosen(minima: _Lower) -> tuple[Array, Array]:
    """The lowest at the highest temperature. Of its copies the nearest, and then the first."""
    probe = jnp.argmax(jnp.where(minima.waiting.any(axis=1), minima.temperature, 0))
    gap, fields = (jnp.where(minima.waiting[probe], minima.gap[probe], 0), minima.fields[probe])
    distance = jnp.where(
        gap > 0.9999 * gap.max(), jnp.linalg.norm(fields - fields[0], axis=1), np.inf
    )
    return probe, jnp.argmax(distance < 1.0001 * distance.min())


@by_row
def _next(minima: _Lower) -> tuple[Array, Array, Array]:
    probe, start = _chosen(minima)
    return minima.fields[probe, start], minima.temperature[probe], minima.waiting.any()


@by_row
def _compared(minima: _Lower, plasma: Traced, other: Traced, new: Step, scale: Array) -> _Lower:
    phase, best, temperature = other.phase, minima.best, minima.temperature
    level, found, end = new.critical, new.nucleated, plasma.phase.temperature[0]
    on, sizes = phase.fields_at(temperature)[:, None], jnp.linalg.norm(minima.fields, axis=2)
    near = _SAME * (sizes + SMALL * scale)
    is_level = abs(minima.value - phase.value_at(temperature)[:, None]) < _SAME * minima.gap
    is_copy = is_level & (abs(sizes - jnp.linalg.norm(on, axis=2)) < near)
    is_same = is_copy | (jnp.linalg.norm(abs(minima.fields) - abs(on), axis=2) < near / 2)
    is_within = phase.holds(temperature) & (temperature >= level.bottom)
    waiting = minima.waiting & ~(is_same & is_within[:, None])
    waiting = waiting.at[_chosen(minima)].set(False)

    when = jnp.where(found.nucleates, found.bubble.temperature, level.temperature)
    turns_on = jnp.interp(when, phase.temperature, phase.higgs) > ON * scale
    # An earlier step needs no bubble if the plasma must take it anyway. That passes the tiny
    # barriers of a one-loop potential, where a squared mass changes sign.
    miss = jnp.linalg.norm(abs(plasma.landing) - abs(phase.fields_at(end)))
    rolls = plasma.is_whole[0] & ~is_coldest(end, scale) & (temperature[0] == end)
    rolls &= phase.holds(end) & (miss < _SAME * SMALL * scale + _SAME * abs(plasma.landing).max())
    rolls &= ~found.nucleates & (jnp.interp(end, phase.temperature, phase.higgs) <= ON * scale)
    landed = found.bubble.points.at[-1].set(plasma.landing)
    rolled = found._replace(
        bubble=found.bubble._replace(points=landed, temperature=end), nucleates=rolls
    )
    new = new._replace(nucleated=where(rolls, rolled, found), turns_on=turns_on & ~rolls)

    is_traced = other.is_whole[0] | found.nucleates | phase.holds(temperature[0])
    is_sure = found.is_resolved & is_traced & (other.is_whole[1] | level.exists)
    unsure = jnp.where(is_sure, 0, level.temperature)
    t_unresolved, t_roll = where(
        rolls,
        (minima.t_unresolved, jnp.maximum(minima.t_roll, unsure)),
        (jnp.maximum(minima.t_unresolved, unsure), minima.t_roll),
    )

    def rank(step: Step) -> Array:
        """The first to nucleate, or else the first that would turn the Higgs field on."""
        waits = step.exists * (step.turns_on * HOT + step.critical.temperature / scale)
        nucleated = step.nucleated
        return jnp.where(nucleated.nucleates, 2 * HOT + nucleated.bubble.temperature / scale, waits)

    is_last = minima.number + 1 >= _MOST_COMPARED
    t_unresolved = jnp.where(is_last & waiting.any(), np.inf, t_unresolved)
    best = where(rank(new) > rank(best), new, best)
    after = _Lower(*minima[:4], waiting & ~is_last, best, t_unresolved, t_roll, minima.number + 1)
    return where(minima.waiting.any(), after, minima)


def _twice(array: Array) -> Array:
    return jnp.stack([array, array])


@by_row
def _cooled(
    state: _Cooling, plasma: Traced, floor: Array, minima: _Lower, scale: Array
) -> _Cooling:
    step, end = minima.best, plasma.phase.temperature[0]
    bubble, nucleates = step.nucleated.bubble, step.nucleated.nucleates
    # A phase that would decay before it is entered has no temperature of its own.
    is_early = nucleates & (bubble.temperature > state.temperature)
    left = jnp.where(nucleates, bubble.temperature, 0)
    is_sure = (left >= minima.t_unresolved) & ((left >= minima.t_roll) | (left == end)) & ~is_early
    goes_on = nucleates & ~step.turns_on & is_sure
    is_smooth = ~nucleates & (floor > end)
    is_lost = ~plasma.is_whole[0] & ~nucleates & ~is_smooth
    status = first_of(
        ("not resolved", ~is_sure | is_lost | goes_on),
        ("smooth", is_smooth),
        ("phase ends", ~nucleates & ~is_coldest(end, scale)),
        ("never nucleates", ~nucleates),
    )
    exists, alone = step.exists & step.turns_on, jax.tree.map(_twice, plasma.phase)
    step = step._replace(exists=exists, pair=where(exists, step.pair, alone))
    goes_on &= state.number + 1 < _MOST_STEPS
    new = _Cooling(bubble.points[-1], bubble.temperature, step, status, state.number + 1, goes_on)
    return where(state.goes_on, new, state)
