"""Reflection and transmission coefficients."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .. import checks
from ..engine import arrays
from ..engine.pieces import Sizes
from ..profile import Profile
from ..results import Result
from ..scattering.accuracy import Allowed, Reflection, difference, rounded_up
from ..scattering.field import Point
from ..scattering.refinement import difficulty, reflect
from ..scattering.response import replayed
from ..walls.base import Wall
from .inputs import evaluate, kinematics, nan_like
from .observable import Info, Observable, Points, Solved
from .verbs import Energy, Mass, Tolerance, domains_of, verb

if TYPE_CHECKING:
    import diffrax

_MANY = 4096  # So many points on one wall repay the compilation of a wider tile.
_SAMPLED = 0.1  # of the tolerance, for a panel. A wave feels a small part of what that misses.
_FAINTEST = 1e-4  # In sorting by effort, a wave that reflects less counts as reflecting this.
_TYPICAL = 0.01  # For the first turn, rtol counts as that of a coefficient of this size.
COEFFICIENTS = "r_rl", "r_lr", "delta_r", "t_ll", "t_lr", "t_rr", "t_rl"

RTOL, ATOL = Tolerance(9e-10, 1e-4), Tolerance(1e-10, 1e-4)


class Scattering(Result):
    """The coefficients of a fermion that arrives from the symmetric phase. All are pure numbers.

    One T alone may be negative or above 1: only `t_ll + t_lr` and `t_rr + t_rl` are probabilities.

    Attributes:
        r_rl: R_R→L, the probability that a right-handed fermion is reflected.
        r_lr: R_L→R, that for a left-handed one.
        delta_r: ΔR = R_R→L − R_L→R.
        t_ll: T_L→L, the left-handed current that a left-handed fermion transmits.
        t_lr: T_L→R, the right-handed one.
        t_rr: T_R→R.
        t_rl: T_R→L.
        error: of `delta_r`: sampling, steps, tails and rounding together.
        converged: whether every coefficient is within atol + rtol·|value|.
    """

    r_rl: Float[Array, "*shape"]
    r_lr: Float[Array, "*shape"]
    delta_r: Float[Array, "*shape"]
    t_ll: Float[Array, "*shape"]
    t_lr: Float[Array, "*shape"]
    t_rr: Float[Array, "*shape"]
    t_rl: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]


@verb(
    principal="delta_r",
    label=r"$\Delta R$",
    cost=lambda: 1,
    has_slope_errors=True,
    lists=("energy", "mass"),
)
def scatter(
    wall: Wall,
    energy: Energy,
    mass: Mass,
    *,
    rtol: Annotated[ArrayLike | None, RTOL] = None,
    atol: Annotated[ArrayLike | None, ATOL] = None,
    solver: "diffrax.AbstractSolver | None" = None,
    digits: int | None = None,
) -> Scattering:
    """Scatter a fermion off a wall. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: the mass profile. Arrays among its parameters broadcast with `energy` and `mass`.
        energy: E* = √(E² − p_T²), in the inverse of the wall's unit of length.
        mass: m₀, the fermion's mass in the broken phase, in the same unit.
        rtol: relative tolerance: by default 9e-10, or 1e-4 in float32.
        atol: absolute tolerance: by default 1e-10, or 1e-4 in float32.
        solver: an explicit Diffrax solver to use in place of our own, which is much faster.
        digits: up to 100 significant digits for every coefficient, however small it is, in place
            of the tolerances. The numbers are then mpmath's, and nothing may be traced.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    if digits is not None:
        if solver is not None:
            raise ValueError("digits has a method of its own. Leave out solver, or digits.")
        from .digits import scatter_to

        return scatter_to(digits, wall, energy, mass)
    observable = _Scatter()
    if solver is not None:
        from ..scattering.explicit import check_solver

        loosest = (1.0 if checks.is_traced(a) else np.asarray(a).max() for a in (rtol, atol))
        check_solver(solver, *map(float, loosest))
        observable = _WithSolver(solver)
    values, info = evaluate(observable, wall, energy=energy, mass=mass, rtol=rtol, atol=atol)
    return Scattering(*values, error=info.error, converged=info.converged)


@dataclasses.dataclass(frozen=True)
class _Scatter(Observable):
    domains: ClassVar = domains_of(scatter)

    @property
    def sizes(self) -> Sizes:
        # Among more walls, sorting finds each tile more alike.
        return super().sizes._replace(rows=(32, 256, 1024))

    def goal(self, points: Points) -> Array | None:
        return _SAMPLED * (points["atol"] + _TYPICAL * points["rtol"])

    def tile(self, wanted: Array) -> int:
        return self.sizes.tile * (4 if wanted.shape[1] >= _MANY else 1)

    def effort(self, profile: Profile, points: Points) -> Array:
        width = arrays.asarray(profile.width)[:, None]
        epsilon, xi = points["energy"] * width, points["mass"] * width
        k = arrays.sqrt(epsilon**2 - xi**2)
        return difficulty(Point(epsilon, xi, k), arrays.exp(-2 * k) * xi / epsilon + _FAINTEST)

    def failed(self, points: Points) -> tuple[tuple, Info]:
        nan = nan_like(points["energy"])
        return (nan,) * len(COEFFICIENTS), Info(nan, np.False_, np.int32(-1))

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        point, is_open = kinematics(points, profile.width, wanted)
        found = self.reflect(profile, point, Allowed(points["rtol"], points["atol"]))
        values, massive = _coefficients(point, is_open, found.reflected, found.passed), point.xi > 0
        error = jnp.where(massive, rounded_up(found.error), 0)
        converged = (found.converged | ~massive) & jnp.isfinite(sum(values) + error)
        return Solved(values, Info(error, converged, found.level), massive & found.is_coarse)

    def reflect(self, profile: Profile, point: Point, allowed: Allowed) -> Reflection:
        return reflect(profile, point, allowed)

    def part(
        self, profile: Profile, points: Points, info: PyTree, number: Array, reverse: bool
    ) -> PyTree:
        point, is_open = kinematics(points, profile.width, info.mesh >= 0)
        level = info.mesh + self.is_other * (info.mesh >= 0)
        return _coefficients(point, is_open, *replayed(profile, point, level, reverse))


@dataclasses.dataclass(frozen=True)
class _WithSolver(_Scatter):
    solver: "diffrax.AbstractSolver"

    goal, part = Observable.goal, Observable.part

    def reflect(self, profile: Profile, point: Point, allowed: Allowed) -> Reflection:
        from ..scattering.explicit import reflect_with

        return reflect_with(self.solver, profile, point, allowed)


def _coefficients(
    point: Point, is_open: Array, reflected: Iterable[Array], passed: Iterable[Array]
) -> tuple[Array, ...]:
    """In the order of COEFFICIENTS."""
    epsilon, xi, k = point
    reflected = [jnp.where(xi > 0, side, 1 - is_open) for side in reflected]
    passed = [jnp.where(xi > 0, side, is_open) for side in passed]
    # (ε − k)/2k, without the subtraction.
    flipped = xi / (epsilon + k) * xi / (2 * jnp.where(is_open, k, 1))
    left, right = ((side * (1 + flipped), 0 - side * flipped) for side in passed[::-1])
    return *reflected, difference(reflected, passed), *left, *right
