"""One step of the history, or why there is none with bubbles."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine import arrays
from ...numerics.iteration import part, where
from ..causes import SOLVED, first_of
from ..rows import by_row, zeros
from ..theory import Theory
from .diagram import Diagram, diagram
from .expansion import Criterion
from .phases import ON, Phase, Range, no_phase
from .probes import Today
from .quantities import Minima, energy
from .steps import (
    FIRST_ORDER,
    SECOND_ORDER,
    STEPS,
    History,
    Stays,
    Step,
    history,
    no_step,
    turns_on,
)

_RISEN = 0.5  # of today's Higgs field. If it starts above, it has turned on beyond the range.


class Cooled(NamedTuple):
    step: Step
    pair: Phase
    """Its two phases. Unless it is of first order, both are the plasma's."""
    status: Array
    steps: Step
    history_status: Array
    today: Today
    ends: Range

    @property
    def has_barrier(self) -> Array:
        return arrays.equal(self.step.order, FIRST_ORDER)


def not_cooled(count: int) -> Cooled:
    none, today = zeros(dtype=np.int32), Today(zeros(count), zeros(), zeros(count))
    step, steps = no_step(count), no_step(count, STEPS)
    return Cooled(step, no_phase(count, 2), none, steps, none, today, Range(zeros(), zeros()))


def _read(
    theory: Theory, action: Array | None, degrees: Array, given: Range, needed: Array
) -> tuple[Diagram, History]:
    found, today = diagram(theory, given, needed), None
    if action is None:
        today = energy(theory, Minima(found.today.fields[:, None], found.today.temperature))
    return found, history(theory, found, Criterion(action, degrees, today), needed)


def cooled(
    theory: Theory,
    action: Array | None,
    degrees: Array,
    coldest: Array | None,
    hottest: Array | None,
    index: Array | None,
    needed: Array,
) -> Cooled:
    """Each None stands for a default: Γ = H⁴, the whole range, and the Higgs field's step."""
    found, past = _read(theory, action, degrees, Range._make((coldest, hottest)), needed)
    return _chosen(past, found, index, coldest is not None)


def way(
    theory: Theory,
    action: Array | None,
    degrees: Array,
    coldest: Array,
    hottest: Array,
    needed: Array,
) -> tuple[Phase, Stays]:
    """All phases, and the plasma's stays in them."""
    found, past = _read(theory, action, degrees, Range(coldest, hottest), needed)
    return found.phases, past.stays


@by_row
def _chosen(past: History, diagram: Diagram, index: Array | None, is_cut: bool) -> Cooled:
    steps, higgs = past.steps, diagram.today.scale.min()
    if index is None:
        is_on = turns_on(steps, diagram.today.scale)
        jumps = abs(steps.higgs[:, 1] - steps.higgs[:, 0]) * (steps.order == FIRST_ORDER)
        index = jnp.where(is_on.any(), jnp.argmax(is_on), jnp.argmax(jumps))
        exists, needs_all = is_on.any() | (jumps.max() > ON * higgs), ~is_on.any()
        start, end = diagram.phases.higgs[0], part(diagram.phases, past.last.phases[1]).higgs[0]
        is_falling = start[-1] < start[jnp.argmax(diagram.phases.temperature[0]) - 1]
        otherwise = first_of(
            ("not resolved (coldest)", is_cut & (end < _RISEN * higgs)),
            ("never nucleates", end <= ON * higgs),
            ("smooth", start.min() < _RISEN * end),
            ("not resolved (hottest)", is_falling),
            ("never symmetric", True),
        )
    else:
        needs_all, index = index < 0, jnp.where(index < 0, index + past.length, index)
        exists, otherwise = (index >= 0) & (index < past.length), first_of(("no such step", True))
    exists &= ~needs_all | (past.status == SOLVED)
    alone = past.last._replace(order=jnp.int32(0))
    step = where(exists, part(steps, index), alone)
    status = first_of(
        diagram.status,
        past.status * ~exists,
        otherwise * ~exists,
        ("smooth", step.order == SECOND_ORDER),
        step.nucleated.status,
    )
    sides = jnp.where(step.order == FIRST_ORDER, np.arange(2), 1)
    pair = part(step.pair(diagram.phases), sides)
    is_mapped = past.number > 0
    broken_off = first_of(diagram.status * ~is_mapped, past.status)
    return Cooled(step, pair, status, steps, broken_off, diagram.today, diagram.ends)
