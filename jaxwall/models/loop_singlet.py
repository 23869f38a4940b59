"""WallGo's singlet model: one loop in the Landau gauge, with no counterterms and no daisies."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array

from . import real_singlet
from .model import KINDS, Kind, Model
from .one_loop import one_loop
from .real_singlet import Parameters, today, top_mass

_VEV, _HIGGS, _SINGLET = 246.0, 125.0, 120.0
DEFAULTS = {
    "lambda_hs": 0.9,
    "lambda_s": 1.0,
    "mu2_s": 0.9 * _VEV**2 / 2 - _SINGLET**2,
    "cutoff": 500.0,
    "lambda_h": _HIGGS**2 / (2 * _VEV**2),
    "mu2_h": _HIGGS**2 / 2,
}


def tree(fields: Array, p: Parameters) -> Array:
    return real_singlet.potential(fields, p | {"temperature": jnp.zeros(()), "c_sm": jnp.zeros(())})


def goldstones(fields: Array, p: Parameters) -> Array:
    return p["lambda_h"] * fields[0] ** 2 + p["lambda_hs"] * fields[1] ** 2 / 2 - p["mu2_h"]


def scalars(fields: Array, p: Parameters) -> Array:
    h, s = fields
    first = goldstones(fields, p) + 2 * p["lambda_h"] * h**2
    second = 3 * p["lambda_s"] * s**2 + p["lambda_hs"] * h**2 / 2 - p["mu2_s"]
    split = jnp.hypot((first - second) / 2, p["lambda_hs"] * h * s)
    return (first + second) / 2 + jnp.stack([split, -split])


potential = one_loop(
    tree,
    [
        ("scalar", 1, scalars),
        ("scalar", 3, goldstones),
        ("gauge", 6, lambda fields, _: (80.379 * fields[0] / _VEV) ** 2),
        ("gauge", 3, lambda fields, _: (91.1876 * fields[0] / _VEV) ** 2),
        ("fermion", 12, lambda fields, _: (173.0 * fields[0] / _VEV) ** 2),
    ],
    scale=_HIGGS,
)
KINDS["real-singlet-one-loop"] = Kind(
    partial(Model, potential, vacuum=today, mass=top_mass, degrees=83.25), DEFAULTS
)
