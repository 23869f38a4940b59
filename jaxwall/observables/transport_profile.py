"""The chemical potentials and the source along z."""

import dataclasses
import functools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..profile import Profile
from ..results import Result
from ..semiclassical.collocation import Problem
from ..semiclassical.estimate import solved
from ..walls.base import Wall
from . import asymmetry
from .asymmetry import HiggsVev, Moments, OnThickWalls, RateSet, ThickInfo, Velocity
from .inputs import evaluate, nan_like
from .observable import Points, Solved
from .verbs import Mass, Temperature, checked, domains_of

_TOLERANCE = 1e-3  # of the largest potential: finer than a plot shows
_PANELS = 400
_EMPTY = 1e-9  # A shorter cell, in 1/T, lies between two corners that coincide.


class TransportProfile(Result):
    """The chemical potentials along the wall, in units of T. The symmetric phase lies at z → −∞.

    Attributes:
        z: in the wall's unit of length, ascending, and closest in the wall.
        mu_top: of the left-handed top.
        mu_top_conjugate: of the right-handed top's conjugate, t̄ in the equations.
        mu_bottom: of the left-handed bottom.
        mu_higgs: of the Higgs field.
        mu_left: the left-handed excess, which the weak sphalerons act on.
        source: S₁ … S_n of the left-handed top, in units of T. Those of t̄ are the opposite.
        converged: whether the potentials are within 1e-3 of their largest value.
    """

    z: Float[Array, " points"]
    mu_top: Float[Array, " points"]
    mu_top_conjugate: Float[Array, " points"]
    mu_bottom: Float[Array, " points"]
    mu_higgs: Float[Array, " points"]
    mu_left: Float[Array, " points"]
    source: Float[Array, "moments points"]
    converged: Bool[Array, ""]


@functools.partial(checked, in_doubles=True)
def transport_profile(
    wall: Wall,
    mass: Mass,
    temperature: Temperature,
    velocity: Velocity,
    *,
    higgs_vev: HiggsVev = None,
    rates: RateSet = "updated",
    moments: Moments = 2,
) -> TransportProfile:
    """What lies behind one value of `transport`. The arguments are as there, but single numbers."""
    points = asymmetry.points_of(wall, mass, temperature, velocity, higgs_vev, rates)
    wall.check_single("transport_profile")
    for name in _Profile.domains:
        if shape := np.shape(points[name]):
            raise ValueError(f"{name} must be one number, got shape {shape}. For many use vmap.")
    fields, info = evaluate(_Profile(moments), wall, **points)
    asymmetry.raise_for(wall, info.jump)
    return TransportProfile(*fields, converged=info.converged)


@dataclasses.dataclass(frozen=True)
class _Profile(OnThickWalls):
    domains: ClassVar = domains_of(transport_profile)

    def failed(self, points: Points) -> tuple[tuple, ThickInfo]:
        row = np.full(2 * _PANELS, nan_like(points["mass"]))
        info = ThickInfo(None, np.False_, np.full((), np.inf, row.dtype))
        return (*[row] * 6, np.tile(row, (self.moments, 1))), info

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        (fields, converged), jump = self.each_problem(self._solve, profile, points, wanted)
        return Solved(fields, ThickInfo(None, converged, jump))

    def _solve(self, problem: Problem, is_valid: Array) -> tuple[tuple, Array]:
        cells = solved(problem, self.moments, _PANELS)
        panels = len(cells.x) // 3
        z = cells.x[panels:] * problem.profile.width
        forcing, mu = jax.tree.map(lambda a: a[panels:], (cells.forcing, cells.mu))
        # The part of the source that the weak form took into the currents is differentiated again.
        length = (z[:, 2] - z[:, 0]) * problem.temperature
        rise = forcing.shift[:, 2, :, 0] - forcing.shift[:, 0, :, 0]
        source = (
            forcing.source[:, 1, :, 0] - rise / jnp.where(length > _EMPTY, length, jnp.inf)[:, None]
        )
        source = jnp.roll(source.at[:, 0].add(-problem.velocity * source[:, -1]), -1, axis=1)
        fields = [*mu[:, 1].T, jnp.sum(forcing.left * mu, axis=-1)[:, 1], source.T]
        converged = is_valid & (cells.change() / 5 + cells.unresolved <= _TOLERANCE)
        # The mesh has as many more cells as the wall has corners. Those with a length come first.
        count = jnp.sum(length > _EMPTY)
        chosen = jnp.argsort(length <= _EMPTY)[
            np.arange(2 * _PANELS) * (count - 1) // (2 * _PANELS - 1)
        ]
        fields = [jnp.where(is_valid, field[..., chosen], jnp.nan) for field in fields]
        return (z[chosen, 1], *fields), converged
