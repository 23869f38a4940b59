"""The baryon asymmetry that the top quark makes on a thick wall."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..engine.pieces import Sizes
from ..profile import Profile
from ..results import Result
from ..semiclassical import inputs
from ..semiclassical.collocation import Problem
from ..semiclassical.estimate import estimate
from ..semiclassical.mesh import jump_in
from ..semiclassical.rates import Rates, checked
from ..walls.base import Wall, check_wall
from ..walls.sampling.calls import Needs
from .attempts import Observable
from .inputs import (
    as_array,
    broadcast_with,
    evaluate,
    not_a_number,
    tolerance_array,
    warn_of_another_temperature,
    warn_of_faults,
    where_there_is_a_wall,
)

RTOL = 1e-4, 1e-2  # in double and in single precision
_WIDE = 204_800  # Problems times moments², on an accelerator: about 13 GB.
_SAMPLED = 1e-3  # of rtol, for a panel
_FEW = 64  # So few problems are solved one by one, and share the program of a single one.


class Transport(Result):
    value: Float[Array, "*shape"]
    """n_B/s."""
    error: Float[Array, "*shape"]
    """Numerical only. The number of moments and the rates change n_B/s by a factor of a few."""
    converged: Bool[Array, "*shape"]
    """Whether error ≤ rtol·|value|."""


def transport(
    wall: Wall,
    mass: ArrayLike,
    temperature: ArrayLike,
    velocity: ArrayLike,
    *,
    higgs_vev: ArrayLike | None = None,
    rates: str | Rates = "updated",
    moments: int = 2,
    rtol: ArrayLike | None = None,
) -> Transport:
    """n_B/s from the top quark's semiclassical transport, for width·T above about 2.

    The numbers broadcast, as do arrays among the wall's parameters. Works under `jit`, `vmap` and
    `grad`. For a thinner wall see `flux`.

    Args:
        wall: the mass profile. It must have no jump.
        mass: the top's m₀ in the broken phase, in the inverse of the unit of `wall.width`.
        temperature: T₊, that of the plasma just ahead of the wall, in the same unit. It is above
            the nucleation temperature unless the wall is a detonation.
        velocity: v₊, the speed of that plasma in the wall's frame, above 0 and below 1. It is
            below the wall's own speed unless the wall is a detonation.
        higgs_vev: the Higgs field in the broken phase (246 GeV in vacuum), in the same unit. By
            default the wall's own, or else mass/0.7.
        rates: "updated", "classic", or a `Rates`.
        moments: 2, 6, 10, … The series in this number does not settle.
        rtol: relative tolerance: by default 1e-4, or 1e-2 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    observable = _Transport(inputs.check_moments(moments))
    points = points_of(wall, mass, temperature, velocity, higgs_vev, rates)
    dtype = checks.working_dtype(mass, temperature, velocity, higgs_vev)
    points = {"rtol": tolerance_array("rtol", rtol, dtype, RTOL)} | points
    value, (error, converged, jump) = evaluate(observable, wall, points)
    raise_for(wall, jump)
    warn_of_another_temperature(wall, temperature)
    return Transport(value, error, converged)


def points_of(
    wall: Wall, mass: Any, temperature: Any, velocity: Any, higgs_vev: Any, rates: Any
) -> dict[str, Any]:
    """Checked, and in the best precision there is. The numbers may be arrays that broadcast."""
    check_wall(wall)
    own_vev, mass = wall.own_higgs_vev(), where_there_is_a_wall(wall, mass)
    if higgs_vev is None and (higgs_vev := own_vev) is None:
        higgs_vev = checks.real("mass", mass, inputs.DOMAINS["mass"]) / inputs.TOP_MASS_PER_VEV
    elif wall.batch_shape() and not checks.is_traced(higgs_vev):
        higgs_vev = np.nan_to_num(higgs_vev)  # of a faulty wall, which is flagged anyway
    given = zip(inputs.DOMAINS.items(), (mass, temperature, velocity, higgs_vev), strict=True)
    real = checks.real_type()
    arrays = {name: as_array(name, value, domain, real) for (name, domain), value in given}
    broadcast_with(wall, arrays)
    if not checks.is_traced(pair := (arrays["mass"], arrays["temperature"])):
        checks.real("mass/temperature", np.divide(*pair), inputs.MASS_PER_TEMPERATURE)
    return arrays | {"rates": tuple(jax.tree.leaves(checked(rates)))}


def raise_for(wall: Wall, jump: Any) -> None:
    """Raise for the first jump, unless the wall or the jumps are traced. A batch only warns."""
    if checks.is_traced(wall, jump) or not (jumps := np.isfinite(jump)).any():
        return
    if wall.batch_shape():
        return warn_of_faults(jumps)
    raise ValueError(
        f"The wall jumps at z = {np.asarray(jump)[jumps][0]:.6g}, and transport is an expansion in "
        "its gradients. Smooth the jump over a few 1/T, or use flux, which allows jumps."
    )


@dataclasses.dataclass(frozen=True)
class OnThickWalls(Observable):
    moments: int

    needs: ClassVar = Needs(higgs=True, strict=False)

    def each_problem(self, function: Any, profile: Profile, points: tuple, wanted: Array) -> Any:
        """`function(problem, is_valid)` on a tile, and the z of each wall's first jump, or ∞."""

        def one(profile: Profile, points: tuple, wanted: Array) -> Any:
            jump = jump_in(profile) * profile.width if profile.is_fine else jnp.asarray(np.inf)
            is_valid = wanted & inputs.is_valid(points[:-1], Rates(*points[-1])) & (jump == np.inf)
            # A bad problem must not spoil the gradient by what it shares with others.
            harmless = 1.0, 1.0, 0.5, 1.0, tuple(jax.tree.leaves(Rates()))
            *numbers, rates = jax.tree.map(lambda a, b: jnp.where(is_valid, a, b), points, harmless)
            return function(Problem._make((profile, *numbers, Rates(*rates))), is_valid), jump

        wanted = jnp.broadcast_to(wanted, points[0].shape)
        if wanted.size > 1:
            return jax.vmap(jax.vmap(one, (None, 0, 0)))(profile, points, wanted)
        # Axes of one would keep XLA from its fastest routines.
        own = (
            jax.tree.map(lambda a: a[0], profile),
            *jax.tree.map(lambda a: a[0, 0], (points, wanted)),
        )
        return jax.tree.map(lambda a: a[None, None], one(*own))


@dataclasses.dataclass(frozen=True)
class _Transport(OnThickWalls):
    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=8 if self.moments == 2 else 1, wide=min(_WIDE // self.moments**2, 2**13))

    def goal(self, points: Any) -> Any:
        return _SAMPLED * points[0]

    def tile(self, wanted: Any) -> int:
        return self.sizes.tile if wanted.size >= _FEW else 1

    def failed(self, points: Any) -> tuple[Any, Any]:
        nan = not_a_number(points)
        return nan, (nan, np.False_, np.full((), np.inf, points[1].dtype))

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        def solve(problem: Problem, is_valid: Array) -> tuple[Array, ...]:
            value, error = estimate(problem, self.moments)
            is_known = is_valid & jnp.isfinite(value + error)
            return *(jnp.where(is_known, a, jnp.nan) for a in (value, error)), is_valid

        rtol = points[0]
        (value, error, is_valid), jump = self.each_problem(solve, profile, points[1:], wanted)
        value, error = value.astype(rtol.dtype), error.astype(rtol.dtype)
        converged = error <= rtol * abs(value)
        is_plain = (profile.is_smooth & profile.is_slope_alike)[:, None]
        return value, (error, converged, jump), is_valid & ~(converged & is_plain)
