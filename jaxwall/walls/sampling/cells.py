"""Where a wall is probed, and what is kept of the probes: three numbers for each cell of them.

A wall of unknown make is probed every 0.01 widths near its centre, at steps of 1% of the distance
out to 1,000 widths, and of 19% beyond.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.fusion import fuse

REACH = 18.0
"""A kink is constant to rounding this far from its centre."""

NEAR = 8.0
"""The closest probes reach so far, and the ends of a wall lie beyond."""

SIDES = np.array([[-1], [1]])

_CELL = 8  # steps, as the eighth difference needs
_CLOSE = np.linspace(0, NEAR, 100 * _CELL, endpoint=False)
_MIDDLE = NEAR * 1.01 ** np.arange(61 * _CELL)
_FAR = 1.01 * _MIDDLE[-1] * 2 ** (np.arange(21 * _CELL) / 4)
_SEARCHED = np.r_[_CLOSE, _MIDDLE, _FAR].reshape(-1, _CELL).T
# So many do for a wall that is known to be smooth about its centre. Each is a cell.
_A_FEW = np.r_[0, 0.7, 2, REACH * 2.0 ** np.array([0, 0.25, 0.5, 1, 2, 3, 4, 9, 15, 25, 35, 45])]

OFFSETS = {True: _SEARCHED[:, None] * SIDES, False: _A_FEW[None, None] * SIDES}
"""By whether the wall is opaque. The axes run over a cell's probes, the sides and the cells."""

# Differences that fall so fast come from features too wide to slip between a panel's nodes. Near
# the centre that takes more, since there the probes lie closer together.
_SMOOTH_NEAR, _SMOOTH_BEYOND = 1e-3, 5e-2
PROBE_ROUNDING = 4000
"""In units of eps. Eighth differences magnify rounding some hundred times."""


class Cells(NamedTuple):
    """Of one wall, from its centre outwards."""

    middle: Float[Array, "components sides=2 cells"]
    spread: Float[Array, "components sides=2 cells"]
    """The probes lie within so much of the middle."""
    excess: Float[Array, "components sides=2 cells"]
    """By how much the eighth difference fails to fall far below the fourth ones."""

    @property
    def is_searched(self) -> bool:
        return self.middle.shape[-1] > _A_FEW.size

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The distances at which the cells start and stop."""
        edges = _SEARCHED[0] if self.is_searched else np.r_[_A_FEW, _A_FEW[-1]]
        return edges[:-1], edges[1:]

    @property
    def is_even(self) -> np.ndarray:
        """Where the probes lie close enough together for their differences to mean something."""
        return (self.bounds[1] <= _FAR[0]) & self.is_searched


def summary(values: Float[Array, "components probes sides=2 cells"]) -> Cells:
    if values.shape[1] == 1:
        return Cells(values[:, 0], *[jnp.zeros_like(values[:, 0])] * 2)
    rows = [*(values[:, n, :, :-1] for n in range(_CELL)), values[:, 0, :, 1:]]
    low, high = (functools.reduce(f, rows) for f in (jnp.minimum, jnp.maximum))

    def fourth(a: list[Array]) -> Array:
        return a[0] + a[4] - 4 * (a[1] + a[3]) + 6 * a[2]

    fourths, eps = [fourth(rows[n:]) for n in range(5)], jnp.finfo(values.dtype).eps
    smooth = np.where(_SEARCHED[0, :-1] < NEAR, _SMOOTH_NEAR, _SMOOTH_BEYOND).astype(values.dtype)
    allowed = smooth * (abs(fourths[0]) + abs(fourths[4])) + PROBE_ROUNDING * eps * abs(rows[4])
    return fuse(Cells((high + low) / 2, (high - low) / 2, abs(fourth(fourths)) - allowed))
