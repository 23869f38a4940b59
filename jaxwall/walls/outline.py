"""A concrete wall in a few numbers, for people to read and for plots."""

from typing import NamedTuple

import numpy as np

from ..checks import is_traced
from .base import Wall, check_one_flavour, check_wall
from .tables import tails

# Where |m| is below this its phase has no effect, and in a table it is noise.
_PHASE_FLOOR = 1e-4


class Outline(NamedTuple):
    """The wall on a fine grid across its whole rise. `phase` is unwrapped, NaN where m ≈ 0."""

    z: np.ndarray
    modulus: np.ndarray
    phase: np.ndarray

    @property
    def total_phase(self) -> float:
        """θ in the symmetric phase less θ in the broken one: a kink's Δθ."""
        known = self.phase[~np.isnan(self.phase)]
        return float(known[0] - known[-1])

    @property
    def width(self) -> float:
        """That of the kink which is as steep."""
        return float(tails.thickness(self.z, self.modulus))

    @property
    def centre(self) -> float:
        """Where |m| first reaches half its broken-phase value."""
        after = max(int(np.argmax(self.modulus >= 0.5)), 1)
        pair = slice(after - 1, after + 1)
        return float(np.interp(0.5, self.modulus[pair], self.z[pair]))


def outline(wall: Wall) -> Outline:
    check_wall(wall)
    check_one_flavour(wall, "A modulus and a phase describe")
    if shape := wall.batch_shape():
        raise ValueError(f"One wall can be described or drawn, not a batch of shape {shape}.")
    if is_traced(wall):
        raise ValueError("A wall can be described or drawn only outside jit, vmap and grad.")
    width, count = float(wall.width), 4001
    knots = np.asarray(wall.spline_knots()) * width
    first, last = (knots[0], knots[-1]) if len(knots) else (0.0, 0.0)
    # A wide search, and then a close look at where the wall differs from its two limits.
    z = width * np.sinh(np.linspace(-12, 12, count - len(knots)))
    z = np.sort(np.concatenate([z + np.where(z < 0, first, last), knots]))
    m = _finite(wall, z)
    start = max(int(np.argmax(np.abs(m) > _PHASE_FLOOR / 2)) - 1, 0)
    stop = min(count - int(np.argmax(np.abs(m - m[-1])[::-1] > 1e-6)), count - 1)
    if start >= stop:
        raise ValueError("This is no wall: m does not rise from 0 to a constant of modulus 1.")
    z = np.interp(np.linspace(start, stop, count), np.arange(count), z)
    m = _finite(wall, z)
    phase, known = np.full(count, np.nan), np.abs(m) > _PHASE_FLOOR
    phase[known] = np.unwrap(np.angle(m[known])[::-1])[::-1]
    return Outline(z, np.abs(m), phase)


def _finite(wall: Wall, z: np.ndarray) -> np.ndarray:
    m = np.asarray(wall(z))
    if (bad := ~np.isfinite(m)).any():
        wall.diagnose()
        raise ValueError(f"The wall is not finite at z = {z[bad][np.abs(z[bad]).argmin()]:.6g}.")
    return m
