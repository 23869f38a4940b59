"""From a two-field potential to the chiral flux, through CosmoTransitions.

It needs pip install cosmoTransitions.
"""

import numpy as np
from cosmoTransitions import pathDeformation

import jaxwall as jw

V, W = 200.0, 150.0  # GeV: the Higgs inside the bubble, the singlet outside
QUARTIC, PORTAL, BIAS = 4e7, 6e7, 2e6  # GeV⁴


def potential(fields):
    """A valley between the vacua (V, 0) and (0, W), tilted so that the first is the lower."""
    h2, s2 = (fields[..., 0] / V) ** 2, (fields[..., 1] / W) ** 2
    return QUARTIC * (h2 + s2 - 1) ** 2 + PORTAL * h2 * s2 + BIAS * h2 * (h2 - 2)


def gradient(fields):
    h2, s2 = (fields[..., 0] / V) ** 2, (fields[..., 1] / W) ** 2
    ring = 2 * QUARTIC * (h2 + s2 - 1)
    slopes = np.stack([ring + PORTAL * s2 + 2 * BIAS * (h2 - 1), ring + PORTAL * h2], axis=-1)
    return 2 * fields / np.array([V, W]) ** 2 * slopes


def tunnel():
    path = [[V, 0.0], [0.6 * V, 0.6 * W], [0.0, W]]
    quiet = {"verbose": False}
    return pathDeformation.fullTunneling(path, potential, gradient, deformation_deform_params=quiet)


def mass(fields):
    """Any model works: this says how the fermion's mass depends on its fields."""
    return fields[:, 0] * (1 + 1j * fields[:, 1] / 500)


def flux(wall):
    return jw.flux(wall, mass=20.0, temperature=100.0, velocity=0.3).value


if __name__ == "__main__":
    wall = jw.from_cosmotransitions(tunnel(), mass=mass)
    print(f"flux {flux(wall):.4e} ± {jw.table_error(wall, flux):.1e} (table)")
