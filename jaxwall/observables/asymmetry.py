"""The baryon asymmetry that the top quark makes on a thick wall."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .. import checks
from ..engine.pieces import Sizes
from ..profile import Profile
from ..results import Result
from ..semiclassical import inputs
from ..semiclassical.collocation import Problem
from ..semiclassical.estimate import estimate
from ..semiclassical.mesh import jump_in
from ..semiclassical.rates import Rates, are_valid, check_rates, from_scan
from ..walls.base import Wall, check_wall
from ..walls.sampling.calls import Needs
from .inputs import broadcast_with, evaluate, nan_like, warn_of_another_temperature, warn_of_faults
from .observable import Observable, Points, Solved
from .verbs import Input, Mass, Setting, Temperature, Tolerance, domains_of, verb

Velocity = Annotated[ArrayLike, Input(inputs.VELOCITY)]
HiggsVev = Annotated[ArrayLike | None, Input(checks.NON_NEGATIVE, 1)]
RateSet = Annotated[str | Rates, Setting(check_rates, from_scan)]
Moments = Annotated[int, Setting(inputs.check_moments)]
Rtol = Annotated[ArrayLike | None, Tolerance(1e-4, 1e-2)]

_HARMLESS = 1.0, 1.0, 0.5, 1.0  # mass, temperature, velocity and vev
_WIDE = 204_800  # Problems times moments², on an accelerator: about 13 GB.
_SAMPLED = 1e-3  # of rtol, for a panel
_FEW = 64  # So few problems are solved one by one, and share the program of a single one.


class Transport(Result):
    """The baryons that a thick wall makes.

    Attributes:
        value: n_B/s, a pure number.
        error: of `value`, numerical only. The moments and the rates change it by a factor of a few.
        converged: whether error ≤ rtol·|value|.
    """

    value: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]


@verb(
    principal="value",
    label="$n_B/s$",
    cost=lambda moments, rates: 128 * moments**2,
    thickness=lambda wall, inputs, _: wall.width * inputs["temperature"],
    has_slope_errors=True,
    in_doubles=True,
)
def transport(
    wall: Wall,
    mass: Mass,
    temperature: Temperature,
    velocity: Velocity,
    *,
    higgs_vev: HiggsVev = None,
    rates: RateSet = "updated",
    moments: Moments = 2,
    rtol: Rtol = None,
) -> Transport:
    """n_B/s from the top quark's semiclassical transport, for width·T above about 2.

    The numbers broadcast, as do arrays among the wall's parameters. Works under `jit`, `vmap` and
    `grad`. For a thinner wall see `flux`.

    Args:
        wall: the mass profile. It must have no jump.
        mass: the top's m₀ in the broken phase, in the inverse of the wall's unit of length.
        temperature: T₊, that of the plasma just ahead of the wall, in the same unit. It is above
            the nucleation temperature unless the wall is a detonation.
        velocity: v₊, the speed of that plasma in the wall's frame, above 0 and below 1. It is
            below the wall's own speed v_w, which WallGo prints, unless the wall is a detonation.
        higgs_vev: the Higgs field in the broken phase (246 GeV in vacuum), in the same unit. By
            default the wall's own, or else mass/0.7.
        rates: `updated` (BSMPT 4) or `classic` (Cline and Kainulainen); in Python also a `Rates`.
        moments: 2, 6, 10, … The series in this number does not settle.
        rtol: relative tolerance: by default 1e-4, or 1e-2 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    points = points_of(wall, mass, temperature, velocity, higgs_vev, rates)
    value, info = evaluate(_Transport(moments), wall, **points, rtol=rtol)
    raise_for(wall, info.jump)
    warn_of_another_temperature(wall, temperature)
    return Transport(value, info.error, info.converged)


def higgs_vev_of(wall: Wall, mass: ArrayLike) -> Array:
    """The default."""
    if (own := wall.own_higgs_vev()) is None:
        return cast(Array, mass) / inputs.TOP_MASS_PER_VEV
    if wall.batch_shape() and not checks.is_traced(own):
        own = np.nan_to_num(own)  # of a faulty wall, which is flagged anyway
    return checks.real("higgs_vev", own, checks.NON_NEGATIVE).astype(checks.real_type())


def points_of(
    wall: Wall,
    mass: ArrayLike,
    temperature: ArrayLike,
    velocity: ArrayLike,
    higgs_vev: ArrayLike | None,
    rates: str | Rates,
) -> dict[str, PyTree]:
    """With the checks that concern several arguments."""
    check_wall(wall)
    vev = higgs_vev_of(wall, mass) if higgs_vev is None else higgs_vev
    points = {"mass": mass, "temperature": temperature, "velocity": velocity, "higgs_vev": vev}
    broadcast_with(wall, points)
    if not checks.is_traced(mass, temperature):
        checks.real("mass/temperature", np.divide(mass, temperature), inputs.MASS_PER_TEMPERATURE)
    return points | {"rates": tuple(jax.tree.leaves(rates))}


def raise_for(wall: Wall, jump: Array) -> None:
    """Raise for the first jump, unless the wall or the jumps are traced. A batch only warns."""
    if checks.is_traced(wall, jump) or not (jumps := np.isfinite(jump)).any():
        return
    if wall.batch_shape():
        return warn_of_faults(jumps)
    raise ValueError(
        f"The wall jumps at z = {np.asarray(jump)[jumps][0]:.6g}, and transport is an expansion in "
        "its gradients. Smooth the jump over a few 1/T, or use flux, which allows jumps."
    )


class ThickInfo(NamedTuple):
    error: ArrayLike | None
    converged: ArrayLike
    jump: ArrayLike
    """The z of the wall's first jump, or ∞."""


@dataclasses.dataclass(frozen=True)
class OnThickWalls(Observable):
    moments: int

    needs: ClassVar = Needs(higgs=True, strict=False)

    def each_problem(
        self, function: Callable, profile: Profile, points: Points, wanted: Array
    ) -> tuple[PyTree, Array]:
        """`function(problem, is_valid)` on a tile, and the z of each wall's first jump, or ∞."""

        def one(profile: Profile, points: Points, wanted: Array) -> tuple[PyTree, Array]:
            jump = jump_in(profile) * profile.width if profile.is_fine else jnp.asarray(np.inf)
            is_light = inputs.MASS_PER_TEMPERATURE.holds(points["mass"] / points["temperature"])
            is_valid = wanted & is_light & are_valid(Rates(*points["rates"])) & (jump == np.inf)
            # A bad problem must not spoil the gradient by what it shares with others.
            own = tuple(points[name] for name in Problem._fields[1:])
            harmless = *_HARMLESS, tuple(jax.tree.leaves(Rates()))
            *numbers, rates = jax.tree.map(lambda a, b: jnp.where(is_valid, a, b), own, harmless)
            return function(Problem._make((profile, *numbers, Rates(*rates))), is_valid), jump

        wanted = jnp.broadcast_to(wanted, points["mass"].shape)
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
    domains: ClassVar = domains_of(transport)

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=8 if self.moments == 2 else 1, wide=min(_WIDE // self.moments**2, 2**13))

    def goal(self, points: Points) -> Array:
        return _SAMPLED * points["rtol"]

    def tile(self, wanted: Array) -> int:
        return self.sizes.tile if wanted.size >= _FEW else 1

    def failed(self, points: Points) -> tuple[np.ndarray, ThickInfo]:
        nan = nan_like(points["rtol"])
        return nan, ThickInfo(nan, np.False_, np.full((), np.inf, points["mass"].dtype))

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        def solve(problem: Problem, is_valid: Array) -> tuple[Array, ...]:
            value, error = estimate(problem, self.moments, extrapolates=not self.is_other)
            is_known = is_valid & jnp.isfinite(value + error)
            return *(jnp.where(is_known, a, jnp.nan) for a in (value, error)), is_valid

        (value, error, is_valid), jump = self.each_problem(solve, profile, points, wanted)
        converged = error <= points["rtol"] * abs(value)
        is_plain = profile.is_plain[:, None]
        return Solved(value, ThickInfo(error, converged, jump), is_valid & ~(converged & is_plain))

    def part(
        self, profile: Profile, points: Points, info: PyTree, number: Array, reverse: bool
    ) -> Array:
        """Without the error, which would be compiled only to see that it is finite."""

        def solve(problem: Problem, is_valid: Array) -> Array:
            value, _ = estimate(problem, self.moments, extrapolates=not self.is_other)
            return jnp.where(is_valid, value, jnp.nan)

        return self.each_problem(solve, profile, points, jnp.isfinite(info.error))[0]
