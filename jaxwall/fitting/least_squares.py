"""Fitting a wall to ΔR data."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, ArrayLike, Float

from .. import checks
from ..checks import FINITE, NON_NEGATIVE, POSITIVE
from ..engine.tiles import choose
from ..observables.channels import SMatrix, s_matrix
from ..observables.inputs import surveyed
from ..observables.scattering import Scattering, scatter
from ..printing import brief
from ..walls.base import Wall
from .coordinates import FAR, Bounds, Coordinates, Free, Starts
from .covariance import RESOLUTION, uncertainty
from .search import LONGEST_STEP, NOISE, Sample, Search, over_starts, shortened, slope_noise

_SHORTEST_STEP = 1e-12  # A search that proposes less has been stopped by rounding.
# A fit has settled if χ² can gain only this share of one point's, or the second once it is stuck.
_GAIN, _GAIN_IF_STUCK = 1e-6, 1e-2
_SOLVER = eqx.tree_at(
    lambda solver: solver.search,
    optx.LevenbergMarquardt(rtol=0.0, atol=0.0),
    optx.ClassicalTrustRegion(high_cutoff=0.7, high_constant=8.0),
)

_NOMINAL_SIGMA = 1e-3  # of the largest ΔR, if the data have no errors
_UNSETTLED = 1.001  # A search that has not settled must be better by this factor to win.
# A Jacobian so many times the solver's error is clear. It is noise if this share is in doubt.
_CLEAR, _NOISY = 1e3, 0.1
_FLAT = 1e-3  # Along a flat direction, a unit step changes the residuals by less than this share.


@dataclasses.dataclass(frozen=True)
class Fit:
    """The wall that matches the data best.

    Attributes:
        wall: that wall.
        errors: 1σ of each free parameter, by name and in its unit. Infinite for one that the data
            do not determine.
        covariance: of the free parameters, in the order of `errors`.
        chi2: χ² of the data alone, without the smoothness penalty.
        converged: whether it is a minimum.
        undetermined: the directions in which the parameters can move without changing the fit.
        message: how the search ended, in words.
    """

    wall: Wall
    errors: dict[str, Array]
    covariance: Float[Array, "free free"]
    chi2: float
    converged: bool
    undetermined: tuple[str, ...]
    message: str

    def __str__(self) -> str:
        values = self.wall.named_parameters()
        lines = [f"Fit of {type(self.wall).__name__}, χ² = {self.chi2:.4g}. {self.message}"]
        for name, error in self.errors.items():
            lines.append(f"  {name} = {brief(values[name], 6)} ± {brief(error, 2)}")
        return "\n".join(lines)


class _Data(NamedTuple):
    energy: np.ndarray
    mass: np.ndarray
    delta_r: np.ndarray
    sigma: np.ndarray


class _End(NamedTuple):
    """Where the best of the searches stopped."""

    best: Sample
    start: np.ndarray
    noise: float
    """The solver's share of its χ²."""
    settled: bool

    @property
    def negligible(self) -> float:
        """A slope that is nothing beside the misfit, and would not help if it were exact."""
        return RESOLUTION * float(np.linalg.norm(self.best.value))


def fit(
    wall: Wall,
    energy: ArrayLike,
    mass: ArrayLike,
    delta_r: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    free: Free,
    bounds: Bounds | None = None,
    starts: Starts = 1,
    smoothness: float = 0.03,
    max_steps: int = 100,
    on_step: Callable[[], object] | None = None,
) -> Fit:
    """Adjust the parameters named in `free` until the wall's ΔR matches the data.

    Args:
        wall: the first guess. Its other parameters stay as they are. The ΔR of a mass matrix
            is that of `s_matrix`.
        energy, mass, delta_r: the data. They broadcast.
        sigma: the data's 1σ errors. Without them, the scatter about the fit sets the errors.
        free: the names of the parameters to fit.
        bounds: (low, high) by name; None leaves a side open. Widths stay positive regardless.
        starts: how many searches to run, from `wall` and from seeded random points; or further
            walls to start from. The best result is returned.
        smoothness: for a `FreeForm` wall, the weight of its curvature beside χ².
        max_steps: the most steps that a search takes.
        on_step: called after each step.
    """
    surveyed(wall)
    coordinates = Coordinates(wall, free, bounds)
    data = _checked_data(energy, mass, delta_r, sigma, len(coordinates.labels))
    stiffness = np.sqrt(checks.real("smoothness", smoothness, NON_NEGATIVE))
    checks.real("max_steps", max_steps, POSITIVE)

    solve, penalties = _solver_for(wall), wall.roughness_terms().size

    def at_point(y: Array, energy: Array, mass: Array) -> tuple[Array, Array]:
        model = solve(coordinates.wall_at(y), energy, mass)
        return model.delta_r, model.error

    def roughness(y: Array) -> tuple[Array, Array]:
        terms = stiffness * coordinates.wall_at(y).roughness_terms()
        return terms, terms

    def linearised(y: Array) -> tuple:
        # A gradient at each point costs the same for any number of parameters.
        each = jax.vmap(jax.value_and_grad(at_point, has_aux=True), (None, 0, 0))
        none = np.zeros((0, y.size)), np.zeros(0)
        penalty = jax.jacfwd(roughness, has_aux=True)(y) if penalties else none
        return each(y, data.energy, data.mass), penalty

    def sample(ys: np.ndarray) -> tuple[Sample, np.ndarray]:
        try:
            ((model, error), slope), (bending, bend) = over_starts(linearised, ys)
            value = np.hstack([(model - data.delta_r) / data.sigma, bend])
            slope = np.hstack([slope / data.sigma[:, None], bending])
            noise = np.sum((error / data.sigma) ** 2, axis=1)
        except ValueError:  # a step to parameters that give no wall
            size = data.sigma.size + penalties
            value, noise = np.full((len(ys), size), np.nan), np.zeros(len(ys))
            slope = value[..., None] * ys[:, None]
        return Sample(ys, value, slope), noise

    end = _minimise(sample, coordinates, coordinates.starting_points(starts), max_steps, on_step)
    # Only where the solver's error rivals the Jacobian is it worth another one.
    size, is_noise = np.linalg.norm(end.best.slope[: data.sigma.size]), False
    if end.negligible < size < _CLEAR * np.sqrt(end.noise):
        noise = slope_noise(end.best.slope, lambda: sample(end.best.y[None])[0].slope[0])
        is_noise = bool(noise > _NOISY * size)
    return _report(coordinates, data, sigma is not None, end, is_noise)


def _solver_for(wall: Wall) -> Callable[..., SMatrix | Scattering]:
    return s_matrix if wall.flavours else scatter


def _checked_data(
    energy: ArrayLike, mass: ArrayLike, delta_r: ArrayLike, sigma: ArrayLike | None, parameters: int
) -> _Data:
    if checks.is_traced(energy, mass, delta_r, sigma):
        raise ValueError("fit needs concrete data: call it outside jit, vmap and grad.")
    delta_r = checks.real("delta_r", delta_r, FINITE)
    if sigma is None:
        # Only a smoothness penalty feels this weight.
        sigma = _NOMINAL_SIGMA * (np.abs(delta_r).max(initial=0) or 1)
    arrays = {
        "energy": checks.real("energy", energy, NON_NEGATIVE),
        "mass": checks.real("mass", mass, NON_NEGATIVE),
        "delta_r": delta_r,
        "sigma": checks.real("sigma", sigma, POSITIVE),
    }
    shape = checks.broadcast_shape(**arrays)
    data = _Data(*(np.broadcast_to(a, shape).ravel().astype(float) for a in arrays.values()))
    if data.sigma.size < parameters:
        raise ValueError(
            f"There are fewer points ({data.sigma.size}) than free parameters ({parameters}). "
            "Add data, or free fewer."
        )
    return data


def _minimise(
    sample: Callable[[np.ndarray], tuple[Sample, np.ndarray]],
    coordinates: Coordinates,
    ys: np.ndarray,
    max_steps: int,
    on_step: Callable[[], object] | None,
) -> _End:
    starts = ys
    trial, _ = best, noise = sample(ys)
    if not best.finite().any():
        raise ValueError(
            "ΔR or its derivative is not finite at the start. Start from another wall."
        )
    # Levenberg-Marquardt's first damping is 1. With this scale it holds back only weak directions.
    scale = 10 / (np.sqrt(np.nansum(best.slope**2, axis=(1, 2))).max() or 1)
    search = Search(_SOLVER, best)
    settled = stuck = np.zeros(len(ys), bool)
    trial_noise = noise
    for _ in range(max_steps):
        slope = _unblocked(coordinates, trial)
        accepted, ys = search.tell(Sample(trial.y, scale * trial.value, scale * slope))
        best, noise = choose(accepted & ~settled, (trial, trial_noise), (best, noise))
        stuck = (np.abs(ys - best.y).max(axis=1) < _SHORTEST_STEP) | ~best.finite()
        # What a Gauss-Newton step would still gain, against the scatter of one point.
        gain, variance = _gain(coordinates, best), np.mean(best.value**2, axis=1)
        settled = gain <= np.where(stuck, _GAIN_IF_STUCK, _GAIN) * variance + noise / 100
        if on_step:
            on_step()
        if (settled | stuck).all():
            break
        ys = best.y + shortened(ys - best.y)
        trial, trial_noise = sample(np.clip(ys, coordinates.low, coordinates.high))
    cost = np.where(best.finite(), np.sum(best.value**2, axis=1), np.inf)
    winner = np.argmin(cost * np.where(settled, 1, _UNSETTLED))
    last = Sample(*(part[winner] for part in best))
    return _End(last, starts[winner], noise[winner], bool(settled[winner]))


def _unblocked(coordinates: Coordinates, sample: Sample) -> np.ndarray:
    """The Jacobian, without the parameters that are pressed against a bound."""
    downhill = -np.einsum("sn,snp->sp", sample.value, sample.slope)
    blocked = np.where(downhill < 0, sample.y <= coordinates.low, sample.y >= coordinates.high)
    return np.where(blocked[:, None], 0, sample.slope)


def _gain(coordinates: Coordinates, sample: Sample) -> np.ndarray:
    slope = np.nan_to_num(_unblocked(coordinates, sample))
    bases, strengths, _ = np.linalg.svd(slope, full_matrices=False)
    parts = np.einsum("sn,snp->sp", sample.value, bases)
    # No step is credited with more than it could gain within the linear range.
    reach = np.minimum(np.abs(parts), strengths * LONGEST_STEP)
    gains = reach * (2 * np.abs(parts) - reach)
    return np.sum(gains * (strengths > RESOLUTION * strengths[:, :1]), axis=1)


def _degeneracy(coordinates: Coordinates, end: _End) -> str | None:
    """Why the search has stopped, if it is only that ΔR no longer answers to the parameters."""
    best, floor = end.best, 100 * np.sqrt(end.noise)
    inside = (best.y > coordinates.low) & (best.y < coordinates.high)
    if not inside.any():
        return None
    misfit = np.linalg.norm(best.value)
    _, strengths, directions = np.linalg.svd(best.slope[:, inside], full_matrices=False)
    flat = directions[strengths <= max(_FLAT * misfit, floor)]
    drift = np.zeros(inside.size)
    drift[inside] = flat.T @ flat @ (best.y - end.start)[inside]
    if (gone := np.abs(drift) > FAR).any():
        return coordinates.ran_off(gone, best.y, "ΔR")
    if inside.all() and strengths[0] <= max(end.negligible, floor):
        return "ΔR does not change with the free parameters here. Start elsewhere, or free others."
    return None


def _report(
    coordinates: Coordinates, data: _Data, weighted: bool, end: _End, is_noise: bool
) -> Fit:
    best, _, noise, settled = end
    points, wall = data.sigma.size, coordinates.final_wall(best.y)
    chi2, spare = float(np.sum(best.value[:points] ** 2)), points - best.y.size
    # No residual is known better than the solver knows ΔR.
    spread = 1.0 if weighted else np.sqrt(chi2 / spare) if spare else np.inf
    spread = max(spread, np.sqrt(noise / points))
    covariance, undetermined = uncertainty(coordinates, best.y, best.slope, spread, np.sqrt(noise))
    solved = bool(_solver_for(wall)(wall, data.energy, data.mass).converged.all())

    sentences = ["The fit converged."]
    if degeneracy := NOISE if is_noise else _degeneracy(coordinates, end):
        sentences = [f"The fit did not converge: {degeneracy}"]
    elif not settled:
        sentences = ["The fit did not converge. Try more starts, bounds, or a nearer first guess."]
    elif not solved:
        sentences = [
            "The fit did not converge: the solver cannot reach its tolerance on this wall."
        ]
    if undetermined:
        sentences.append(f"The data do not determine: {'; '.join(undetermined)}.")
    if (at_bound := (best.y <= coordinates.low) | (best.y >= coordinates.high)).any():
        names = ", ".join(np.array(coordinates.labels)[at_bound])
        sentences.append(f"At a bound, where the error holds on one side only: {names}.")
    if weighted and chi2 > spare + 5 * np.sqrt(2 * spare) + 10:
        sentences.append("χ² is far too large: this wall does not describe the data within sigma.")
    return Fit(
        wall=wall,
        errors=coordinates.by_name(np.sqrt(np.diag(covariance))),
        covariance=jnp.asarray(covariance),
        chi2=chi2 if weighted else chi2 * float(data.sigma[0]) ** 2,
        converged=settled and solved and not degeneracy,
        undetermined=undetermined,
        message=" ".join(sentences),
    )
