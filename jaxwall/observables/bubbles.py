"""The critical bubble at a given temperature."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..engine import arrays
from ..models.model import Model
from ..numerics.elements import evaluate_each
from ..results import Caused
from ..transitions.causes import first_of
from ..transitions.cooling import bubble, quantities
from ..transitions.cooling.history import History
from ..transitions.cooling.nucleation import guessed
from ..transitions.local import guesses, local
from ..transitions.minima import settle
from ..transitions.rows import Batched, measured, searched, zeros
from ..transitions.theory import Theory
from .flow import status_at
from .transition import ACTION, cooled, for_model, is_zero, only
from .verbs import Temperature, checked

_SAME = 1e-4  # of the scale: two minima so close are one, and have no bubble between them


class Bounce(Caused):
    action: Float[Array, "*shape"]
    """S₃, not divided by T."""
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]
    """Whether it was found, and has exactly one negative mode."""
    status: Array
    edges: Float[Array, "*shape elements+1"]
    series: Float[Array, "*shape elements terms fields"]

    def fields(self, r: ArrayLike) -> Float[Array, "*shape fields"]:
        """φ(r), with the fields along the last axis. `r` broadcasts with the result's shape."""
        return evaluate_each(self.edges, self.series, abs(jnp.asarray(r, float)))


@checked
def bounce(model: Model, temperature: Temperature) -> Bounce:
    """The bubble between the two phases of `transition(model)`, whether or not it nucleates.

    If the model's history has no such phases, it leads from the minimum below the origin towards
    `vacuum`. The temperature broadcasts with the couplings. Works under `jit`, `vmap` and `grad`.
    """
    temperature = for_model(model, "temperature", temperature)
    past, count = cooled(model, zeros() + ACTION), model.theory.count
    blank = bubble.no_bubble(count), zeros(), zeros(dtype=np.int32)
    arguments = Batched(past, past.status.shape), status_at(past, temperature), temperature
    found, error, status = searched(_solved, blank, model.theory, *arguments, where=np.True_)
    converged = is_zero(status)
    blank = zeros(), zeros(bubble.ELEMENTS, bubble.DEGREE + 1, count)
    arguments = temperature, Batched(found, status.shape)
    action, series = measured(quantities.action, blank, model.theory, *arguments, where=converged)
    error = only(converged, error)
    return Bounce(action, error, jnp.asarray(converged), status, found.edges, series)


def _solved(theory: Theory, past: History, status: Array, temperature: Array, _: Array) -> tuple:
    rows, has_pair = len(status), past.step.exists
    today = guesses(theory, rows)[:, :1]
    plain = arrays.concatenate([0 * today, today], axis=1)
    starts = arrays.where(has_pair[:, None, None], guessed(past.step.pair, temperature)[0], plain)
    needed = (status == 0) | ~has_pair & (temperature > 0)
    found = settle(theory, starts, temperature, past.scale, needed)
    # Without a floor to the potential, any point beyond the barrier shows the way.
    vacua = arrays.where(found.is_minimum[..., None], found.fields, starts)
    value = local(theory, vacua, temperature).value
    is_apart = ((vacua[:, 1] - vacua[:, 0]) ** 2).sum(axis=1) > (_SAME * past.scale) ** 2
    needed &= found.is_minimum[:, 0] & is_apart & (value[:, 1] < value[:, 0])
    nothing = bubble.no_bubble(theory.count, rows), zeros(rows, dtype=bool)
    solved = bubble.solve(theory, vacua, temperature, needed, *nothing)
    fails = ~solved.converged
    status = first_of(status * (fails & ~needed), ("not resolved", fails))
    return solved.bubble, solved.error * solved.action, status
