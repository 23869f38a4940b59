"""The wall that makes any differentiable objective smallest, or largest."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, ArrayLike

from .. import checks
from ..engine.tiles import choose
from ..models.model import Model
from ..observables.inputs import surveyed
from ..printing import brief
from ..walls.base import Wall
from .coordinates import FAR, Bounds, Coordinates, Free, Starts
from .search import NOISE, Sample, Search, over_starts, shortened, slope_noise

_SOLVER = optx.BFGS(rtol=0.0, atol=0.0)
_FIRST_STEP = 0.3
_SHORTEST_STEP = 1e-10  # A search that proposes less has been stopped by rounding.
_MARGIN = 1e-2  # A start on a bound would have no gradient.
# A slope counts as 0 below these shares of the value and of the steepest slope that was met. A
# search that rounding has stopped may keep a larger one.
_FLAT, _FLAT_IF_STUCK = (1e-6, 1e-11), (1e-3, 1e-7)
_NOISY = 0.03  # of the objective, over a unit step, or of its slope
_TIED, _NO_WORSE = 1e-8, 1e-9  # Values so close, relatively, differ only by the solver's noise.


@dataclasses.dataclass(frozen=True)
class Optimum:
    """Where a search has ended.

    Attributes:
        wall: the best wall, or model.
        value: the objective there, in its own unit.
        converged: whether the slope vanishes there, within the bounds.
        message: how the search ended, in words.
    """

    wall: Wall
    value: float
    converged: bool
    message: str

    @property
    def model(self) -> Any:
        """`wall`, for a search that was given a `Model`."""
        return self.wall

    def __str__(self) -> str:
        lines = [f"Optimum of {type(self.wall).__name__}, value = {self.value:.6g}. {self.message}"]
        values = self.wall.named_parameters().items()
        return "\n".join([*lines, *(f"  {name} = {brief(value, 6)}" for name, value in values)])


def optimise(
    wall: Any,
    objective: Callable[[Any], ArrayLike],
    free: Free,
    bounds: Bounds | None = None,
    *,
    maximise: bool = False,
    starts: Starts = 1,
    max_steps: int = 200,
) -> Optimum:
    """Minimise `objective(wall)` over the parameters named in `free`, by BFGS.

    `wall` may be a `Model` too. The objective may be of any size. `free`, `bounds`, `starts`
    and `max_steps` are as in `fit`.
    """
    if isinstance(wall, Model):
        wall.check_single()
    else:
        surveyed(wall)
    coordinates = Coordinates(wall, free, bounds)
    checks.real("max_steps", max_steps, checks.POSITIVE)
    first = objective(wall)
    if not isinstance(first, ArrayLike) or np.shape(first) or np.iscomplexobj(first):
        raise ValueError(f"objective must return one real number, got {first!r}.")
    sign = -1 if checks.flag("maximise", maximise) else 1

    def cost(u: Array) -> Array:
        return sign * jnp.asarray(objective(coordinates.wall_at(_bounded(coordinates, u))), float)

    def sample(us: np.ndarray) -> Sample:
        try:
            return Sample(us, *over_starts(jax.value_and_grad(cost), us))
        except ValueError:  # a step to parameters that give no wall
            return Sample(us, us[:, 0] * np.nan, us * np.nan)

    origins = us = _unbounded(coordinates, coordinates.starting_points(starts))
    trial = best = Sample(us, *over_starts(jax.value_and_grad(cost), us))
    if not best.finite().any():
        raise ValueError("The objective or its gradient is not finite at the start.")
    steepest = np.nan_to_num(np.abs(best.slope).max(axis=1))
    scale = _FIRST_STEP / np.where(steepest > 0, steepest, 1)
    search, settled = Search(_SOLVER, best), np.zeros(len(us), bool)
    for _ in range(max_steps):
        accepted, us = search.tell(
            Sample(trial.y, scale * trial.value, scale[:, None] * trial.slope)
        )
        best = choose(accepted & ~settled, trial, best)
        slope, step = np.abs(best.slope).max(axis=1), us - best.y
        steepest = np.fmax(steepest, slope)
        stuck = (np.abs(step).max(axis=1) < _SHORTEST_STEP) | ~best.finite()
        of_value, of_slope = np.where(stuck[:, None], _FLAT_IF_STUCK, _FLAT).T
        flat = of_value * np.minimum(np.abs(best.value), steepest) + of_slope * steepest
        settled = (steepest > 0) & (slope <= flat)
        if (settled | stuck).all():
            break
        trial = sample(best.y + shortened(step))

    winner = np.argmin(np.where(best.finite(), best.value, np.inf))
    tied = settled & np.isclose(best.value, best.value[winner], rtol=_TIED, atol=0)
    winner = np.argmax(tied) if tied.any() else winner
    message = "The search converged."
    if not steepest[winner]:
        message = "The objective has no gradient at the start. Start elsewhere, or free more."
    elif not settled[winner]:
        message = "The search did not converge. Give bounds, or try more starts or steps."
    u, value, converged = best.y[winner], float(best.value[winner]), bool(settled[winner])
    y = np.asarray(_bounded(coordinates, u))
    # At an optimum the slope is 0, so its noise is held against the objective's size on the way.
    noise = slope_noise(best.slope[winner], lambda: sample(best.y).slope[winner])
    if noise > _NOISY * max(abs(value), steepest[winner]):
        converged, message = False, f"The search did not converge: {NOISE}"
    if converged:
        # The slope fades on the way to a limit too, but there one more step is no worse.
        travel = y - np.asarray(_bounded(coordinates, origins[winner]))
        limit = np.where(travel > 0, coordinates.high, coordinates.low)
        gone = (np.abs(travel) > FAR) & np.isinf(limit)
        for index in np.flatnonzero(gone):
            further = u + np.sign(u - origins[winner]) * (np.arange(u.size) == index)
            beyond = sample(np.tile(further, (len(us), 1))).value[0]
            gone[index] = beyond <= value + _NO_WORSE * abs(value)
        if gone.any():
            cause = coordinates.ran_off(gone, y, "the objective")
            converged, message = False, f"The search did not converge: {cause}"
    return Optimum(coordinates.final_wall(y), sign * value, converged, message)


def _sides(coordinates: Coordinates) -> tuple[np.ndarray, ...]:
    """Which bounds each coordinate has, the one that it is measured from, and their distance."""
    below, above = np.isfinite(coordinates.low), np.isfinite(coordinates.high)
    origin = np.where(below, coordinates.low, np.where(above, coordinates.high, 0))
    span = np.where(below & above, coordinates.high - origin, np.where(above, -1, 1))
    return below & above, below ^ above, origin, span


def _bounded(coordinates: Coordinates, u: Array | np.ndarray) -> Array:
    """Folds all of space into the bounds, so that an optimum on a bound is a smooth one."""
    both, one, origin, span = _sides(coordinates)
    return jnp.where(both, jnp.sin(u) ** 2, jnp.where(one, jnp.hypot(u, 1) - 1, u)) * span + origin


def _unbounded(coordinates: Coordinates, y: np.ndarray) -> np.ndarray:
    both, one, origin, span = _sides(coordinates)
    share = (y - origin) / span
    folded = np.arcsin(np.sqrt(np.clip(share, _MARGIN, 1 - _MARGIN)))
    return np.where(
        both, folded, np.where(one, np.sqrt((np.maximum(share, _MARGIN) + 1) ** 2 - 1), share)
    )
