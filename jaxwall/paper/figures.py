"""The paper's figures, drawn from our results."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..observables.chiral_flux import Flux
from ..observables.scattering import Scattering
from ..plots import style
from ..plots.curves import plot_delta_r
from ..plots.maps import plot_delta_r_map, plot_flux_map
from ..walls.base import Wall
from . import results
from .results import Comparison

_TITLES = {
    "i": r"case (i): kink, $\Delta\theta = -1$",
    "ii": "case (ii), reconstructed",
    "iii": "case (iii), reconstructed",
}


def delta_r_figure(scattering: Scattering) -> Figure:
    figure, ax = _panel(r"kink, $\Delta\theta = -\pi$")
    plot_delta_r_map(results.EPSILONS, results.XIS, scattering, ax=ax)
    ax.text(0.3, 2.5, "total reflection", color="0.35")
    return figure


def flux_figures(fluxes: dict[str, Flux]) -> Iterator[Figure]:
    """On one colour scale, down from the largest flux of all."""
    top = np.ceil(2 * np.log10(max(np.abs(flux.value).max() for flux in fluxes.values()))) / 2
    conditions = f"$u$ = {results.VELOCITY:g}, $T$ = {results.TEMPERATURE:g} GeV"
    for case, flux in fluxes.items():
        figure, ax = _panel(f"{_TITLES[case]}; {conditions}")
        plot_flux_map(
            results.MASSES, results.WIDTHS, flux, levels=np.linspace(top - 6, top, 13), ax=ax
        )
        yield figure


def methods_figure(methods: Comparison) -> Figure:
    figure, ax = _panel(rf"{_TITLES['iii']}; $\xi$ = {results.FIGURE_3_XI}, $m_0$ = 1")
    energy = results.FIGURE_3_EPSILONS / results.FIGURE_3_XI
    plot_delta_r(energy, methods.numerical, label="numerical", ax=ax)
    plot_delta_r(
        energy, methods.perturbative, label="perturbative", ax=ax, color=style.VERMILION, ls="--"
    )
    ax.set(xlabel="energy $E^*/m_0$", xlim=(0.95, energy[-1]), ylim=(0, None))
    return figure


def profiles_figure(walls: dict[str, Wall]) -> Figure:
    figure, x = style.figure(9, 3.1), np.linspace(-4, 4, 201)
    panels = figure.subplots(1, len(walls), sharey=True)
    for ax, (case, wall) in zip(map(style.axes, panels), walls.items(), strict=True):
        values = np.asarray(wall(np.append(x, 40)))
        m = values[:-1] / values[-1]
        ax.axhline(0, color="0.85", linewidth=0.8)
        ax.plot(x, m.real, color=style.BLUE, label="$f$")
        ax.plot(x, m.imag, "--", color=style.VERMILION, label="$g$")
        ax.plot(x, np.angle(m), ":", color=style.GREEN, label=r"$\theta - \theta_0$ [rad]")
        ax.set(xlabel="$x = az$", xlim=(-4, 4))
        ax.set_title(_TITLES[case], fontsize="medium")
    panels[0].set_ylabel(r"$f + ig = m(z)\,/\,m(+\infty)$")
    panels[-1].legend(frameon=False, loc="lower right")
    return figure


def _panel(title: str) -> tuple[Figure, Axes]:
    figure = style.figure()
    ax = figure.add_subplot()
    ax.set_title(title, fontsize="medium")
    return figure, ax
