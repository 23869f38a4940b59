"""A wall's modulus and phase."""

import numpy as np
from matplotlib.axes import Axes

from ..walls.base import Wall
from ..walls.outline import outline, spectrum
from ..walls.tabulated import Tabulated
from .style import BLUE, COLOURS, VERMILION, axes

# The picture ends where the wall is this close to its limits.
_VISIBLE = 1e-3


def plot_wall(wall: Wall, *, ax: Axes | None = None) -> Axes:
    """|m|/m₀ and the phase against z, with a table's samples on top. Of a matrix, the masses."""
    if isinstance(wall, Wall) and wall.flavours:
        return _masses(wall, ax)
    z, modulus, phase = outline(wall)
    ax = axes(ax)
    ax.axhline(0, color="0.85", linewidth=0.8)
    ax.plot(z, modulus, color=BLUE, linewidth=2.2, label=r"modulus $|m|/m_0$")
    ax.plot(z, phase, "--", color=VERMILION, linewidth=2.2, label=r"phase $\theta$ [rad]")
    known = ~np.isnan(phase)
    if isinstance(wall, Tabulated):
        at = np.asarray(wall.z)
        m = np.asarray(wall(at))
        # Each sample's phase goes on the sheet that the curve is on.
        curve = np.interp(at, z[known], phase[known], left=np.nan)
        # Many samples must not hide the curves.
        size = 4 if len(at) < 150 else 0.9
        marks = {"marker": "o", "linestyle": "", "markersize": size, "markeredgewidth": 0}
        ax.plot(at, np.abs(m), color="0.15", label="samples", **marks)
        ax.plot(at, curve + np.angle(m * np.exp(-1j * np.nan_to_num(curve))), color="0.15", **marks)
    unsettled = np.abs(modulus - 1) + np.abs(np.nan_to_num(phase - phase[-1])) > _VISIBLE
    ax.set(
        xlim=(z[np.argmax(modulus > _VISIBLE)], z[len(z) - 1 - np.argmax(unsettled[::-1])]),
        xlabel="$z$ [1/GeV]",
        ylabel=r"$|m|/m_0$,  $\theta$",
    )
    ax.legend(frameon=False)
    return ax


def _masses(wall: Wall, ax: Axes | None) -> Axes:
    z, masses = spectrum(wall)
    ax = axes(ax)
    for mass, colour in zip(masses.T, COLOURS, strict=False):
        ax.plot(z, mass, color=colour, linewidth=2.2)
    ax.set(xlabel="$z$ [1/GeV]", ylabel="masses: the singular values of $M$", ylim=(0, None))
    return ax
