"""A fit's data, and the wall that it found."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..observables.scattering import scatter
from ..walls.outline import outline
from . import style
from .curves import DELTA_R
from .profile import plot_wall

if TYPE_CHECKING:
    from ..fitting.least_squares import Fit
    from ..readers.measurements import Measurements

_MARKERS = "osD^vP"


def plot_fitted_wall(fit: "Fit", *, ax: Axes | None = None) -> Axes:
    """The fitted modulus and phase, with their 1σ bands. The phase's is relative to z = +∞."""
    ax = plot_wall(fit.wall, ax=ax)
    if not np.isfinite(fit.covariance).all():
        ax.text(0.5, 0.93, "no band: not determined", ha="center", transform=ax.transAxes)
        return ax
    z, modulus, phase = outline(fit.wall)

    def relative(values: list) -> jax.Array:
        m = fit.wall.with_parameters(dict(zip(fit.errors, values, strict=True)))(z)
        return m / m[-1]

    values = [fit.wall.named_parameters()[name] for name in fit.errors]
    slopes = jnp.hstack(
        [part.reshape(len(z), -1) for part in jax.jit(jax.jacfwd(relative))(values)]
    )
    known = ~np.isnan(phase)
    # δm/m = δ|m|/|m| + i δθ
    slopes = np.asarray(slopes)[known] / np.asarray(relative(values))[known, None]
    for middle, slope, colour in (
        (modulus[known], slopes.real * modulus[known, None], style.BLUE),
        (phase[known], slopes.imag, style.VERMILION),
    ):
        error = np.sqrt(np.abs(np.sum((slope @ np.asarray(fit.covariance)) * slope, axis=1)))
        ax.fill_between(z[known], middle - error, middle + error, color=colour, alpha=0.25, lw=0)
    return ax


def fit_figure(fit: "Fit", data: "Measurements") -> Figure:
    """Data and fit over the residuals, beside the wall."""
    figure = style.figure(10, 4.4)
    panels = figure.subplot_mosaic("dw;rw", height_ratios=[3, 1])
    top, bottom = style.axes(panels["d"]), style.axes(panels["r"])
    residuals = data.delta_r - np.asarray(scatter(fit.wall, data.energy, data.mass).delta_r)
    residuals = residuals if data.sigma is None else residuals / data.sigma
    masses = np.unique(data.mass)
    few = len(masses) <= len(style.COLOURS)
    groups = [data.mass == mass for mass in masses] if few else [data.mass >= 0]
    for rows, colour, marker in zip(groups, style.COLOURS, _MARKERS, strict=False):
        energy, mass = data.energy[rows], data.mass[rows]
        marks = {"color": colour, "marker": marker, "markersize": 3, "linestyle": ""}
        sigma = None if data.sigma is None else data.sigma[rows]
        label = f"$m_0$ = {mass[0]:g} GeV" if few else "data"
        top.errorbar(energy, data.delta_r[rows], sigma, label=label, elinewidth=0.8, **marks)
        bottom.plot(energy, residuals[rows], **marks)
        if few:
            curve = np.linspace(energy.min(), energy.max(), 200)
            top.plot(curve, scatter(fit.wall, curve, mass[0]).delta_r, color=colour, linewidth=1)
        else:
            top.plot(energy, scatter(fit.wall, energy, mass).delta_r, "k+", label="fit")
    top.set(ylabel=DELTA_R)
    top.legend(frameon=False)
    top.sharex(bottom)
    top.tick_params(labelbottom=False)
    bottom.axhline(0, color="0.6", linewidth=0.8)
    bottom.set(
        xlabel="energy $E^*$ [GeV]", ylabel="data − fit" if data.sigma is None else "pull [σ]"
    )
    plot_fitted_wall(fit, ax=panels["w"])
    return figure
