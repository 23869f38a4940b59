"""Integrals of the S-matrix over a moving plasma: the pressure, and the flux by flavour."""

import dataclasses
from typing import Annotated, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from ..checks import Domain, real_type
from ..engine.pieces import Sizes
from ..profile import Profile
from ..scattering.channels import quadrature
from ..scattering.channels.integrands import FluxByFlavour, Integrand
from ..scattering.channels.quadrature import ROOM, Rule
from ..scattering.channels.refinement import Scatterer
from ..scattering.thermal import Bath
from .inputs import nan_like
from .observable import Info, Observable, Points, Solved
from .verbs import Input, Tolerance

_SUBLUMINAL = Domain("at least 0 and below 1, the speed of light", lambda u: (u >= 0) & (u < 1))
Velocity = Annotated[ArrayLike, Input(_SUBLUMINAL)]
Rtol = Annotated[ArrayLike | None, Tolerance(1e-6, 1e-2)]

SAMPLED = 1e-4
"""Of rtol, for a panel: ΔR is seldom much smaller where the flux comes from."""
_PIECES = 16  # of each interval, for a slope by a far feature: it swings where the value is smooth.


@dataclasses.dataclass(frozen=True)
class Thermal(Observable):
    """Its values are the first component of the integral, and the rest."""

    flavours: int
    integrand: Integrand

    takes_matrices: ClassVar = True

    def goal(self, points: Points) -> Array:
        return SAMPLED * points["rtol"]

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=1, wide=max(2**8 // self.flavours**2, 1))

    def failed(self, points: Points) -> tuple[tuple, Info]:
        nan, count = nan_like(points["mass"]), self.integrand.components(self.flavours)
        none, edges = np.zeros((), np.int32), np.zeros(ROOM, real_type())
        rule = Rule(none, none + np.int32(1), edges, edges, edges, np.full(ROOM, -1, np.int32))
        return (nan, np.full(count - 1, nan)), Info(nan, np.False_, rule)

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        scatterer, is_needed = Scatterer.of(profile), wanted & (points["mass"] > 0)
        bath = _bath(profile, scatterer, points, is_needed)
        rtol = points["rtol"].astype(bath.xi.dtype)
        found = quadrature.integrate(self.integrand, scatterer, bath, rtol, is_needed)
        value, error, converged = found.value, found.error.max(axis=0), found.converged
        if isinstance(self.integrand, FluxByFlavour):
            twist = abs(jnp.split(profile.series, 2, axis=-1)[1]).max(axis=(1, 2, 3))[:, None]
            value, converged = jnp.where(is_real(twist), 0, value), converged | is_real(twist)
        error += jnp.finfo(points["mass"].dtype).eps * abs(value[0])
        pieces = found.rule.pieces * jnp.where(profile.is_slope_alike, 1, _PIECES)[:, None]
        info = Info(error * self._unit(points), converged, found.rule._replace(pieces=pieces))
        return Solved(self._values(value, points), info, ~converged & found.is_coarse)

    def parts(self, info: PyTree) -> Array:
        return info.mesh.intervals.max() * info.mesh.pieces.max()

    def part(
        self, profile: Profile, points: Points, info: PyTree, number: Array, reverse: bool
    ) -> tuple[Array, Array]:
        scatterer, is_needed = Scatterer.of(profile), ~jnp.isnan(info.error) & (points["mass"] > 0)
        bath = _bath(profile, scatterer, points, is_needed)
        given = bath, info.mesh, number, reverse, self.is_other
        found = quadrature.part(self.integrand, scatterer, *given)
        return self._values(found, points)

    def _unit(self, points: Points) -> Array:
        return points["temperature"] ** self.integrand.dimension

    def _values(self, found: Array, points: Points) -> tuple[Array, Array]:
        found *= self._unit(points)
        return found[0], jnp.moveaxis(found[1:], 0, -1)


def is_real(twist: Array) -> Array:
    """Such a wall has no flux, which no relative tolerance could confirm."""
    return twist <= 8 * jnp.finfo(twist.dtype).eps


def _bath(profile: Profile, scatterer: Scatterer, points: Points, is_needed: Array) -> Bath:
    width = profile.width[:, None]
    mass, temperature, velocity = (
        jnp.where(is_needed, points[name], harmless).astype(width.dtype)
        for name, harmless in (("mass", 1), ("temperature", 1), ("velocity", 0))
    )
    return Bath(mass * width * scatterer.unit, temperature * width, velocity)
