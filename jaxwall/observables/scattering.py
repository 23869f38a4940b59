"""Reflection and transmission coefficients."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..checks import NON_NEGATIVE
from ..engine import arrays
from ..engine.pieces import Sizes
from ..profile import Profile
from ..results import Result
from ..scattering.accuracy import Reflection, Tolerance, difference, rounded_up
from ..scattering.field import Point
from ..scattering.refinement import difficulty, reflect
from ..scattering.response import replayed
from ..walls.base import Wall
from .attempts import Observable
from .inputs import (
    Kinematics,
    as_arrays,
    evaluate,
    kinematics,
    not_a_number,
    tolerance_array,
    where_there_is_a_wall,
)

if TYPE_CHECKING:
    import diffrax

_MANY = 4096  # So many points on one wall repay the compilation of a wider tile.
_SAMPLED = 0.1  # of the tolerance, for a panel. A wave feels a small part of what that misses.
_TYPICAL = 0.01  # For the first turn, rtol counts as that of a coefficient of this size.
COEFFICIENTS = "r_rl", "r_lr", "delta_r", "t_ll", "t_lr", "t_rr", "t_rl"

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


# Equinox's constructor would take a tenth of a small call.
_RESULT: Any = jax.tree.structure(Scattering(*np.zeros((len(COEFFICIENTS) + 2, 0))))  # pyright: ignore[reportArgumentType]


def scatter(
    wall: Wall,
    energy: ArrayLike,
    mass: ArrayLike,
    *,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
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
    points, dtype = as_arrays(
        energy=(energy, NON_NEGATIVE), mass=(where_there_is_a_wall(wall, mass), NON_NEGATIVE)
    )
    points["rtol"] = tolerance_array("rtol", rtol, dtype, RTOL)
    points["atol"] = tolerance_array("atol", atol, dtype, ATOL)
    observable = _Scatter()
    if solver is not None:
        from ..scattering.explicit import check_solver

        tolerances = points["rtol"], points["atol"]
        loosest = (1.0 if checks.is_traced(a) else float(np.max(a)) for a in tolerances)
        check_solver(solver, *loosest)
        observable = _WithSolver(solver)
    values, (error, converged, _) = evaluate(observable, wall, points)
    return _RESULT.unflatten([*values, error, converged])


@dataclasses.dataclass(frozen=True)
class _Scatter(Observable):
    @property
    def sizes(self) -> Sizes:
        # Among more walls, sorting finds each tile more alike.
        return super().sizes._replace(rows=(32, 256, 1024))

    def goal(self, points: Any) -> Any:
        rtol, atol = points[2:]
        return _SAMPLED * (atol + _TYPICAL * rtol)

    def tile(self, wanted: Any) -> int:
        return self.sizes.tile * (4 if wanted.shape[1] >= _MANY else 1)

    def effort(self, profile: Profile, points: Any) -> Any:
        epsilon, xi = (a * arrays.asarray(profile.width)[:, None] for a in points[:2])
        k = arrays.sqrt(epsilon**2 - xi**2)
        return difficulty(Point(epsilon, xi, k), arrays.exp(-2 * k) * xi / epsilon + 1e-4)

    def failed(self, points: Any) -> tuple[Any, Any]:
        nan = not_a_number(points)
        return (nan,) * len(COEFFICIENTS), (nan, np.False_, np.int32(-1))

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        energy, mass, rtol, atol = points
        wanted &= NON_NEGATIVE.holds(rtol) & NON_NEGATIVE.holds(atol)
        inputs = kinematics(energy, mass, profile.width, wanted)
        found = self.reflect(profile, inputs.points, Tolerance(rtol, atol))
        values, massive = _coefficients(inputs, *found[:2]), inputs.points.xi > 0
        error = jnp.where(inputs.valid, jnp.where(massive, rounded_up(found.error), 0), jnp.nan)
        converged = (found.converged | ~massive) & jnp.isfinite(sum(values) + error)
        return values, (error, converged, found.level), massive & found.is_coarse

    def reflect(self, *arguments: Any) -> Reflection:
        return reflect(*arguments)

    def part(self, profile: Profile, points: Any, notes: Any, number: Any, reverse: bool) -> Any:
        inputs = kinematics(points[0], points[1], profile.width, notes[2] >= 0)
        return _coefficients(inputs, *replayed(profile, inputs.points, notes[2], reverse))


@dataclasses.dataclass(frozen=True)
class _WithSolver(_Scatter):
    solver: Any

    is_exact: ClassVar = True
    part = Observable.part

    def reflect(self, *arguments: Any) -> Reflection:
        from ..scattering.explicit import reflect_with

        return reflect_with(self.solver, *arguments)


def _coefficients(inputs: Kinematics, reflected: Any, passed: Any) -> tuple[Array, ...]:
    """In the order of COEFFICIENTS, with NaN wherever the input was bad."""
    (epsilon, xi, k), valid, is_open = inputs
    reflected = [jnp.where(xi > 0, side, 1 - is_open) for side in reflected]
    passed = [jnp.where(xi > 0, side, is_open) for side in passed]
    # (ε − k)/2k, without the subtraction.
    flipped = xi / (epsilon + k) * xi / (2 * jnp.where(is_open, k, 1))
    left, right = ((side * (1 + flipped), 0 - side * flipped) for side in passed[::-1])
    values = *reflected, difference(reflected, passed), *left, *right
    return tuple(jnp.where(valid, value, jnp.nan) for value in values)
