"""A model's thermal history, as a table of its steps."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..engine import arrays
from ..engine.tiles import choose
from ..printing import aligned, brief, is_concrete
from ..results import Caused
from ..transitions.causes import first_of, named
from ..transitions.cooling import quantities
from ..transitions.cooling.quantities import Minima
from ..transitions.cooling.steps import FIRST_ORDER, SECOND_ORDER, STEPS
from ..transitions.rows import Batched, measured, zeros
from .cooling import Cooling, is_zero, only


class History(Caused):
    """The steps from hot to cold. The last may be one that never happens, as its `cause` says.

    The arrays have room for eight, and the spare ones have order 0. For one model, `len`, an index,
    a loop and a table see just the steps that there are.

    Attributes:
        order: 1 or 2.
        critical_temperature: T_c.
        nucleation_temperature: T_n, or NaN where no bubbles form.
        error: of T_n.
        vacua: the fields before and after: at T_n, or else at T_c.
        status: the number of `cause`, which says why a step has no T_n.
        end_status: that of `end_cause`.
    """

    order: Int[Array, "*shape steps"]
    critical_temperature: Float[Array, "*shape steps"]
    nucleation_temperature: Float[Array, "*shape steps"]
    error: Float[Array, "*shape steps"]
    vacua: Float[Array, "*shape steps 2 fields"]
    status: Array
    end_status: Array

    @property
    def end_cause(self) -> str | np.ndarray:
        """Why the list breaks off before the cold end. Empty if it is whole."""
        return named(self.end_status)

    def columns(self) -> dict[str, ArrayLike]:
        return {name: a for name, a in super().columns().items() if name != "end_status"}

    def _entries(self) -> dict[str, np.ndarray]:
        steps = slice(len(self)) if self.order.ndim == 1 else ...
        return {name: column[steps] for name, column in super()._entries().items()}

    def __len__(self) -> int:
        if self.order.ndim != 1:
            raise TypeError("Only the history of one model is a list. Count a batch's order > 0.")
        return int(np.count_nonzero(self.order))

    def __getitem__(self, index: int) -> "History":
        index = range(len(self))[index]
        return jax.tree.map(lambda a: np.asarray(a)[index] if a.ndim else a, self)

    def __iter__(self) -> Iterator["History"]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        if not all(map(is_concrete, jax.tree.leaves(self) or [None])) or self.order.ndim != 1:
            return super().__repr__()
        rows = [["step", "order", "T_c", "T_n", "fields"]]
        for number, step in enumerate(self):
            before, after = (", ".join(f"{a:.6g}" for a in own) for own in _tidy(step.vacua))
            level = brief(step.critical_temperature, 7).replace("nan", "none")
            rows.append([str(number), str(step.order), level])
            rows[-1].append(step.cause or brief(step.nucleation_temperature, 7))
            rows[-1].append(f"({before})" + f" → ({after})" * int(step.order == FIRST_ORDER))
        ending = [f"What follows is unknown: {self.end_cause}."] if self.end_cause else []
        return "\n".join([*(aligned(rows) if len(self) else ["No steps."]), *ending])


def _tidy(vacua: Array) -> list:
    """Without the rounding in a field that is off."""
    return np.where(abs(vacua) < 1e-9 * abs(vacua).max(), 0, vacua).tolist()


def history_of(cooling: Cooling) -> History:
    past, theory = cooling.past, cooling.model.theory
    shape = STEPS, *past.status.shape
    steps = jax.tree.map(
        lambda a: arrays.moveaxis(arrays.asarray(a), len(shape) - 1, 0), past.steps
    )
    is_first, is_second = steps.order == FIRST_ORDER, steps.order == SECOND_ORDER
    status = first_of(
        ("no such step", steps.order == 0), ("smooth", is_second), steps.nucleated.status
    )

    def vacua(measure: Any, *arguments: Batched, where: Array) -> Minima:
        blank = Minima(zeros(2, theory.count), zeros())
        return jax.tree.map(
            arrays.asarray, measured(measure, blank, theory, *arguments, where=where)
        )

    level = Batched(Minima(steps.critical.vacua, steps.critical.temperature), shape)
    first = vacua(quantities.critical, level, where=is_first & steps.critical.exists)
    level = choose(is_second, vacua(quantities.onset, level, where=is_second), first)
    bubbles = cooling.criterion, Batched(steps.nucleated.bubble, shape)
    nucleated = vacua(quantities.nucleated, *bubbles, where=(nucleates := is_zero(status)))
    fields = choose(nucleates, nucleated.points, level.points)
    cooling.model.check_vacua(
        arrays.concatenate([fields[..., 0, :], fields[..., 1, :]]),
        arrays.concatenate([choose(nucleates, nucleated.temperature, level.temperature)] * 2),
    )
    error = only(nucleates, steps.nucleated.error)
    columns = steps.order, level.temperature, nucleated.temperature, error, fields, status
    columns = (jnp.asarray(arrays.moveaxis(arrays.asarray(a), 0, len(shape) - 1)) for a in columns)
    return History(*columns, past.history_status)  # pyright: ignore[reportCallIssue]
