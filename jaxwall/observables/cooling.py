"""What the verbs of a model share: the options of the search, and the step that it finds."""

from typing import Annotated, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .. import checks
from ..engine import arrays
from ..engine.stages import frozen
from ..engine.tiles import choose
from ..models.model import Model, check_model
from ..transitions.causes import first_of
from ..transitions.cooling import choice, fluid, plasma, quantities
from ..transitions.cooling.choice import Cooled
from ..transitions.cooling.diagram import PHASES
from ..transitions.cooling.expansion import Criterion
from ..transitions.cooling.phases import Phase, no_phase
from ..transitions.cooling.quantities import Minima, Nucleation
from ..transitions.cooling.steps import Stays, no_stays
from ..transitions.rows import Batched, measured, searched, zeros
from .verbs import Input, Setting

ACTION, HUBBLE = 140.0, "hubble"


def _check_step(step: object) -> int | None:
    if step is None:
        return None
    if isinstance(step, bool) or not isinstance(step, int | np.integer):
        raise ValueError(f"step must be a whole number, an index into the history, got {step!r}.")
    return int(step)


Action = Annotated[ArrayLike | Literal["hubble"], Input(checks.POSITIVE, words=(HUBBLE,))]
End = Annotated[ArrayLike | None, Input(checks.POSITIVE, 1, is_matched=False)]
Step = Annotated[int | None, Setting(_check_step)]


class Cooling(NamedTuple):
    """A batch of models, and the step of each."""

    model: Model
    criterion: Batched
    past: Cooled

    def each(self, tree: PyTree) -> Batched:
        """A part of `past`."""
        return Batched(tree, self.past.status.shape)

    def nucleation(self) -> Nucleation:
        one, theory, past = zeros(), self.model.theory, self.past
        blank = Nucleation(one, zeros(2, theory.count), one, one, one)
        inputs = theory, self.criterion, self.each(past.step.nucleated.bubble)
        return measured(quantities.nucleation, blank, *inputs, where=is_zero(past.status))

    def expanding(self) -> "Cooling":
        """With all that the Hubble rate needs."""
        if self.criterion.tree.today is not None:
            return self
        today = self.past.today
        vacuum = self.each(Minima(arrays.expand_dims(today.fields, -2), today.temperature))
        exists = arrays.asarray(self.past.steps.order)[..., 0] > 0
        energy = measured(quantities.energy, zeros(), self.model.theory, vacuum, where=exists)
        return self._replace(criterion=self.each(self.criterion.tree._replace(today=energy)))

    def tables(self, temperature: Array, status: Array) -> tuple[Batched, Array]:
        """The pressures of both phases around a temperature, and whether they were found."""
        theory, degrees, rows = self.model.theory, self.model.degrees, 2 * plasma.ROWS
        blank = (
            Minima(zeros(rows, theory.count), zeros(rows)),
            zeros(2, dtype=bool),
            zeros(dtype=bool),
        )
        arguments = (
            self.each(self.past.pair),
            temperature,
            degrees,
            self.each(self.past.today.scale),
        )
        minima, ended, exist = searched(
            plasma.sampled, blank, theory, *arguments, where=is_zero(status)
        )
        arguments = theory, degrees, Batched(minima, exist.shape)
        pressures = measured(quantities.table, zeros(rows, 3), *arguments, where=exist)
        temperature = arrays.broadcast_to(temperature, exist.shape)
        return Batched(
            plasma.Tables(minima.temperature, pressures, temperature, ended), exist.shape
        ), exist

    def status_at(self, temperature: Array) -> Array:
        """Whether the two phases exist at a temperature, with the second one lower."""
        past, level = self.past, self.past.step.critical
        t, ends = arrays.asarray(frozen(temperature)), arrays.asarray(past.pair.temperature)
        return first_of(
            ("bad input", ~checks.POSITIVE.holds(t)),
            arrays.asarray(past.status) * ~past.has_barrier,
            ("not resolved (coldest)", t < arrays.asarray(past.ends.coldest)),
            ("phase ends", (t < ends[..., 0].max(axis=-1)) | (t > ends[..., -1].min(axis=-1))),
            ("above critical", t >= arrays.asarray(level.temperature)),
            ("above critical", t < arrays.asarray(level.bottom)),
        )


def cool(
    model: Model,
    action: ArrayLike | str,
    hottest: ArrayLike | None,
    coldest: ArrayLike | None,
    step: int | None,
    **others: ArrayLike | None,
) -> Cooling:
    """The `others` are a verb's further numbers, which must broadcast with the rest."""
    number, batch = None if isinstance(action, str) else action, check_model(model).batch_shape()
    own = {"action": number, "coldest": coldest, "hottest": hottest}
    given = {name: a for name, a in (own | others).items() if a is not None}
    checks.broadcast_shape(model=np.empty(batch, bool), **given)
    is_fine = checks.POSITIVE.holds(arrays.asarray(frozen(model.degrees)))
    for name in own.keys() & given.keys():
        is_fine = is_fine & checks.POSITIVE.holds(arrays.asarray(frozen(given[name])))
    if hottest is not None and coldest is not None:
        room = arrays.subtract(*frozen((hottest, coldest)))
        is_fine = is_fine & (checks.real("hottest − coldest", room, checks.POSITIVE) > 0)

    model, index = model.prepared(), None if step is None else np.asarray(step, np.int32)
    arguments = model.theory, number, model.degrees, coldest, hottest, index
    past = searched(choice.cooled, choice.not_cooled(model.theory.count), *arguments)
    past = past._replace(status=jnp.asarray(first_of(("bad input", ~is_fine), past.status)))
    shape = past.status.shape
    numbers = (a if a is None else arrays.broadcast_to(a, shape) for a in (number, model.degrees))
    cooling = Cooling(model, Batched(Criterion._make((*numbers, None)), shape), past)
    return cooling.expanding() if number is None else cooling


def mapped(
    model: Model,
    action: float | str = ACTION,
    hottest: float | None = None,
    coldest: float | None = None,
) -> tuple[Phase, Stays]:
    """For a picture. All phases are too many numbers to keep for every batch."""
    model, count = model.prepared(), model.theory.count
    given = None if isinstance(action, str) else action, model.degrees, coldest, hottest
    given = (a if a is None else checks.parameter("an option", a) for a in given)
    blank = no_phase(count, PHASES), no_stays(count)
    return jax.tree.map(np.asarray, searched(choice.way, blank, model.theory, *given))


def numbers_of(tables: Batched, velocity: Array, flow: fluid.Flow) -> Array:
    """v₊, v₋, T₊, T₋ and the wall's speed, along the last axis."""
    exists = arrays.logical_and(is_zero(flow.status), ~is_zero(flow.kind))
    arguments = tables, velocity, Batched(flow, exists.shape)
    return arrays.asarray(measured(fluid.followed, zeros(5), *arguments, where=exists))


def is_zero(status: Array) -> Array:
    return arrays.equal(status, 0)


def only(flags: Array, array: Array) -> Array:
    """NaN where the flags, which run over the first axes, are false."""
    return jnp.asarray(choose(flags, array, np.full((), np.nan, array.dtype)))
