"""The probabilities between channels, against energy."""

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes

from ..observables.channels import SMatrix
from .style import COLOURS, axes, literal


def plot_probabilities(
    energy: ArrayLike,
    result: SMatrix,
    *,
    incoming: int = 0,
    sector: int = 0,
    unit: str = "GeV",
    ax: Axes | None = None,
) -> Axes:
    """Where the wave of one channel goes. Unconverged points are left out, and masses marked.

    Args:
        energy: those at which `s_matrix` gave `result`, for one wall and one mass.
        incoming: the channel, from 0 to 2N − 1.
        sector: 0 for M, and 1 for M†.
    """
    energy, probability = np.asarray(energy), np.asarray(result.probability)
    if energy.ndim > 1 or probability.shape[:-3] != energy.shape:
        raise ValueError(
            f"A plot needs one row of energies and their result, got shapes {energy.shape} and "
            f"{probability.shape[:-3]}."
        )
    count = probability.shape[-1]
    if incoming not in range(count) or sector not in (0, 1):
        raise ValueError(
            f"incoming must be 0 to {count - 1}, and sector 0 or 1. Got {incoming} and {sector}."
        )
    ax, order, flavours = axes(ax), np.argsort(energy.ravel()), count // 2
    shown = np.where(
        np.asarray(result.converged)[..., None], probability[..., sector, :, incoming], np.nan
    )
    for out, values in enumerate(shown.reshape(-1, count)[order].T):
        is_reflected = out // flavours == incoming // flavours
        ax.plot(
            energy.ravel()[order],
            values,
            "-" if is_reflected else "--",
            color=COLOURS[out % flavours],
            marker="o" if energy.size < 8 else None,
            label=f"{incoming} → {out}, {'reflected' if is_reflected else 'transmitted'}",
        )
    for mass in np.reshape(result.masses, (-1, count))[0]:
        if energy.min() <= mass <= energy.max():
            ax.axvline(mass, color="0.85", linewidth=0.8, zorder=0)
    ax.set(xlabel=f"energy $E^*$ [{literal(unit)}]", ylabel="probability")
    ax.legend(frameon=False, fontsize="small", ncols=1 + (flavours > 3))
    return ax
