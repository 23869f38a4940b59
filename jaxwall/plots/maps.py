"""Quantities over two axes."""

import numpy as np
from jaxtyping import ArrayLike
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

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
    value, and hatching where a flux within the levels has the other sign.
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
    signed = np.ma.masked_where(~resolved, sign * value)
    if levels is None:
        height = np.ma.log10(signed)
        lowest = max(height.min(), height.max() - 8)
        levels = np.array(MaxNLocator(12).tick_values(lowest, height.max()))
    # Contours of the flux itself stay smooth where its sign changes. Those of its logarithm do not.
    bounds = 10.0 ** np.asarray(levels)
    colours = colormaps["viridis"](np.linspace(0, 1, bounds.size))
    filled = ax.contourf(mass, width, signed, bounds, colors=colours, extend="min")
    ax.contour(mass, width, signed, bounds, colors="white", linewidths=0.4)
    key = [] if resolved.all() else [Patch(facecolor="0.85", edgecolor="k", label="not resolved")]
    if signed.min() < -bounds[0]:
        below = [2 * signed.min(), -bounds[0]]
        ax.contourf(mass, width, signed, below, colors="white", hatches=["////"])
        key.append(Patch(facecolor="white", edgecolor="k", hatch="////", label="opposite sign"))
    if key:
        ax.legend(handles=key, loc="lower left", fontsize="small", framealpha=0.95)
    label = rf"$\log_{{10}}[{'-' if sign < 0 else ''}F_Q\,/\,u T^3 (Q_L - Q_R)]$"
    exponent = FuncFormatter(lambda x, _: f"${np.log10(x):.3g}$")
    ax.figure.colorbar(filled, ax=ax, label=label, ticks=bounds[::2], format=exponent)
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
