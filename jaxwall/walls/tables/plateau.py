"""Whether samples make a planar wall: massless on one side, level on the other."""

from typing import NamedTuple

import numpy as np

from . import tails
from .spline import Values, size

# The largest fractions of the broken-phase mass that may be left to extrapolation.
SYMMETRIC_CUT, BROKEN_CUT, BUBBLE_CENTRE = 0.25, 0.02, 0.005
# A lighter end is massless below the first fraction, or below the second if noise explains it.
_MASSLESS, _NOISY = 2e-3, 0.03
_STAYS = 0.6  # A mass stays if the first rows extrapolate to more than this share of it.
_SIGMAS = 6  # of the rows' noise, within which two heights are equal
_NEAR_THE_END = 0.8  # thicknesses: the rows that can show a bubble's centre
_QUOTABLE = 0.3  # A vacuum that lies further off is too uncertain for a message to name.
_LEAST_NOISE = 1e-12  # that of printed digits


class MassiveError(ValueError):
    """The samples do not go to zero at either end."""


class Shortfall(NamedTuple):
    """By what fraction of the vacuum the last row misses it, and whether it is a bubble's centre.

    `bounded` is false if the rows do not level off at all, so that the fraction means little.
    """

    fraction: float
    centre: bool
    bounded: bool = True

    @property
    def level(self) -> bool:
        return abs(self.fraction) <= (BUBBLE_CENTRE if self.centre else BROKEN_CUT)


def shortfall(z: np.ndarray, m: np.ndarray) -> Shortfall:
    """How far the broken end is from its vacuum."""
    u, height = z / tails.thickness(z, m), np.abs(m / m[-1])
    depth = u[-1] - u
    noise = _noise(depth, height)
    rows = tails.last_rows(u)
    if abs(1 - height[rows[1]]) <= _SIGMAS * noise:
        return Shortfall(0.0, centre=False)
    near = depth <= _NEAR_THE_END
    if near.sum() >= 5 and (centre := _bubble_centre(depth[near], height[near])):
        return centre
    rest, rate = tails.approach(u[rows], 1 / np.maximum(height[rows], tails.LEAST_DIVISOR))
    return Shortfall(float(-rest), centre=False, bounded=bool(rate > tails.SLOWEST and rest > -1))


def is_hopeless(u: Values, m: Values, vacuum_known: Values) -> Values:
    """The checks below in a coarser form, for samples that are traced. |m| tends to 1."""
    first = size(m[0])
    stays = (first > _NOISY) & (tails.residual_mass(u, m) > _STAYS * first)
    rows = tails.last_rows(u)
    rest = tails.approach(u[rows], tails.excess(m[-1], m[rows]))[0][0]
    return (first > SYMMETRIC_CUT) | stays | (~vacuum_known & (abs(rest) > 5 * BROKEN_CUT))


def check_massless(z: np.ndarray, m: np.ndarray, limit: complex | None = None) -> None:
    """Refuse samples that do not go to zero. `limit` is the value at −∞, if the table has it."""
    first = abs((m[0] if limit is None else limit) / m[-1])
    if first <= SYMMETRIC_CUT and limit is None:
        u, m = z / tails.thickness(z, m), m / abs(m[-1])
        lost_in_noise = first <= min(_MASSLESS + _SIGMAS * _noise(u - u[0], np.abs(m)), _NOISY)
        if lost_in_noise or tails.residual_mass(u, m) <= _STAYS * first:
            return
    elif first <= _MASSLESS:
        if abs(m[0] / m[-1]) <= SYMMETRIC_CUT:
            return
        first = abs(m[0] / m[-1])
    raise MassiveError(
        f"The profile stays massive on both sides: at its lighter end |m| is still "
        f"{percent(first)} of its value at the other, and a wall needs a symmetric phase in which "
        "m goes to 0. Extend the table, or check that the mass is taken from the right column. "
        "Samples that level off at both ends make a wall for s_matrix, pressure and flux, by "
        "read_wall or MassMatrix.from_samples."
    )


def no_plateau(missing: Shortfall, end: float, cure: str) -> ValueError:
    """The refusal of a table whose modulus ends on `end`, short of the vacuum."""
    place = "the bubble's centre" if missing.centre else "its broken end"
    if missing.bounded and missing.fraction < _QUOTABLE:
        vacuum = end / (1 - missing.fraction)
        amount = f"about {percent(abs(missing.fraction))} from a vacuum near {vacuum:.3g}"
    else:
        amount = "does not level off, which puts it more than about 10% from any vacuum"
    verb = "" if amount.startswith("does") else "is "
    return ValueError(
        f"The profile has no plateau, so it is not a planar wall: at {place} it stops at "
        f"{end:.4g} and {verb}{amount}. {cure}"
    )


def percent(fraction: float) -> str:
    return f"{100 * fraction:.{3 if fraction > 0.99 else 2}g}%"


def _bubble_centre(depth: np.ndarray, height: np.ndarray) -> Shortfall | None:
    """The shortfall if the rows end as a bounce does, flat but below the vacuum, else None.

    The linearised field equation gives vacuum − δ sinh(κr)/(κr) there, against an exponential
    in a planar wall. The better fit decides.
    """
    rates = np.geomspace(tails.SLOWEST, tails.FASTEST, 600)
    x = rates[:, None] * np.maximum(depth, 1e-9)

    def fit(basis: np.ndarray, y: np.ndarray) -> tuple[float, float, bool]:
        centred, target = basis - basis.mean(axis=1, keepdims=True), y - y.mean()
        amplitude = centred @ target / np.sum(centred**2, axis=1)
        misfit = np.sum((target - amplitude[:, None] * centred) ** 2, axis=1)
        best = int(np.argmin(misfit))
        return misfit[best], -amplitude[best], best > 0

    misfit, missing, bounded = fit(np.sinh(x) / x, height)
    planar = min(
        fit(np.exp(x), y)[0] for y in (height, 1 / np.maximum(height, tails.LEAST_DIVISOR))
    )
    if missing <= 0 or 4 * misfit >= planar:
        return None
    return Shortfall(missing / (1 + missing), centre=True, bounded=bounded)


def _noise(depth: np.ndarray, height: np.ndarray) -> float:
    """The scatter of the rows within one thickness of an end, if they are enough to tell."""
    near = depth <= 1
    if near.sum() < 8:
        return _LEAST_NOISE
    basis = np.vander(depth[near], 5)
    residual = height[near] - basis @ np.linalg.lstsq(basis, height[near])[0]
    return float(np.sqrt(np.sum(residual**2) / (near.sum() - 5))) + _LEAST_NOISE
