"""Which part of a wall makes the asymmetry."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from ..checks import FINITE, NON_NEGATIVE
from ..profile import Profile
from ..results import Result
from ..scattering.field import Point, chi_field, chiral
from ..walls.base import Wall, check_wall
from .attempts import Observable
from .inputs import as_arrays, broadcast_with, evaluate, kinematics, not_a_number
from .scattering import ATOL


class Sensitivity(Result):
    """Functional derivatives: δΔR = ∫ (modulus · δ|m|/m₀ + phase · δθ) dz.

    They hold for changes that vanish deep in the broken phase.
    """

    modulus: Float[Array, "*shape"]
    phase: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    """Of either."""
    converged: Bool[Array, "*shape"]


def sensitivity(wall: Wall, energy: ArrayLike, mass: ArrayLike, z: ArrayLike) -> Sensitivity:
    """How ΔR responds to the wall's modulus and phase at z. All three arguments broadcast."""
    arrays, _ = as_arrays(energy=(energy, NON_NEGATIVE), mass=(mass, NON_NEGATIVE), z=(z, FINITE))
    check_wall(wall)
    broadcast_with(wall, arrays)
    # Far out a profile knows m, but not its phase.
    m = wall(arrays["z"])
    arrays |= {"Re m": m.real, "Im m": m.imag}
    values, notes = evaluate(_Sensitivity(), wall, arrays)
    return Sensitivity(*values, *notes)


@dataclasses.dataclass(frozen=True)
class _Sensitivity(Observable):
    is_exact: ClassVar = True

    def failed(self, points: Any) -> tuple[Any, Any]:
        nan = not_a_number(points)
        return (nan, nan), (nan, np.False_)

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        from ..scattering.explicit import each_point

        energy, mass, z, *given = points
        inputs = kinematics(energy, mass, profile.width, wanted & FINITE.holds(z))
        x = jnp.where(inputs.valid, z / profile.width[:, None], 0).astype(z.dtype)
        m = lax.complex(*given) / lax.complex(*profile.vacuum.T)[:, None]
        # Where a formula has overflowed, the wall has settled.
        m = jnp.where(jnp.isfinite(m), m, x > profile.edges[:, :1])
        both, finished = each_point(_responses, profile, inputs.points, x, m)
        rounding = 64 * jnp.finfo(z.dtype).eps
        sampling = inputs.points.xi * profile.total_error()[:, :2].sum(axis=1, keepdims=True)
        size = 1 + jnp.abs(both).max(axis=(-2, -1))
        change = jnp.abs(both[..., 0] - both[..., 1]).max(axis=-1) + rounding
        change += (size * sampling).astype(z.dtype)
        converged = finished & (change <= 100 * ATOL[z.dtype != jnp.float64] * size)

        def finish(value: Array) -> Array:
            return jnp.where(inputs.valid, jnp.where(inputs.is_open, value * mass, 0), jnp.nan)

        error = finish(jnp.where(finished, change, jnp.inf))
        notes = error, inputs.valid & (converged | ~inputs.is_open)
        return (finish(both[..., 0, 0]), finish(both[..., 1, 0])), notes, jnp.zeros_like(finished)


def _responses(profile: Profile, point: Point, x: Array, m: Array) -> tuple[Array, Array]:
    """To the modulus and to the phase, each from an accurate and from a loose solution."""
    from ..scattering.explicit import solve_waves

    goal = jnp.asarray(ATOL[x.dtype != jnp.float64] / 100, x.dtype)
    # The second place is past the wall, where the amplitudes are read.
    places = jnp.stack([x, profile.edges[0].astype(x.dtype)])
    waves = lax.map(lambda x: solve_waves(profile, None, point, goal, x, free=False), places)
    here, far = waves.w
    incident, reflected = chiral(far)
    weight, m = 2 * (reflected / incident).conj() / incident**2, m.astype(incident.dtype)

    def response(change: Array) -> Array:
        # δr = ∫ (B δA − A δB)/A(−∞)² dx, with A, B = w₁ ± i w₂. The field at ε = 0 is δA's.
        a, b = chiral(here)
        da, db = chiral(chi_field(here, -1, 1, change))
        by_sector = (weight * (b * da - a * db)).real
        return by_sector[0] - by_sector[1]

    direction = jnp.where(m == 0, 1, jnp.sign(m))
    return jnp.stack([response(direction), response(1j * m)]), waves.finished.all()
