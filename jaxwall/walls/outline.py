"""A concrete wall in a few numbers, for people to read and for plots."""

from typing import NamedTuple

import numpy as np

from ..checks import is_traced
from .base import Wall, check_one_flavour, check_wall
from .tables import tails

# Where |m| is below this its phase has no effect, and in a table it is noise.
_PHASE_FLOOR = 1e-4
_VISIBLE = 1e-3  # The masses are shown as far out as M is this share of its change from its ends.
_SETTLED = 1e-6  # The wall is shown until m is so close to its vacuum.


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
    z, m = _across(wall)
    phase, known = np.full(len(z), np.nan), np.abs(m) > _PHASE_FLOOR
    phase[known] = np.unwrap(np.angle(m[known])[::-1])[::-1]
    return Outline(z, np.abs(m), phase)


def spectrum(wall: Wall) -> tuple[np.ndarray, np.ndarray]:
    """Of a wall with `flavours`: z across it, and the masses there, rising. The ends are exact."""
    z = _wide(wall)
    m = _finite(wall, z)
    first, last = (abs(m - end).max(axis=(1, 2)) for end in (m[0], m[-1]))
    inside = z[np.minimum(first, last) > _VISIBLE * first.max()]
    low, high = (inside[0], inside[-1]) if inside.size > 1 else float(wall.width) * np.r_[-3, 3]
    shown = np.linspace(low, high, len(z))
    values = np.concatenate([m[:1], _finite(wall, shown)[1:-1], m[-1:]])
    return shown, np.linalg.svd(values, compute_uv=False)[:, ::-1]


def _wide(wall: Wall) -> np.ndarray:
    check_wall(wall)
    wall.check_single("A description or a picture")
    if is_traced(wall):
        raise ValueError("A wall can be described or drawn only outside jit, vmap and grad.")
    width, count = float(wall.width), 4001
    knots = np.asarray(wall.spline_knots()) * width
    first, last = (knots[0], knots[-1]) if len(knots) else (0.0, 0.0)
    z = width * np.sinh(np.linspace(-12, 12, count - len(knots)))
    return np.sort(np.concatenate([z + np.where(z < 0, first, last), knots]))


def _across(wall: Wall) -> tuple[np.ndarray, np.ndarray]:
    """A wide search, and then a close one where the wall differs from its two limits."""
    z = _wide(wall)
    check_one_flavour(wall.flavours, "A modulus and a phase describe")
    m, count = _finite(wall, z), len(z)
    start = max(int(np.argmax(np.abs(m) > _PHASE_FLOOR / 2)) - 1, 0)
    stop = min(count - int(np.argmax(np.abs(m - m[-1])[::-1] > _SETTLED)), count - 1)
    if start >= stop:
        raise ValueError("This is no wall: m does not rise from 0 to a constant of modulus 1.")
    z = np.interp(np.linspace(start, stop, count), np.arange(count), z)
    return z, _finite(wall, z)


def _finite(wall: Wall, z: np.ndarray) -> np.ndarray:
    m = np.asarray(wall(z))
    if (bad := ~np.isfinite(m).reshape(len(z), -1).all(axis=1)).any():
        wall.diagnose()
        raise ValueError(f"The wall is not finite at z = {z[bad][np.abs(z[bad]).argmin()]:.6g}.")
    return m
