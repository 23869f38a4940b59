"""Reflection and transmission coefficients."""

from typing import Any

import diffrax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..checks import NON_NEGATIVE
from ..models.potential import mass_on
from ..results import Result
from ..solver import Survey, Tolerance, check_solver, difference, reflect, reflect_with
from ..walls.base import Wall
from .inputs import as_arrays, evaluate, kinematics, tolerance_array

# In double and in single precision.
RTOL = 9e-10, 1e-4
ATOL = 1e-10, 1e-4


class Scattering(Result):
    """The coefficients of a fermion that arrives from the symmetric phase.

    `r_rl` is R_R→L, and so on. One T alone may be negative or above 1: only `t_ll + t_lr` and
    `t_rr + t_rl` are probabilities.
    """

    r_rl: Float[Array, "*shape"]
    r_lr: Float[Array, "*shape"]
    delta_r: Float[Array, "*shape"]
    """R_R→L − R_L→R."""
    t_ll: Float[Array, "*shape"]
    t_lr: Float[Array, "*shape"]
    t_rr: Float[Array, "*shape"]
    t_rl: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    """Of `delta_r`: steps, tails and rounding together."""
    converged: Bool[Array, "*shape"]
    """Whether every coefficient is within atol + rtol·|value|."""


def scatter(
    wall: Wall,
    energy: ArrayLike,
    mass: ArrayLike,
    *,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    solver: diffrax.AbstractSolver | None = None,
) -> Scattering:
    """Scatter a fermion off a wall. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: the mass profile. Arrays among its parameters broadcast with `energy` and `mass`.
        energy: √(E² − p_T²), in the inverse of the unit of `wall.width`.
        mass: m₀, in the same unit. It broadcasts against `energy`.
        rtol: relative tolerance: by default 9e-10, or 1e-4 in float32.
        atol: absolute tolerance: by default 1e-10, or 1e-4 in float32.
        solver: an explicit Diffrax solver to use in place of our own, which is much faster.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    arrays, dtype = as_arrays(
        energy=(energy, NON_NEGATIVE), mass=(mass_on(wall, mass), NON_NEGATIVE)
    )
    arrays["rtol"] = tolerance_array("rtol", rtol, dtype, RTOL)
    arrays["atol"] = tolerance_array("atol", atol, dtype, ATOL)
    if solver is not None:
        tolerances = arrays["rtol"], arrays["atol"]
        loosest = (1.0 if checks.is_traced(a) else float(np.max(a)) for a in tolerances)
        check_solver(solver, *loosest)
    return evaluate(_scatter, wall, arrays, (energy, mass), solver)


def _scatter(
    wall: Wall, survey: Survey, energy: Array, mass: Array, rtol: Array, atol: Array, solver: Any
) -> Scattering:
    sound = survey.sound & NON_NEGATIVE.holds(rtol) & NON_NEGATIVE.holds(atol)
    points, valid, is_open = kinematics(energy, mass, wall.width, sound)
    if solver is None:
        reflection = reflect(survey, points, Tolerance(rtol, atol))
    else:
        reflection = reflect_with(solver, survey, points, Tolerance(rtol, atol))

    epsilon, xi, k = points
    massive = is_open & (xi > 0)
    reflected = jnp.where(massive, reflection.reflected, 1 - is_open)
    passed = jnp.where(massive, reflection.passed, is_open)
    # (ε − k)/2k, without the subtraction.
    flipped = xi / (epsilon + k) * xi / (2 * jnp.where(is_open, k, 1))
    return assemble(
        valid,
        r_rl=reflected[0],
        r_lr=reflected[1],
        delta_r=difference(reflected, passed),
        t_ll=passed[1] * (1 + flipped),
        t_lr=0 - passed[1] * flipped,
        t_rr=passed[0] * (1 + flipped),
        t_rl=0 - passed[0] * flipped,
        error=jnp.where(massive, reflection.error, 0),
        converged=reflection.converged | ~massive,
    )


def assemble(valid: Array, converged: Array, **fields: Array) -> Scattering:
    """The result, with NaN wherever the input was bad."""
    fields = {name: jnp.where(valid, value, jnp.nan) for name, value in fields.items()}
    return Scattering(**fields, converged=converged & jnp.isfinite(sum(fields.values())))
