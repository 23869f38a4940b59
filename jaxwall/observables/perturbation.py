"""The paper's perturbative method."""

import dataclasses
import warnings
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .. import checks
from ..checks import NON_NEGATIVE
from ..profile import Profile, from_series, series_of
from ..scattering.accuracy import Tolerance
from ..scattering.refinement import reflect
from ..scattering.response import replayed
from ..walls.base import Wall
from .attempts import Observable
from .inputs import as_arrays, evaluate, kinematics, not_a_number
from .scattering import ATOL, RTOL


def first_order(wall: Wall, energy: ArrayLike, mass: ArrayLike) -> Float[Array, "*shape"]:
    """ΔR to first order in the wall's imaginary part g, about the real wall |m|.

    Where the real wall cannot be solved accurately the result is NaN, with a warning.
    """
    arrays, _ = as_arrays(energy=(energy, NON_NEGATIVE), mass=(mass, NON_NEGATIVE))
    result, (failed, _) = evaluate(_FirstOrder(), wall, arrays)
    if not checks.is_traced(failed) and (count := np.sum(np.asarray(failed))):
        warnings.warn(f"first_order did not converge at {count} points.", stacklevel=2)
    return result


@dataclasses.dataclass(frozen=True)
class _FirstOrder(Observable):
    is_exact: ClassVar = True  # The modulus of a projection is not the projection of the modulus.

    def failed(self, points: Any) -> tuple[Any, Any]:
        return not_a_number(points), (np.False_, np.int32(-1))

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        at, valid, is_open = kinematics(points[0], points[1], profile.width, wanted)
        rtol, atol = (default[at.k.dtype != jnp.float64] for default in (RTOL, ATOL))
        tolerance = Tolerance(jnp.full_like(at.k, rtol), jnp.full_like(at.k, atol))
        found = reflect(_nearly_real(profile, 0), at, tolerance)
        failed = is_open & ~(found.error <= 100 * atol)
        notes = failed, jnp.where(failed, -1, found.level)
        slope = self.part(profile, points, notes, 0, reverse=False)
        return jnp.where(valid & ~failed, slope, jnp.nan), notes, jnp.zeros_like(failed)

    def part(self, profile: Profile, points: Any, notes: Any, number: Any, reverse: bool) -> Any:
        def delta_r(arguments: tuple, share: Any, reverse: bool = False) -> Array:
            wall = _nearly_real(profile.moved_to(arguments[0]), share)
            at = kinematics(arguments[1][0], arguments[1][1], wall.width, notes[1] >= 0).points
            reflected, _ = replayed(wall, at, notes[1], reverse)
            return jnp.where(notes[1] >= 0, reflected[0] - reflected[1], 0)

        def value(*arguments: Any) -> Array:
            return slope(lambda share: delta_r(arguments, share))

        def backwards(arguments: tuple, weights: Array) -> tuple:
            # The two derivatives commute, and only the inner one can be taken in reverse.
            def gradient(share: Array) -> tuple:
                return jax.vjp(lambda *a: delta_r(a, share, True), *arguments)[1](weights)

            return slope(gradient)

        def slope(function: Any) -> Any:
            return jax.jvp(function, (jnp.zeros(()),), (jnp.ones(()),))[1]

        in_reverse = jax.custom_vjp(value)
        in_reverse.defvjp(lambda *arguments: (value(*arguments), arguments), backwards)
        return (in_reverse if reverse else value)(profile.varying, points)


def _nearly_real(profile: Profile, share: Any) -> Profile:
    """The wall |m| + i·share·g."""
    f, g = jnp.unstack(profile.at_nodes(), axis=-1)
    square = f * f + g * g
    modulus = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
    series = series_of(jnp.stack([modulus, share * g], axis=-1))
    found = from_series(profile.edges, series, profile.width, profile.vacuum, profile.is_sound)
    return found._replace(error=found.error + lax.stop_gradient(profile.error))
