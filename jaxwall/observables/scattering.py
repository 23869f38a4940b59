"""Reflection and transmission coefficients."""

from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..checks import NON_NEGATIVE
from ..solver.accuracy import Tolerance, difference
from ..solver.explicit import reflect_with
from ..solver.reflect import Reflection, reflect
from ..solver.survey import Survey
from ..walls.base import Wall
from .inputs import Kinematics, as_arrays, kinematics, surveyed, tolerance_array

# In double and in single precision.
RTOL = 9e-10, 1e-4
ATOL = 1e-10, 1e-4


class Scattering(eqx.Module):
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
        wall: the mass profile.
        energy: √(E² − p_T²), in the inverse of the unit of `wall.width`.
        mass: m₀, in the same unit. It broadcasts against `energy`.
        rtol: relative tolerance: by default 9e-10, or 1e-4 in float32.
        atol: absolute tolerance: by default 1e-10, or 1e-4 in float32.
        solver: an explicit Diffrax solver to use in place of the much faster Magnus method.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    (energy, mass), dtype = as_arrays(energy=(energy, NON_NEGATIVE), mass=(mass, NON_NEGATIVE))
    rtol, atol = (
        tolerance_array("rtol", rtol, dtype, RTOL),
        tolerance_array("atol", atol, dtype, ATOL),
    )
    shape = checks.broadcast_shape(energy=energy, mass=mass, rtol=rtol, atol=atol)
    explicit = isinstance(solver, diffrax.AbstractSolver)
    if solver is not None and (not explicit or isinstance(solver, diffrax.AbstractImplicitSolver)):
        raise ValueError(
            f"solver must be an explicit Diffrax solver, such as diffrax.Dopri8(), got {solver!r}."
        )

    survey = surveyed(wall)
    inputs, tolerance = _flatten(energy, mass, wall.width, survey.sound, rtol, atol, shape)
    if solver is None:
        reflection = reflect(survey, inputs.points, tolerance)
    else:
        reflection = _reflect_with(solver, wall, survey, inputs, tolerance)
    return _coefficients(inputs, reflection, shape)


@eqx.filter_jit
def _flatten(
    energy: Any, mass: Any, width: Array, sound: Array, rtol: Any, atol: Any, shape: tuple[int, ...]
) -> tuple[Kinematics, Tolerance]:
    energy, mass, rtol, atol = (
        jnp.broadcast_to(a, shape).ravel() for a in (energy, mass, rtol, atol)
    )
    sound &= NON_NEGATIVE.holds(rtol) & NON_NEGATIVE.holds(atol)
    return kinematics(energy, mass, width, sound), Tolerance(rtol, atol)


@eqx.filter_jit
def _reflect_with(
    solver: Any, wall: Wall, survey: Survey, inputs: Kinematics, tolerance: Tolerance
) -> Reflection:
    return reflect_with(solver, wall.prepared_shape(), survey, inputs.points, tolerance)


@eqx.filter_jit
def _coefficients(inputs: Kinematics, reflection: Reflection, shape: tuple[int, ...]) -> Scattering:
    (epsilon, xi, k), _, is_open = inputs
    massive = is_open & (xi > 0)
    reflected = jnp.where(massive, reflection.reflected, 1 - is_open)
    passed = jnp.where(massive, reflection.passed, is_open)
    # (ε − k)/2k, without the subtraction.
    flipped = xi / (epsilon + k) * xi / (2 * jnp.where(is_open, k, 1))
    return assemble(
        inputs.valid,
        shape,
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


def assemble(valid: Array, shape: tuple[int, ...], converged: Array, **fields: Array) -> Scattering:
    """The result in the caller's shape, with NaN wherever the input was bad."""
    fields = {name: jnp.where(valid, value, jnp.nan) for name, value in fields.items()}
    converged &= jnp.isfinite(sum(fields.values()))
    fields = {name: value.reshape(shape) for name, value in fields.items()}
    return Scattering(**fields, converged=converged.reshape(shape))
