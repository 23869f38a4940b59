"""The paper's perturbative method."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .. import checks
from ..checks import NON_NEGATIVE
from ..solver import Survey, Tolerance, abs2, reflect
from ..walls.base import Wall
from .inputs import as_arrays, evaluate, kinematics
from .scattering import ATOL, RTOL


def first_order(wall: Wall, energy: ArrayLike, mass: ArrayLike) -> Float[Array, "*shape"]:
    """ΔR to first order in the wall's imaginary part g, about the real wall |m|.

    Where the real wall cannot be solved accurately the result is NaN, with a warning.
    """
    arrays, _ = as_arrays(energy=(energy, NON_NEGATIVE), mass=(mass, NON_NEGATIVE))
    result, failed = evaluate(_first_order, wall, arrays, (energy, mass))
    if not checks.is_traced(failed) and (count := np.sum(np.asarray(failed))):
        warnings.warn(f"first_order did not converge at {count} points.", stacklevel=2)
    return result


def _first_order(wall: Wall, survey: Survey, energy: Array, mass: Array) -> tuple[Array, Array]:
    points, valid, is_open = kinematics(energy, mass, wall.width, survey.sound)
    rtol, atol = (default[energy.dtype != jnp.float64] for default in (RTOL, ATOL))
    tolerance = Tolerance(jnp.full_like(points.k, rtol), jnp.full_like(points.k, atol))

    def delta_r(share: Array) -> tuple[Array, Array]:
        def nearly_real(m: Array) -> Array:
            square = abs2(m)
            modulus = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
            return lax.complex(modulus, share * m.imag)

        result = reflect(survey.reshaped(nearly_real), points, tolerance)
        return result.reflected[0] - result.reflected[1], result.error

    _, slope, error = jax.jvp(delta_r, (jnp.zeros(()),), (jnp.ones(()),), has_aux=True)
    failed = is_open & ~(error <= 100 * atol)
    return jnp.where(valid & ~failed, jnp.where(is_open, slope, 0), jnp.nan), failed
