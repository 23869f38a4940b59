"""The chiral flux that a moving wall sends into the symmetric phase."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from ..engine.pieces import Sizes
from ..profile import Profile
from ..results import ByChannel, Result
from ..scattering import quadrature
from ..scattering.channels.integrands import FluxByFlavour
from ..scattering.quadrature import NODES, Rule, Traits
from ..scattering.thermal import Bath
from ..walls.base import Wall
from .channels import with_any_ends
from .inputs import evaluate, nan_like, warn_of_another_temperature
from .observable import Info, Observable, Points, Solved
from .thermal import SAMPLED, Rtol, Thermal, Velocity, is_real
from .verbs import Mass, Temperature, domains_of, verb


class Flux(Result):
    """The chiral flux into the symmetric phase.

    Attributes:
        value: F_Q / (u T³ (Q_L − Q_R)), a pure number.
        error: of `value`: quadrature and solver together.
        converged: whether error ≤ rtol·|value|, or there is no flux: no mass, or a real wall.
    """

    value: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]

    @property
    def by_flavour(self) -> Float[Array, "*shape flavours"]:
        """The parts of `value`, by the channels at z → −∞."""
        return self.value[..., None]


class MatrixFlux(ByChannel, Flux):
    """Off a mass matrix. `error` holds for each flavour too."""

    parts: Float[Array, "*shape flavours"]

    @property
    def by_flavour(self) -> Float[Array, "*shape flavours"]:
        return self.parts

    def columns(self) -> dict[str, ArrayLike]:
        return {"by_flavour" if name == "parts" else name: a for name, a in vars(self).items()}


@verb(
    principal="value",
    label=r"$F_Q\,/\,u T^3 (Q_L - Q_R)$",
    cost=lambda: 32,
    cost_of_flavours=4096,
    has_slope_errors=True,
    by_channel=lambda n: {"by_flavour": (n,)} if n > 1 else {},
)
def flux(
    wall: Wall,
    mass: Mass,
    temperature: Temperature,
    velocity: Velocity,
    *,
    rtol: Rtol = None,
    digits: int | None = None,
) -> Flux:
    """The normalised chiral flux. The arguments broadcast. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: the mass profile. Arrays among its parameters broadcast too.
        mass: m₀, the fermion's mass in the broken phase, in the inverse of the wall's unit of
            length. It multiplies a mass matrix.
        temperature: T, that of the plasma just ahead of the wall, in the same unit.
        velocity: the wall's speed u relative to that plasma, from 0 (the limit of a slow wall) to
            below 1.
        rtol: relative tolerance: by default 1e-6, or 1e-2 in float32.
        digits: up to 100 significant digits, however small the flux is, in place of the
            tolerance. The numbers are then mpmath's, and nothing may be traced.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    if digits is not None:
        from .digits import flux_to

        return flux_to(digits, wall, mass, temperature, velocity)
    points = {"mass": mass, "temperature": temperature, "velocity": velocity, "rtol": rtol}
    if flavours := (seen := with_any_ends(wall, False)).flavours:
        (value, parts), info = evaluate(_ByFlavour(flavours, FluxByFlavour()), seen, **points)
        result = MatrixFlux(value, info.error, info.converged, parts)
    else:
        value, info = evaluate(_Flux(), wall, **points)
        result = Flux(value, info.error, info.converged)
    warn_of_another_temperature(wall, temperature)
    return result


class _ByFlavour(Thermal):
    domains: ClassVar = domains_of(flux)


@dataclasses.dataclass(frozen=True)
class _Flux(Observable):
    domains: ClassVar = domains_of(flux)

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=1, wide=super().sizes.wide // NODES)

    def goal(self, points: Points) -> Array:
        return SAMPLED * points["rtol"]

    def failed(self, points: Points) -> tuple[np.ndarray, Info]:
        nan = nan_like(points["mass"])
        return nan, Info(nan, np.False_, Rule(np.int32(0), np.int32(-1), nan))

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        traits, rtol = Traits.of(profile), points["rtol"]
        found = quadrature.integrate(profile, traits, _bath(profile, points, wanted), rtol)
        converged = (found.error <= rtol * jnp.abs(found.value)) | is_real(traits.twist)
        info = Info(found.error, converged, found.rule)
        return Solved(found.value, info, ~converged & found.is_coarse)

    def parts(self, info: PyTree) -> Array:
        return info.mesh.nodes.max() // NODES

    def part(
        self, profile: Profile, points: Points, info: PyTree, number: Array, reverse: bool
    ) -> Array:
        bath = _bath(profile, points, info.mesh.level >= 0)
        rule = info.mesh
        if self.is_other:  # With one node fewer, all but the last lie elsewhere.
            rule = Rule(rule.nodes - 1, rule.level + (rule.level >= 0), rule.share / 16)
        return quadrature.part(profile, bath, rule, number, reverse)


def _bath(profile: Profile, points: Points, wanted: Array) -> Bath:
    """The other points become massless, and are skipped."""
    width = jnp.where(wanted, profile.width[:, None], 1).astype(points["mass"].dtype)
    xi = jnp.where(wanted, points["mass"], 0) * width
    return Bath(xi, points["temperature"] * width, points["velocity"])
