"""How weak sphalerons turn the left-handed excess into baryons:

n_B/s = −405/(4π² v γ g*) ∫ dζ μ_L Γ_ws exp(−45/(4 v γ) ∫^ζ Γ_ws).
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..engine.fusion import once
from .rates import Rates
from .thermal import gauss, product

_DEGREES_OF_FREEDOM = 106.75
_NODES = 5


def rate(higgs: Array, rates: Rates) -> Array:
    """Γ_ws."""
    beyond = jnp.maximum(higgs - _corner(rates), 0)
    return rates.weak_sphaleron * jnp.exp(-rates.sphaleron_exponent * beyond)


def washout(v: Array) -> Array:
    """The inverse length over which baryons are lost, per unit of Γ_ws."""
    return 45 / 4 * jnp.sqrt(1 - v**2) / v


def weights(
    higgs: Float[Array, "cells 3"], length: Float[Array, " cells"], v: Array, rates: Rates
) -> tuple[Float[Array, "cells 3"], Float[Array, " cells"]]:
    """The weights in n_B/s of μ_L at a cell's start, middle and end, and the cell's washout.

    The weights lack the washout behind their cell. That leaves out the rate deep in the broken
    phase, however small, whose integral to infinity would erase everything.
    """
    # Γ_ws has a corner, at which each cell is cut in two.
    start, middle, end = lax.stop_gradient(higgs - _corner(rates)).T
    crossed = start * end < 0
    cut = jnp.where(crossed, start / jnp.where(crossed, start - end, 1), 0.5)
    bend = 2 * (start + end) - 4 * middle
    for _ in range(2):
        miss = start + cut * (end - start + bend * (cut - 1))
        newton = jnp.clip(cut - miss / (end - start + bend * (2 * cut - 1)), 0, 1)
        cut = once(jnp.where(crossed & jnp.isfinite(newton), newton, cut))

    nodes, shares = gauss(_NODES)
    second = np.repeat([0.0, 1.0], _NODES)[:, None]
    part = second + (1 - 2 * second) * cut
    t = second * cut + part * np.tile(nodes, 2)[:, None]
    basis = jnp.stack([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)])
    local = rate(jnp.sum(basis * higgs.T[:, None], axis=0), rates)
    step = washout(v) * part * length
    lost = product(_to_the_end(), step * (local - rate(higgs[-1, -1], rates)))
    made = np.tile(shares, 2)[:, None] * step * local * jnp.exp(-lost[1:])
    return -9 / (math.pi**2 * _DEGREES_OF_FREEDOM) * jnp.sum(basis * made, axis=1).T, lost[0]


def _corner(rates: Rates) -> Array:
    """The h at which Γ_ws begins to fall."""
    return jnp.log(rates.sphaleron_prefactor / rates.weak_sphaleron) / rates.sphaleron_exponent


def _to_the_end() -> np.ndarray:
    """From values at the nodes of both parts to integrals from the start, and from each node."""
    nodes, shares = gauss(_NODES)
    powers = np.arange(1, _NODES + 1)
    own = (1 - nodes[:, None] ** powers) / powers @ np.linalg.inv(nodes[:, None] ** (powers - 1))
    whole = np.tile(shares, (_NODES, 1))
    return np.block([[shares, shares], [own, whole], [0 * whole, own]])
