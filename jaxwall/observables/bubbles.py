"""The critical bubble at a given temperature."""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..engine import arrays
from ..models.model import Model
from ..numerics.elements import evaluate_each
from ..results import Caused
from ..transitions.causes import first_of
from ..transitions.cooling import bubble, quantities
from ..transitions.cooling.nucleation import guessed
from ..transitions.cooling.phases import Phase
from ..transitions.cooling.probes import Today
from ..transitions.local import local
from ..transitions.minima import settle
from ..transitions.rows import Batched, measured, searched, zeros
from ..transitions.theory import Theory
from .cooling import ACTION, Action, End, Step, cool, is_zero, only
from .verbs import Temperature, checked

_SAME = 1e-4  # of the scale: two minima so close are one, and have no bubble between them


class Bounce(Caused):
    """The critical bubble. Energies are in the potential's unit, and lengths in its inverse.

    Attributes:
        action: S₃, an energy. It is not divided by T.
        error: of `action`.
        converged: whether the bubble was found, with exactly one negative mode.
        status: the number of `cause`.
        edges: the radii between the elements of its mesh.
        series: Chebyshev's, of the fields on each. `fields(r)` sums them.
    """

    action: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]
    status: Array
    edges: Float[Array, "*shape elements+1"]
    series: Float[Array, "*shape elements terms fields"]

    def fields(self, r: ArrayLike) -> Float[Array, "*shape fields"]:
        """φ(r), with the fields along the last axis. `r` broadcasts with the result's shape."""
        return evaluate_each(self.edges, self.series, abs(jnp.asarray(r, float)))


@checked
def bounce(
    model: Model,
    temperature: Temperature,
    *,
    action: Action = ACTION,
    hottest: End = None,
    coldest: End = None,
    step: Step = None,
) -> Bounce:
    """The bubble between the two phases of `transition(model)`, whether or not it nucleates.

    If the model's history has no such phases, it leads from the minimum below the origin towards
    `vacuum`. The numbers broadcast with the couplings. Works under `jit`, `vmap` and `grad`.

    Args:
        model: a `Model`.
        temperature: that of the plasma.
        action: as for `transition`, like `hottest`, `coldest` and `step`. They choose the phases.
    """
    cooling = cool(model, action, hottest, coldest, step, temperature=temperature)
    past, theory, count = cooling.past, cooling.model.theory, model.theory.count
    blank = bubble.no_bubble(count), zeros(), zeros(dtype=np.int32)
    is_plain = ~past.has_barrier & (step is None)
    arguments = cooling.each((past.pair, past.today, is_plain)), temperature
    status = cooling.status_at(cast(Array, temperature))
    found, error, status = searched(_solved, blank, theory, *arguments, status, where=np.True_)
    converged = is_zero(status)
    blank = zeros(), zeros(bubble.ELEMENTS, bubble.DEGREE + 1, count)
    arguments = temperature, Batched(found, status.shape)
    value, series = measured(quantities.action, blank, theory, *arguments, where=converged)
    error = only(converged, error)
    return Bounce(value, error, jnp.asarray(converged), status, found.edges, series)


def _solved(
    theory: Theory, past: tuple[Phase, Today, Array], temperature: Array, status: Array, _: Array
) -> tuple:
    (pair, (today, _, scale), is_plain), rows = past, len(status)
    plain = arrays.stack([0 * today, today], axis=1)
    starts = arrays.where(is_plain[:, None, None], plain, guessed(pair, temperature)[0])
    needed = (status == 0) | is_plain & (temperature > 0)
    found = settle(theory, starts, temperature, scale, needed)
    # Without a floor to the potential, any point beyond the barrier shows the way.
    vacua = arrays.where(found.is_minimum[..., None], found.fields, starts)
    value = local(theory, vacua, temperature).value
    is_apart = (abs(vacua[:, 1] - vacua[:, 0]) > _SAME * scale).any(axis=1)
    needed &= found.is_minimum[:, 0] & is_apart & (value[:, 1] < value[:, 0])
    nothing = bubble.no_bubble(theory.count, rows), zeros(rows, dtype=bool)
    solved = bubble.solve(theory, vacua, temperature, needed, *nothing)
    fails = ~(solved.converged & (solved.error < bubble.TOLERANCE))
    status = first_of(status * (fails & ~needed), ("not resolved", fails))
    return solved.bubble, solved.error * solved.action, status
