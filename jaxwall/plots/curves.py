"""Quantities along one axis."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes

from ..observables.response import Sensitivity
from .style import BLUE, VERMILION, axes, literal

DELTA_R = r"$\Delta R = R_{R\to L} - R_{L\to R}$"


def plot_delta_r(
    energy: ArrayLike,
    delta_r: ArrayLike,
    *,
    error: ArrayLike | None = None,
    label: str | None = None,
    unit: str = "GeV",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """ΔR against energy, with a band for its `error`. Other arguments go to `Axes.plot`."""
    ax = axes(ax)
    energy, delta_r = (np.ravel(array) for array in np.broadcast_arrays(energy, delta_r))
    order = np.argsort(energy)
    style = {"color": BLUE, "marker": "o" if energy.size < 8 else None} | style
    ax.plot(energy[order], delta_r[order], label=label and literal(label), **style)
    if error is not None:
        low, high = ((delta_r + sign * np.ravel(error))[order] for sign in (-1, 1))
        ax.fill_between(energy[order], low, high, color=style["color"], alpha=0.25, linewidth=0)
    ax.set(xlabel=f"energy $E^*$ [{literal(unit)}]", ylabel=DELTA_R)
    if label:
        ax.legend(frameon=False)
    return ax


def plot_sensitivity(
    z: ArrayLike, sensitivity: Sensitivity, *, unit: str = "GeV", ax: Axes | None = None
) -> Axes:
    """The response of ΔR to the wall's modulus and phase. Unconverged points are left out."""
    ax = axes(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    for values, label, colour, dashes in (
        (sensitivity.modulus, r"modulus, $\delta\Delta R/\delta(|m|/m_0)$", BLUE, "-"),
        (sensitivity.phase, r"phase, $\delta\Delta R/\delta\theta$", VERMILION, "--"),
    ):
        values = np.where(sensitivity.converged, values, np.nan)
        ax.plot(np.asarray(z), values, dashes, color=colour, label=label)
    unit = literal(unit)
    ax.set(xlabel=f"$z$ [1/{unit}]", ylabel=f"response per unit length [{unit}]")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + (high - low) / 8)  # The curves fill the plot, so the key goes above.
    ax.legend(frameon=False, ncols=2, loc="upper center", fontsize="small")
    return ax
