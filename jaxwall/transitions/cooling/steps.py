"""The thermal history, read off the phase diagram: the plasma stays in its phase until it leaves.

It leaves by the first bubbles of a lower phase, or rolls off where its own ends. Within a phase,
each change of symmetry is a step of second order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine import arrays
from ...engine.tiles import choose
from ...numerics.iteration import iterate, part, where, with_row
from ..causes import SOLVED, first_of, status_of
from ..rows import by_row, zeros
from ..theory import Theory
from .diagram import NONE, PHASES, SAME, Diagram
from .expansion import Criterion
from .nucleation import (
    Critical,
    Nucleated,
    Span,
    critical,
    no_nucleation,
    no_span,
    nucleate,
    vacua_at,
)
from .phases import ON, Phase, Range, distance
from .probes import flips, nearest_image

STEPS = 8
FIRST_ORDER, SECOND_ORDER = np.int32(1), np.int32(2)
UNRESOLVED = status_of("not resolved")
_OVERLAP = 3e-6  # of T. Two phases that coexist over less meet at second order, as far as we see.
_BEFORE_ENTRY = 1e-3  # of T. Bubbles are sought so much earlier, to see if they form at once.
_MOST_STAYS, _MOST_COMPARED = 2 * PHASES, 4 * PHASES  # A phase may be lower in several stretches.


class Step(NamedTuple):
    order: Array
    """1 or 2, or 0 if there is no such step."""
    critical: Critical
    """At second order, its vacua are those just above and just below."""
    span: Span
    nucleated: Nucleated
    higgs: Float[Array, " 2"]
    """Before and after."""
    phases: Int[Array, " 2"]
    signs: Int[Array, "2 fields"]
    """Which mirror image of each phase it is."""

    def pair(self, phases: Phase) -> Phase:
        return jax.vmap(Phase.mirrored)(part(phases, self.phases), self.signs)


class Stays(NamedTuple):
    """The plasma's way through the phases. The spare ones have no extent."""

    phase: Int[Array, " stays"]
    signs: Int[Array, "stays fields"]
    left: Float[Array, " stays"]
    entered: Float[Array, " stays"]


class History(NamedTuple):
    steps: Step
    """Along a first axis, from hot to cold. The last may be one that never happens."""
    length: Array
    last: Step
    """Its second phase is the plasma's."""
    entered: Array
    """The temperature at which the plasma came into that."""
    levels: Critical
    """For each phase, where it was last found level with the plasma's."""
    status: Array
    """Why the history breaks off, if it does."""
    stays: Stays
    number: Array
    goes_on: Array


class _Contest(NamedTuple):
    """Between the phases that lie below the plasma's."""

    temperature: Float[Array, "phases points"]
    """Those at which each is lower, and has yet to be looked at. The others are 0."""
    best: Step
    levels: Critical
    earliest: Float[Array, " phases"]
    """Above it the plasma cannot have left for this phase."""
    number: Array
    goes_on: Array


def no_step(count: int, *rows: int) -> Step:
    none, level = zeros(*rows, dtype=np.int32), _no_level(count, *rows)
    places = zeros(*rows, 2, dtype=np.int32), zeros(*rows, 2, count, dtype=np.int8) + np.int8(1)
    return Step(none, level, no_span(*rows), no_nucleation(count, *rows), zeros(*rows, 2), *places)


def no_stays(count: int, *rows: int) -> Stays:
    shape = *rows, _MOST_STAYS
    return Stays(
        zeros(*shape, dtype=np.int32),
        zeros(*shape, count, dtype=np.int8),
        zeros(*shape),
        zeros(*shape),
    )


def _no_level(count: int, *rows: int) -> Critical:
    return Critical(zeros(*rows, 2, count), zeros(*rows), zeros(*rows, dtype=bool), zeros(*rows))


def history(theory: Theory, diagram: Diagram, criterion: Criterion, needed: Array) -> History:
    count, rows, scale = theory.count, len(needed), diagram.today.scale
    nothing, none = no_step(count, rows), zeros(rows, dtype=np.int32)

    def stay(past: History) -> History:
        def compare(contest: _Contest) -> _Contest:
            step, pair, inside = _challenger(contest, past, diagram)
            # Two tables may share a stretch, and differ there by their interpolation alone.
            clear = arrays.maximum(inside, pair.temperature[:, 0, 0] * (1 + _OVERLAP))
            is_apart = _is_apart(vacua_at(theory, pair, clear, scale, contest.goes_on)[0], scale)
            level = critical(theory, pair, inside, scale, contest.goes_on & is_apart)
            level = choose(is_apart, level, level._replace(temperature=inside, bottom=inside))
            span, may_win = _span(contest, pair, level, past, diagram.ends)
            nucleated = nucleate(theory, pair, span, criterion, scale, may_win)
            return _compared(
                contest, step._replace(critical=level, span=span, nucleated=nucleated), diagram
            )

        return _left(past, iterate(compare, _lower(past, diagram, nothing)), diagram, nothing)

    begins, levels = diagram.phases.temperature[:, 0, 0] > 0, _no_level(count, rows, PHASES)
    status = first_of(("not resolved", ~begins))
    steps, hottest = no_step(count, rows, STEPS), diagram.ends.hottest
    return iterate(
        stay,
        History(steps, none, nothing, hottest, levels, status, no_stays(count, rows), none, begins),
    )


@by_row
def _lower(past: History, diagram: Diagram, nothing: Step) -> _Contest:
    plasma, scale = part(past.last.pair(diagram.phases), 1), diagram.today.scale

    def at_the_rows(own: Phase, other: Phase, sign: Array) -> Array:
        t = own.temperature
        fields = other.fields_at(t)
        fields *= nearest_image(fields, own.fields, diagram.symmetries, scale)
        is_lower = sign * (other.value_at(t) - own.value) > 0
        is_lower &= other.holds(t) & (t <= past.entered)
        return jnp.where(is_lower & (distance(own.fields, fields, scale) > SAME), t, 0)

    def one(phase: Phase) -> Array:
        pair = jax.tree.map(lambda *both: jnp.stack(both), phase, plasma)
        return jax.vmap(at_the_rows)(pair, part(pair, np.s_[::-1]), jnp.array([1, -1])).ravel()

    temperature = jax.vmap(one)(diagram.phases)
    goes_on = past.goes_on & temperature.any()
    return _Contest(temperature, nothing, past.levels, jnp.zeros(PHASES), jnp.int32(0), goes_on)


def _towards(phase: Array, temperature: Array, past: History, diagram: Diagram) -> Step:
    """From the plasma's phase to the nearest image of another."""
    step, scale = past.last, diagram.today.scale
    here = part(step.pair(diagram.phases), 1).fields_at(temperature)
    there = part(diagram.phases, phase).fields_at(temperature)
    signs = jnp.stack([step.signs[1], nearest_image(there, here, diagram.symmetries, scale)])
    return step._replace(order=FIRST_ORDER, phases=jnp.stack([step.phases[1], phase]), signs=signs)


@by_row
def _challenger(contest: _Contest, past: History, diagram: Diagram) -> tuple[Step, Phase, Array]:
    """The phase that is lower first, and a temperature at which it is."""
    phase, inside = jnp.argmax(contest.temperature.max(axis=1)), contest.temperature.max()
    step = _towards(phase.astype(np.int32), inside, past, diagram)
    return step, step.pair(diagram.phases), inside


@by_row
def _is_apart(vacua: Array, scale: Array) -> Array:
    return distance(vacua[0], vacua[1], scale) > SAME / 2


@by_row
def _span(contest: _Contest, pair: Phase, level: Critical, past: History, ends: Range) -> tuple:
    """Where its bubbles may form, and whether that could be before those of the best so far."""
    is_coldest = level.bottom <= ends.coldest
    is_open = (level.bottom <= pair.temperature[0, 0]) & ~is_coldest
    top = jnp.minimum(level.temperature, past.entered * (1 + _BEFORE_ENTRY))
    may_win = contest.goes_on & (top > contest.best.nucleated.latest) & _overlap(level)
    return Span(level.bottom, top, is_open, is_coldest), may_win


def _overlap(level: Critical) -> Array:
    return level.temperature > level.bottom * (1 + _OVERLAP)


def _when(step: Step) -> Array:
    """The temperature by which the plasma has taken it, or 0."""
    found = step.nucleated
    return jnp.where(found.status == SOLVED, found.bubble.temperature, found.latest)


def turns_on(step: Step, scale: Array) -> Array:
    is_on = step.higgs > ON * scale.min()
    return (step.order > 0) & ~is_on[..., 0] & is_on[..., 1]


@by_row
def _compared(contest: _Contest, new: Step, diagram: Diagram) -> _Contest:
    (own, other), level, found = new.phases, new.critical, new.nucleated
    pair = part(diagram.phases, new.phases)
    # The barrier to the phase that it would roll to vanishes, so some bubble must form before.
    end = pair.temperature[0, 0]
    is_bound = (other == diagram.landings[own]) & (level.bottom <= end) & (found.latest < end)
    is_bound &= (found.status != SOLVED) & _overlap(level)
    new = new._replace(
        nucleated=where(is_bound, found._replace(latest=end, status=UNRESOLVED), found)
    )
    when = jnp.where(_when(new) > 0, _when(new), level.temperature)
    higgs = jax.vmap(jnp.interp, (None, 0, 0))(when, pair.temperature, pair.higgs)
    # After a small step of the plasma, its new phase may not reach up to where the two are level.
    earlier = part(contest.levels, other)._replace(bottom=level.bottom)
    new = new._replace(higgs=higgs, critical=where(level.exists | ~earlier.exists, level, earlier))

    def rank(step: Step) -> Array:
        """The first to happen, or else the first that would turn the Higgs field on."""
        waits = (
            turns_on(step, diagram.today.scale) + step.critical.temperature / diagram.ends.hottest
        )
        return step.order * jnp.where(_when(step) > 0, 2 + _when(step) / end, waits)

    best = where(_overlap(level) & (rank(new) > rank(contest.best)), new, contest.best)
    is_other = np.arange(PHASES) == other
    is_seen = is_other[:, None] & (contest.temperature >= level.bottom)
    waiting, number = jnp.where(is_seen, 0, contest.temperature), contest.number + 1
    earliest = jnp.maximum(contest.earliest, jnp.where(is_other, found.earliest, 0))
    earliest = jnp.maximum(earliest, waiting.max(axis=1) * (number == _MOST_COMPARED))
    levels = with_row(contest.levels, jnp.where(_overlap(level), other, PHASES), new.critical)
    goes_on = waiting.any() & (number < _MOST_COMPARED)
    return where(
        contest.goes_on, _Contest(waiting, best, levels, earliest, number, goes_on), contest
    )


@by_row
def _left(past: History, contest: _Contest, diagram: Diagram, nothing: Step) -> History:
    """With the steps within the plasma's phase, and the one by which it leaves."""
    plasma, step = part(past.last.pair(diagram.phases), 1), contest.best
    end, landing = plasma.temperature[0], diagram.landings[past.last.phases[1]]
    jumps = _when(step) > 0
    rolls, left = ~jumps & (landing != NONE), jnp.clip(_when(step), end, past.entered)
    onward = where(jumps, step, _towards(landing, end, past, diagram))

    others = jnp.where(
        (jumps | rolls) & (np.arange(PHASES) == onward.phases[1]), 0, contest.earliest
    )
    seeds = diagram.unmapped
    is_missed = seeds.exists & (seeds.value < plasma.value_at(seeds.temperature))
    is_missed &= plasma.holds(seeds.temperature) & (seeds.temperature <= past.entered)
    t_sure = jnp.maximum(others.max(), jnp.max(seeds.temperature * is_missed))
    is_sure = (jnp.maximum(left, _when(step)) >= t_sure) & (
        jumps | rolls | (end <= diagram.ends.coldest)
    )
    status = first_of(
        ("not resolved", ~is_sure),
        ("at once", _when(step) > past.entered),
        step.nucleated.status,
    )
    step = step._replace(nucleated=step.nucleated._replace(status=status))

    beyond, t_sure = part(onward.pair(diagram.phases), 1), jnp.maximum(left, t_sure)
    smooth, count = _second_order(plasma, beyond, rolls, past, t_sure, diagram)
    smooth = jax.vmap(lambda own: nothing._replace(**own))(smooth)
    count, is_listed = past.length + count, (step.order > 0) & ~rolls
    steps = choose(
        (past.length <= np.arange(STEPS)) & (count > np.arange(STEPS)), smooth, past.steps
    )
    steps = with_row(steps, jnp.where(is_listed, count, STEPS), step)

    count, leaves = count + is_listed, is_sure & (jumps | rolls)
    is_full = (count > STEPS) | leaves & (past.number + 1 == _MOST_STAYS)
    new = History(
        steps=steps,
        length=jnp.minimum(count, STEPS),
        last=where(leaves, onward, past.last),
        entered=left,
        levels=contest.levels,
        status=first_of(("not resolved", ~is_sure | is_full)),
        stays=with_row(
            past.stays,
            past.number,
            Stays(past.last.phases[1], past.last.signs[1], left, past.entered),
        ),
        number=past.number + 1,
        goes_on=leaves & ~is_full,
    )
    return where(past.goes_on, new, past)


def _second_order(
    plasma: Phase, beyond: Phase, rolls: Array, past: History, coldest: Array, diagram: Diagram
) -> tuple[dict, Array]:
    """The fields of such steps down to the `coldest`, in their rows of the history, and how many.

    If the plasma `rolls` smoothly into the phase `beyond`, that continues its own.
    """
    end, scale = plasma.temperature[0], diagram.today.scale
    below = jnp.maximum(jnp.sum(beyond.temperature < end * (1 - _OVERLAP)) - 1, 0)
    last = where(rolls, part(beyond, below)._replace(temperature=end), part(plasma, 0))
    rows = jax.tree.map(lambda a, b: jnp.append(a[::-1], b[None], axis=0), plasma, last)
    changes = (flips(len(scale)) < 0) & (abs(rows.fields) > ON * scale)[:, None]
    unbroken = jnp.sum(diagram.symmetries & ~changes.any(axis=2), axis=1)
    t = (rows.temperature[:-1] + rows.temperature[1:]) / 2
    is_step = (jnp.diff(unbroken) != 0) & (coldest <= t) & (t <= past.entered)
    number = past.length + jnp.cumsum(is_step, dtype=np.int32)
    index = jnp.argmax(number > np.arange(STEPS)[:, None], axis=1)
    both = part(rows, index[:, None] + np.arange(2))
    same = {
        name: getattr(past.last, name)[np.ones((STEPS, 2), int)] for name in ("phases", "signs")
    }
    level = Critical(both.fields, t[index], is_step[index], t[index])
    own = {"order": jnp.full(STEPS, SECOND_ORDER), "critical": level, "higgs": both.higgs}
    return own | same, is_step.sum(dtype=np.int32)
