"""The Standard Model with a real singlet s, in the high-temperature expansion. Units are GeV.

The singlet makes the transition strong, and violates CP through a top coupling of dimension five,
as in Espinosa, Gripaios, Konstandin and Riva, arXiv:1110.2876. Here m = 0.7 h (1 + i s/cutoff).
To write a model of your own, copy this file.
"""

from functools import partial
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..checks import parameters
from .model import KINDS, Kind, Model, defaults_of
from .potential import PotentialWall

Parameters = dict[str, Array]


def squared_masses(p: Parameters) -> tuple[Array, Array]:
    """Those of h and s at the origin."""
    c_h = p["c_sm"] + p["lambda_h"] / 2 + p["lambda_hs"] / 24
    c_s = p["lambda_s"] / 4 + p["lambda_hs"] / 6
    return c_h * p["temperature"] ** 2 - p["mu2_h"], c_s * p["temperature"] ** 2 - p["mu2_s"]


def potential(fields: Array, p: Parameters) -> Array:
    (h2, s2), (m2_h, m2_s) = fields**2, squared_masses(p)
    quartic = p["lambda_h"] * h2**2 + p["lambda_s"] * s2**2 + p["lambda_hs"] * h2 * s2
    return (m2_h * h2 + m2_s * s2) / 2 + quartic / 4


def top_mass(fields: Array, p: Parameters) -> Array:
    h, s = fields
    return 0.7 * h * (1 + 1j * (s / p["cutoff"]))


def symmetric(p: Parameters) -> list[ArrayLike]:
    return [0.0, jnp.sqrt(jnp.maximum(-squared_masses(p)[1] / p["lambda_s"], 0))]


def broken(p: Parameters) -> list[ArrayLike]:
    return [jnp.sqrt(jnp.maximum(-squared_masses(p)[0] / p["lambda_h"], 0)), 0.0]


class RealSinglet(PotentialWall):
    """V = (c_h T² − μ_h²) h²/2 + λ_h h⁴/4 + (c_s T² − μ_s²) s²/2 + λ_s s⁴/4 + λ_hs h² s²/4.

    `c_sm` is the gauge bosons' and the top's part of c_h. Its default, 0.328, makes c_h = 0.43;
    (3g² + g'²)/16 + y_t²/4 with the measured couplings is 0.335. The other defaults are the tree
    couplings of WallGo's singlet example. That model is one-loop, so its walls differ from these.
    """

    kind: ClassVar = "real-singlet"
    positive: ClassVar = ("temperature", "lambda_s", "lambda_h")

    def __init__(
        self,
        temperature: ArrayLike,
        lambda_hs: ArrayLike = 0.9,
        lambda_s: ArrayLike = 1.0,
        mu2_s: ArrayLike = 12832.0,
        cutoff: ArrayLike = 500.0,
        lambda_h: ArrayLike = 0.129,
        mu2_h: ArrayLike = 7812.0,
        c_sm: ArrayLike = 0.328,
    ) -> None:
        given = {"temperature": temperature, "cutoff": cutoff, "lambda_hs": lambda_hs}
        given |= {"lambda_s": lambda_s, "mu2_s": mu2_s}
        given |= {"lambda_h": lambda_h, "mu2_h": mu2_h, "c_sm": c_sm}
        super().__init__(
            potential, parameters(**given), symmetric=symmetric, broken=broken, mass=top_mass
        )


def today(p: Parameters) -> list[ArrayLike]:
    return [jnp.sqrt(abs(p["mu2_h"] / p["lambda_h"])), 0.0]


KINDS["real-singlet"] = Kind(
    partial(Model, potential, vacuum=today, mass=top_mass, degrees=107.75), defaults_of(RealSinglet)
)
