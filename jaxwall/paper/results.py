"""The calculations behind the paper's table and figures."""

import math
from typing import NamedTuple

import jax
import numpy as np

from ..models.catalogue import named_wall
from ..observables.chiral_flux import Flux, flux
from ..observables.perturbation import first_order
from ..observables.scattering import Scattering, scatter
from ..observables.tracing import trace
from ..walls.base import Wall
from ..walls.kink import Kink
from .published import TABLE_1

TEMPERATURE, VELOCITY = 100.0, 0.1
MASSES, WIDTHS = np.geomspace(5, 500, 96), np.geomspace(5e-4, 3e-2, 96)
EPSILONS, XIS = np.linspace(0, 3, 600), np.linspace(0, 3, 600)

FIGURE_3_XI = 0.4
FIGURE_3_EPSILONS = FIGURE_3_XI + np.linspace(0, 1, 128) ** 3


class Table1(NamedTuple):
    y: np.ndarray
    ours: np.ndarray
    """R_L→R, T_L→L + T_L→R and their sum, by row."""
    published: np.ndarray


class Comparison(NamedTuple):
    numerical: np.ndarray
    perturbative: np.ndarray

    def gap(self) -> float:
        """The largest difference, as a share of the largest ΔR."""
        return np.abs(self.numerical - self.perturbative).max() / np.abs(self.numerical).max()


def table_1() -> Table1:
    y, *published = np.transpose(TABLE_1)
    found = jax.device_get(trace(Kink(-math.pi), 1.2, 1.0, y))
    passed = found.t_ll + found.t_lr
    return Table1(y, np.c_[found.r_lr, passed, found.r_lr + passed], np.transpose(published))


def delta_r_map() -> Scattering:
    return scatter(Kink(-math.pi), EPSILONS, XIS[:, None], atol=1e-6, rtol=0)


def flux_map(wall: Wall) -> Flux:
    """Over WIDTHS and MASSES, for a wall of width 1: only m₀·width and T·width enter."""
    widths = WIDTHS[:, None]
    return jax.device_get(flux(wall, MASSES * widths, TEMPERATURE * widths, VELOCITY, rtol=1e-3))


def both_methods(wall: Wall) -> Comparison:
    numerical = scatter(wall, FIGURE_3_EPSILONS, FIGURE_3_XI).delta_r
    return Comparison(
        *jax.device_get((numerical, first_order(wall, FIGURE_3_EPSILONS, FIGURE_3_XI)))
    )


def cases() -> dict[str, Wall]:
    return {"i": Kink(-1.0), "ii": named_wall("case-ii"), "iii": named_wall("case-iii")}
