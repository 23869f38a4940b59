"""The paper's perturbative method."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PyTree

from .. import checks
from ..profile import Profile, Varying, from_series, series_of
from ..scattering.accuracy import Allowed
from ..scattering.refinement import reflect
from ..scattering.response import replayed
from ..walls.base import Wall
from .inputs import evaluate, kinematics, nan_like
from .observable import Info, Observable, Points, Solved
from .scattering import ATOL, RTOL
from .verbs import Energy, Mass, checked, domains_of

_SLACK = 100  # The real wall counts as solved within so many times the default atol.


@checked
def first_order(wall: Wall, energy: Energy, mass: Mass) -> Float[Array, "*shape"]:
    """ΔR to first order in the wall's imaginary part g, about the real wall |m|.

    Where the real wall cannot be solved accurately the result is NaN, with a warning.
    """
    result, info = evaluate(_FirstOrder(), wall, energy=energy, mass=mass)
    if not checks.is_traced(info):
        is_missed = ~np.asarray(info.converged) & ~np.isnan(info.error)
        if count := is_missed.sum():
            checks.warn(f"first_order did not converge at {count} points.")
    return result


@dataclasses.dataclass(frozen=True)
class _FirstOrder(Observable):
    """It has no goal: the modulus of a projection is not the projection of the modulus."""

    domains: ClassVar = domains_of(first_order)

    def failed(self, points: Points) -> tuple[np.ndarray, Info]:
        nan = nan_like(points["energy"])
        return nan, Info(nan, np.False_, np.int32(-1))

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        at, is_open = kinematics(points, profile.width, wanted)
        allowed = Allowed(*(jnp.full_like(at.k, own.default(at.k.dtype)) for own in (RTOL, ATOL)))
        found = reflect(_nearly_real(profile, 0), at, allowed)
        converged = ~is_open | (found.error <= _SLACK * allowed.atol)
        info = Info(found.error, converged, jnp.where(converged, found.level, -1))
        slope = self.part(profile, points, info, jnp.int32(0), reverse=False)
        return Solved(jnp.where(converged, slope, jnp.nan), info)

    def part(
        self, profile: Profile, points: Points, info: PyTree, number: Array, reverse: bool
    ) -> Array:
        def delta_r(varying: Varying, points: Points, share: Array, reverse: bool) -> Array:
            wall = _nearly_real(profile.moved_to(varying), share)
            at, _ = kinematics(points, wall.width, info.mesh >= 0)
            reflected, _ = replayed(wall, at, info.mesh, reverse)
            return jnp.where(info.mesh >= 0, reflected[0] - reflected[1], 0)

        def value(varying: Varying, points: Points) -> Array:
            return slope(lambda share: delta_r(varying, points, share, False))

        def backwards(arguments: tuple, weights: Array) -> tuple:
            # The two derivatives commute, and only the inner one can be taken in reverse.
            def gradient(share: Array) -> tuple:
                return jax.vjp(lambda v, p: delta_r(v, p, share, True), *arguments)[1](weights)

            return slope(gradient)

        def slope(function: Callable) -> PyTree:
            return jax.jvp(function, (jnp.zeros(()),), (jnp.ones(()),))[1]

        in_reverse = jax.custom_vjp(value)
        in_reverse.defvjp(lambda *arguments: (value(*arguments), arguments), backwards)
        return (in_reverse if reverse else value)(profile.varying, points)


def _nearly_real(profile: Profile, share: ArrayLike) -> Profile:
    """The wall |m| + i·share·g."""
    f, g = jnp.unstack(profile.at_nodes(), axis=-1)
    square = f * f + g * g
    modulus = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
    series = series_of(jnp.stack([modulus, share * g], axis=-1))
    found = from_series(profile.edges, series, profile.width, profile.vacuum, profile.is_sound)
    return found._replace(error=found.error + lax.stop_gradient(profile.error))
