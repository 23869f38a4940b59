"""Which part of a wall makes the asymmetry."""

import dataclasses
from typing import Annotated, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from ..checks import FINITE
from ..profile import Profile
from ..results import Result
from ..scattering.field import Point, chi_field, chiral
from ..walls.base import Wall, check_wall
from .inputs import broadcast_with, evaluate, kinematics, nan_like
from .observable import Info, Observable, Points, Solved
from .scattering import ATOL
from .verbs import Energy, Input, Mass, checked, domains_of

_MARGIN = 100  # The steps aim so far below the default atol, and the result may lie so far above.


class Sensitivity(Result):
    """Functional derivatives: δΔR = ∫ (modulus · δ|m|/m₀ + phase · δθ) dz.

    They hold for changes that vanish deep in the broken phase, and are in the unit of the energy.

    Attributes:
        modulus: the response to |m|/m₀ at z.
        phase: the response to the phase, per radian.
        error: of either.
        converged: whether that is within about 1e-8 of m₀, or of their size.
    """

    modulus: Float[Array, "*shape"]
    phase: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]


@checked
def sensitivity(
    wall: Wall, energy: Energy, mass: Mass, z: Annotated[ArrayLike, Input(FINITE, -1)]
) -> Sensitivity:
    """How ΔR responds to the wall's modulus and phase at z. All three arguments broadcast."""
    check_wall(wall)
    broadcast_with(wall, points := {"energy": energy, "mass": mass, "z": z})
    m = wall(z)  # Far out a profile knows m, but not its phase.
    values, info = evaluate(_Sensitivity(), wall, **points, f=m.real, g=m.imag)
    return Sensitivity(*values, error=info.error, converged=info.converged)


@dataclasses.dataclass(frozen=True)
class _Sensitivity(Observable):
    domains: ClassVar = domains_of(sensitivity)

    def failed(self, points: Points) -> tuple[tuple, Info]:
        nan = nan_like(points["energy"])
        return (nan, nan), Info(nan, np.False_)

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        from ..scattering.explicit import ROUNDING, each_point

        point, is_open = kinematics(points, profile.width, wanted)
        x = jnp.where(wanted, points["z"] / profile.width[:, None], 0).astype(point.k.dtype)
        m = lax.complex(points["f"], points["g"]) / lax.complex(*profile.vacuum.T)[:, None]
        # Where a formula has overflowed, the wall has settled.
        m = jnp.where(jnp.isfinite(m), m, x > profile.edges[:, :1])
        both, finished = each_point(_responses, profile, point, x, m)
        sampling = point.xi * profile.total_error()[:, :2].sum(axis=1, keepdims=True)
        size = 1 + jnp.abs(both).max(axis=(-2, -1))
        change = jnp.abs(both[..., 0] - both[..., 1]).max(axis=-1)
        change += ROUNDING * jnp.finfo(x.dtype).eps + (size * sampling).astype(x.dtype)
        converged = finished & (change <= _MARGIN * ATOL.default(x.dtype) * size)
        found = both[..., 0, 0], both[..., 1, 0], jnp.where(finished, change, jnp.inf)
        modulus, phase, error = (jnp.where(is_open, a * points["mass"], 0) for a in found)
        return Solved((modulus, phase), Info(error, converged | ~is_open))


def _responses(profile: Profile, point: Point, x: Array, m: Array) -> tuple[Array, Array]:
    """To the modulus and to the phase, each from an accurate and from a loose solution."""
    from ..scattering.explicit import solve_waves

    goal = jnp.asarray(ATOL.default(x.dtype) / _MARGIN, x.dtype)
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
