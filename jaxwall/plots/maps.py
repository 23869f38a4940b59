"""Quantities over two axes."""

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..observables.chiral_flux import Flux
from ..observables.scattering import Scattering
from .curves import DELTA_R
from .style import axes, literal

# A contour moves by 0.04 decades at this relative error, which the eye just sees.
_NOISE = 0.1


def plot_flux_map(
    mass: ArrayLike,
    width: ArrayLike,
    flux: Flux,
    *,
    levels: ArrayLike | None = None,
    unit: str = "GeV",
    ax: Axes | None = None,
) -> Axes:
    """Contours of log₁₀ of the flux, which is indexed by width and then by mass.

    The sign shown is that of the largest flux. Grey marks where the error exceeds a tenth of the
    value, and hatching where the sign is the other one.
    """
    ax = axes(ax)
    mass, width = np.ravel(mass), np.ravel(width)
    value = _grid("flux", flux.value, width=width, mass=mass)
    resolved = np.asarray(flux.error) < _NOISE * np.abs(value)
    ax.set(xscale="log", yscale="log", facecolor="0.85")
    ax.set(xlim=(mass.min(), mass.max()), ylim=(width.min(), width.max()))
    unit = literal(unit)
    ax.set(xlabel=f"mass $m_0$ [{unit}]", ylabel=f"wall width $1/a$ [{unit}$^{{-1}}$]")
    if not resolved.any():
        ax.text(0.5, 0.5, "no flux above its error", ha="center", transform=ax.transAxes)
        return ax

    sign = np.sign(value[resolved][np.argmax(np.abs(value[resolved]))])
    height = np.ma.log10(np.ma.masked_where(~resolved, np.abs(value)))
    if levels is None:
        levels = MaxNLocator(12).tick_values(max(height.min(), height.max() - 8), height.max())
    levels = np.asarray(levels)
    filled = ax.contourf(mass, width, height, levels, cmap="viridis", extend="min")
    ax.contour(mass, width, height, levels, colors="white", linewidths=0.4, linestyles="solid")
    if (opposite := resolved & (sign * value < 0)).any():
        ax.contourf(mass, width, opposite, [0.5, 1.5], colors="none", hatches=["///"])
    label = rf"$\log_{{10}}[{'-' if sign < 0 else ''}F_Q\,/\,u T^3 (Q_L - Q_R)]$"
    ax.figure.colorbar(filled, ax=ax, label=label)
    return ax


def plot_delta_r_map(
    epsilon: ArrayLike, xi: ArrayLike, scattering: Scattering, *, ax: Axes | None = None
) -> Axes:
    """ΔR, which is indexed by ξ and then by ε. Grey marks points that did not converge."""
    ax = axes(ax)
    epsilon, xi = np.ravel(epsilon), np.ravel(xi)
    value = _grid("scattering", scattering.delta_r, xi=xi, epsilon=epsilon)
    value = np.ma.masked_where(~np.asarray(scattering.converged), value)
    limit = float(np.abs(value.filled(0)).max()) or 1.0
    image = ax.pcolormesh(epsilon, xi, value, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(image, ax=ax, label=DELTA_R)
    ax.set(xlabel=r"energy $\epsilon = E^*/a$", ylabel=r"mass $\xi = m_0/a$", facecolor="0.85")
    return ax


def _grid(name: str, values: ArrayLike, **axes: np.ndarray) -> np.ndarray:
    shape = tuple(axis.size for axis in axes.values())
    if np.shape(values) != shape:
        raise ValueError(
            f"{name} must be indexed by {' and '.join(axes)}, with shape {shape}, "
            f"got {np.shape(values)}."
        )
    return np.asarray(values)
