"""From the flux to the baryon asymmetry."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..checks import FINITE, NON_NEGATIVE, POSITIVE, working_dtype
from .chiral_flux import Flux
from .verbs import as_array

OBSERVED = 8.7e-11
"""n_B/s in our universe."""


def baryon_asymmetry(
    flux: Flux | ArrayLike,
    *,
    transport_time: ArrayLike = 100.0,
    charge_difference: ArrayLike = -0.5,
    sphaleron_rate: ArrayLike = 1e-6,
    g_star: ArrayLike = 100.0,
    model_factor: ArrayLike = 1.0,
) -> Float[Array, "*shape"]:
    """The paper's order-of-magnitude estimate of n_B/s. The arguments broadcast.

    n_B/s = 𝒩 · 100/(π² g*) · κα_W⁴ · φ (Q_L − Q_R) · τT

    Args:
        flux: φ, the result of `flux` or its value.
        transport_time: τT, how long a reflected fermion stays ahead of the wall, in units of 1/T.
            The paper expects 10 to 1000.
        charge_difference: Q_L − Q_R. The default is the top quark's hypercharges, 1/6 − 2/3. A
            bottom quark or a tau has +1/2.
        sphaleron_rate: κα_W⁴.
        g_star: the relativistic degrees of freedom.
        model_factor: 𝒩.
    """
    if isinstance(flux, Flux):  # It may hold mpmath's digits, of which an estimate needs none.
        flux = flux.value if isinstance(flux.value, Array) else np.asarray(flux.value, float)
    factors = {
        "flux": (flux, FINITE),
        "transport_time": (transport_time, NON_NEGATIVE),
        "charge_difference": (charge_difference, FINITE),
        "sphaleron_rate": (sphaleron_rate, NON_NEGATIVE),
        "model_factor": (model_factor, FINITE),
        "g_star": (g_star, POSITIVE),
    }
    dtype = working_dtype(*(value for value, _ in factors.values()))
    arrays = [as_array(name, *pair, dtype) for name, pair in factors.items()]
    valid = True
    for array, (_, domain) in zip(arrays, factors.values(), strict=True):
        valid = valid & domain.holds(array)
    return jnp.where(valid, 100 / math.pi**2 * math.prod(arrays[:-1]) / arrays[-1], jnp.nan)
