"""Reflection off a domain wall beside its closed form, and the charginos' flux over M₂ and μ.

Usage: python examples/mass_matrices.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import colors, pyplot

import jaxwall as jw

COLOURS = "#0072B2", "#D55E00", "#009E73"
TEMPERATURE, VELOCITY = 100.0, 0.1


def closed_form(energy, mass):
    """R for m = mass · tanh z."""
    k = np.sqrt(energy**2 - mass**2)
    return np.sin(np.pi * mass) ** 2 / (np.sinh(np.pi * k) ** 2 + np.sin(np.pi * mass) ** 2)


def domain_wall(ax):
    wall, k = jw.named_wall("domain", ratio=-1), np.linspace(0.01, 1.5, 150)
    for mass, colour in zip((0.1, 0.5, 0.99), COLOURS, strict=True):
        energy = np.hypot(k, mass)
        found = jw.s_matrix(wall, energy[::6], mass).probability[:, 0, 0, 0]
        print(f"m·width = {mass}: off by {abs(found - closed_form(energy[::6], mass)).max():.0e}")
        ax.semilogy(k, closed_form(energy, mass), color=colour, label=f"$m$·width = {mass}")
        ax.plot(k[::6], found, "o", color=colour, markersize=4)
    ax.set(xlabel="momentum × width", ylabel="reflection probability")
    ax.set_title("Z₂ wall: s_matrix (dots) and the closed form (lines)", fontsize="medium")
    ax.legend(frameon=False)


def charginos(ax):
    m2 = np.linspace(150, 450, 16)
    mu = m2[:, None] + 10  # Among equal masses only the sum of the fluxes would mean anything.
    # A thin wall, which reflection needs, with tan β = 3 and m_W at ⟨h⟩ = 185 GeV.
    model = {"phase": 0.5, "w_mass": 60.0, "beta": np.arctan(3), "delta_beta": 0.01}
    walls = jw.named_wall("charginos", m2=m2, mu=mu, width=0.01, **model)
    flux = jw.flux(walls, 1.0, TEMPERATURE, VELOCITY, rtol=1e-3)
    print(f"{flux.converged.sum()} of {flux.converged.size} fluxes converged")
    # In front of the wall the channels are wino and higgsino, the lighter first.
    higgsino = np.where(mu < m2, flux.by_flavour[..., 0], flux.by_flavour[..., 1])
    shown = np.where(flux.converged, higgsino, np.nan)
    scale = colors.SymLogNorm(1e-7, vmin=-1e-4, vmax=1e-4)
    image = ax.pcolormesh(m2, mu[:, 0], shown, norm=scale, cmap="RdBu_r")
    ax.figure.colorbar(image, label=r"higgsino flux $/\,uT^3$")
    ax.set(xlabel="$M_2$ [GeV]", ylabel=r"$|\mu|$ [GeV]")
    ax.set_title(r"arg $\mu$ = 0.5, width = $1/T$, $T$ = 100 GeV, $u$ = 0.1", fontsize="medium")


if __name__ == "__main__":
    for draw in domain_wall, charginos:
        figure, ax = pyplot.subplots(figsize=(5.2, 3.8), layout="constrained")
        draw(ax)
        figure.savefig(Path(*sys.argv[1:2], f"{draw.__name__}.png"), dpi=150)
