"""The paper's perturbative method."""

import warnings

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .. import checks
from ..checks import NON_NEGATIVE
from ..solver.accuracy import Tolerance
from ..solver.reflect import reflect
from ..walls.base import Wall
from .inputs import as_arrays, kinematics, surveyed
from .scattering import ATOL, RTOL


def first_order(wall: Wall, energy: ArrayLike, mass: ArrayLike) -> Float[Array, "*shape"]:
    """ΔR to first order in the wall's imaginary part g, about the real wall |m|.

    Where the real wall cannot be solved accurately the result is NaN, with a warning.
    """
    (energies, masses), dtype = as_arrays(energy=(energy, NON_NEGATIVE), mass=(mass, NON_NEGATIVE))
    survey = surveyed(wall)
    points, valid, is_open = kinematics(energies, masses, wall.width, survey.sound)
    rtol, atol = (default[dtype != jnp.float64] for default in (RTOL, ATOL))
    tolerance = Tolerance(jnp.full_like(points.k, rtol), jnp.full_like(points.k, atol))

    def delta_r(series: Array) -> tuple[Array, Array]:
        result = reflect(survey._replace(series=series), points, tolerance)
        return result.reflected[0] - result.reflected[1], result.error

    imaginary = survey.series.at[0].set(0)
    _, slope, error = jax.jvp(delta_r, (survey.modulus_series(),), (imaginary,), has_aux=True)
    failed = is_open & ~(error <= 100 * atol)
    if not checks.is_traced(failed) and failed.any():
        warnings.warn(f"first_order did not converge at {failed.sum()} points.", stacklevel=2)
    result = jnp.where(valid & ~failed, jnp.where(is_open, slope, 0), jnp.nan)
    return result.reshape(checks.broadcast_shape(energy=energies, mass=masses))
