"""Integrals of the S-matrix over a moving plasma: the pressure, and the flux by flavour."""

import dataclasses
from typing import ClassVar, Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..checks import NON_NEGATIVE, POSITIVE, Domain, real_type
from ..engine.pieces import Sizes
from ..profile import Profile
from ..scattering.channels import quadrature
from ..scattering.channels.integrands import FluxByFlavour, Integrand
from ..scattering.channels.quadrature import ROOM, Rule
from ..scattering.channels.refinement import Scatterer
from ..scattering.thermal import Bath
from .attempts import Observable
from .channels import where_valid
from .inputs import not_a_number

VELOCITY = Domain("at least 0 and below 1, the speed of light", lambda u: (u >= 0) & (u < 1))
SAMPLED = 1e-4
"""Of rtol, for a panel: ΔR is seldom much smaller where the flux comes from."""
Decisions = TypeVar("Decisions")


class Points(NamedTuple):
    mass: Array
    temperature: Array
    velocity: Array
    rtol: Array

    def are_valid(self) -> Array:
        valid = NON_NEGATIVE.holds(self.mass) & POSITIVE.holds(self.temperature)
        return valid & VELOCITY.holds(self.velocity) & NON_NEGATIVE.holds(self.rtol)


class Record(NamedTuple, Generic[Decisions]):
    """What goes with an integral, and has no derivative."""

    error: ArrayLike
    converged: ArrayLike
    rule: Decisions


@dataclasses.dataclass(frozen=True)
class Thermal(Observable):
    """Its values are the first component of the integral, and the rest."""

    flavours: int
    integrand: Integrand

    takes_matrices: ClassVar = True

    def goal(self, points: tuple) -> Array:
        return SAMPLED * Points(*points).rtol

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=1, wide=max(2**8 // self.flavours**2, 1))

    def failed(self, points: tuple) -> tuple[tuple, Record]:
        nan, count = not_a_number(points), self.integrand.components(self.flavours)
        edges = np.zeros(ROOM, real_type())
        rule = Rule(np.zeros((), np.int32), edges, edges, edges, np.full(ROOM, -1, np.int32))
        return (nan, np.full(count - 1, nan)), Record(nan, np.False_, rule)

    def kernel(self, profile: Profile, points: tuple, wanted: Array) -> tuple[tuple, Record, Array]:
        scatterer, points = Scatterer.of(profile), Points(*points)
        bath, valid = _bath(profile, scatterer, points, wanted)
        is_needed, rtol = valid & (points.mass > 0), points.rtol.astype(bath.xi.dtype)
        found = quadrature.integrate(self.integrand, scatterer, bath, rtol, is_needed)
        value, error, converged = found.value, found.error.max(axis=0), valid & found.converged
        if isinstance(self.integrand, FluxByFlavour):
            twist = abs(jnp.split(profile.series, 2, axis=-1)[1]).max(axis=(1, 2, 3))[:, None]
            value = jnp.where(is_real(twist), 0, value)
            converged |= valid & is_real(twist)
        error += jnp.finfo(points.mass.dtype).eps * abs(value[0])
        error = where_valid(valid, error * self._unit(points, valid), points)
        values = self._values(value, points, valid)
        return values, Record(error, converged, found.rule), ~converged & found.is_coarse

    def parts(self, notes: Record[Rule]) -> Array:
        return notes.rule.intervals.max()

    def part(
        self, profile: Profile, points: tuple, notes: Record[Rule], number: Array, reverse: bool
    ) -> tuple[Array, Array]:
        scatterer, points = Scatterer.of(profile), Points(*points)
        bath, valid = _bath(profile, scatterer, points, ~jnp.isnan(notes.error))
        found = quadrature.part(self.integrand, scatterer, bath, notes.rule, number, reverse)
        return self._values(found, points, valid)

    def _unit(self, points: Points, valid: Array) -> Array:
        return jnp.where(valid, points.temperature, 1) ** self.integrand.dimension

    def _values(self, found: Array, points: Points, valid: Array) -> tuple[Array, Array]:
        found *= self._unit(points, valid)
        rest = jnp.moveaxis(found[1:], 0, -1)
        return where_valid(valid, (found[0], rest), points)


def is_real(twist: Array) -> Array:
    """Such a wall has no flux, which no relative tolerance could confirm."""
    return twist <= 8 * jnp.finfo(twist.dtype).eps


def _bath(
    profile: Profile, scatterer: Scatterer, points: Points, wanted: Array
) -> tuple[Bath, Array]:
    width, valid = profile.width[:, None], wanted & points.are_valid()
    mass, temperature, velocity = (
        jnp.where(valid & (points.mass > 0), a, b).astype(width.dtype)
        for a, b in zip(points, (1, 1, 0), strict=False)
    )
    return Bath(mass * width * scatterer.unit, temperature * width, velocity), valid
