"""Two doublets with a softly broken Z₂ at one loop, on shell, in BSMPT's names. Units are GeV.

The defaults are BSMPT's CP-violating example.
"""

import jax.numpy as jnp
from jaxtyping import Array

from .. import checks
from .higgs_sector import STANDARD_MODEL, HiggsSector
from .loop import ARNOLD_ESPINOSA
from .model import KINDS, Kind
from .sector import Sector

Parameters = dict[str, Array]
DEFAULTS = {
    "L1": 3.29771,
    "L2": 0.274365,
    "L3": 4.71019,
    "L4": -2.23056,
    "re_L5": -2.43487,
    "im_L5": 0.124948,
    "re_m12sq": 2706.86,
    "tbeta": 4.64487,
    "Type": 1.0,
}
_TYPES = checks.Domain("1, 2, 3 or 4", lambda n: (n % 1 == 0) & (n >= 1) & (n <= 4))
# The loop makes an Im λ₆, though the tree has none.
_SHIFTED = "m11sq", "m22sq", "re_m12sq", "im_m12sq", "L1", "L2", "L3", "re_L5", "im_L5", "im_L6"


def tree(doublets: Array, _: Array, p: Parameters) -> Array:
    (a, b), c = jnp.sum((doublets.conj() * doublets).real, axis=1), jnp.vdot(*doublets)
    real, imaginary = c.real, c.imag
    value = p["m11sq"] * a + p["m22sq"] * b - 2 * (p["re_m12sq"] * real - p["im_m12sq"] * imaginary)
    value += (p["L1"] * a**2 + p["L2"] * b**2) / 2 + p["L3"] * a * b
    value += (p["L4"] + p["re_L5"]) * real**2 + (p["L4"] - p["re_L5"]) * imaginary**2
    return value - 2 * (p["im_L5"] * real + p["im_L6"] * a) * imaginary


def vacuum(p: Parameters) -> list[Array]:
    v1 = STANDARD_MODEL["v"] / jnp.hypot(1, p["tbeta"])
    return [v1, v1 * p["tbeta"]]


def completed(p: Parameters) -> Parameters:
    """With the couplings that the vacuum fixes."""
    (v1, v2), mixed = vacuum(p), p["L3"] + p["L4"] + p["re_L5"]
    return p | {
        "m11sq": p["re_m12sq"] * v2 / v1 - (p["L1"] * v1**2 + mixed * v2**2) / 2,
        "m22sq": p["re_m12sq"] * v1 / v2 - (p["L2"] * v2**2 + mixed * v1**2) / 2,
        "im_m12sq": p["im_L5"] * v1 * v2 / 2,
        "im_L6": jnp.zeros(()),
    }


def bottom(p: Parameters) -> Array:
    """Its doublet: the second in the Yukawa types 1 and 3, and the first in 2 and 4."""
    return jnp.where(_TYPES.holds(p["Type"]), p["Type"] % 2, jnp.nan)


def model(params: Parameters) -> HiggsSector:
    if not params["Type"].ndim:
        checks.real("Type", params["Type"], _TYPES)
    settings = {"vacuum": vacuum, "top": 1, "bottom": bottom, "scale": STANDARD_MODEL["v"]}
    sector = Sector(2, 0, ARNOLD_ESPINOSA)
    return HiggsSector(sector, tree, params, STANDARD_MODEL | settings, _SHIFTED, None, completed)


KINDS["two-doublets-one-loop"] = Kind(model, DEFAULTS)
