"""Integrals of the S-matrix over a moving plasma: the pressure, and the flux by flavour."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..checks import NON_NEGATIVE, POSITIVE, Domain, real_type
from ..engine.pieces import Sizes
from ..profile import Profile
from ..scattering.channels import quadrature
from ..scattering.channels.integrands import FluxByFlavour, Integrand, Plasma
from ..scattering.channels.quadrature import ROOM, Rule
from ..scattering.channels.refinement import Problem
from .attempts import Observable
from .channels import where_valid
from .inputs import not_a_number

VELOCITY = Domain("at least 0 and below 1, the speed of light", lambda u: (u >= 0) & (u < 1))


@dataclasses.dataclass(frozen=True)
class Thermal(Observable):
    """Its points are mass, temperature, velocity and rtol. Its values: one, and the rest."""

    flavours: int
    integrand: Integrand

    takes_matrices: ClassVar = True

    def goal(self, points: Any) -> Any:
        return 1e-4 * points[3]

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=1, wide=max(2**8 // self.flavours**2, 1))

    def failed(self, points: Any) -> tuple[Any, Any]:
        nan, count = not_a_number(points), self.integrand.components(self.flavours)
        edges = np.zeros(ROOM, real_type())
        rule = Rule(np.int32(0), edges, edges, edges, np.full(ROOM, -1, np.int32))
        return (nan, np.full(count - 1, nan)), (nan, np.False_, rule)

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        problem = Problem.of(profile)
        plasma, valid = _plasma(profile, problem, points, wanted)
        is_needed, rtol = valid & (points[0] > 0), points[3].astype(plasma.xi.dtype)
        found = quadrature.integrate(self.integrand, problem, plasma, rtol, is_needed)
        value, error, converged = found.value, found.error.max(axis=0), valid & found.converged
        if isinstance(self.integrand, FluxByFlavour):
            # A real wall has no flux, which no relative tolerance could confirm.
            twist = abs(jnp.split(profile.series, 2, axis=-1)[1]).max(axis=(1, 2, 3))[:, None]
            is_real = twist <= 8 * jnp.finfo(twist.dtype).eps
            value, converged = jnp.where(is_real, 0, value), converged | (valid & is_real)
        error += jnp.finfo(points[0].dtype).eps * abs(value[0])
        error = where_valid(valid, error * self._unit(points, valid), points)
        values = self._values(value, points, valid)
        return values, (error, converged, found.rule), ~converged & found.is_coarse

    def parts(self, notes: Any) -> Any:
        return notes[2].count.max()

    def part(self, profile: Profile, points: Any, notes: Any, number: Any, reverse: bool) -> Any:
        problem = Problem.of(profile)
        plasma, valid = _plasma(profile, problem, points, ~jnp.isnan(notes[0]))
        found = quadrature.part(self.integrand, problem, plasma, notes[2], number, reverse)
        return self._values(found, points, valid)

    def _unit(self, points: Any, valid: Array) -> Array:
        return jnp.where(valid, points[1], 1) ** self.integrand.dimension

    def _values(self, found: Array, points: Any, valid: Array) -> tuple[Array, Array]:
        found *= self._unit(points, valid)
        rest = jnp.moveaxis(found[1:], 0, -1)
        return where_valid(valid, (found[0], rest), points)


def _plasma(profile: Profile, problem: Problem, given: tuple, valid: Array) -> tuple[Plasma, Array]:
    for domain, array in zip((NON_NEGATIVE, POSITIVE, VELOCITY, NON_NEGATIVE), given, strict=True):
        valid &= domain.holds(array)
    width, is_needed = profile.width[:, None], valid & (given[0] > 0)
    mass, temperature, velocity = (
        jnp.where(is_needed, a, b).astype(width.dtype)
        for a, b in zip(given, (1, 1, 0), strict=False)
    )
    return Plasma(mass * width * problem.unit, temperature * width, velocity), valid
