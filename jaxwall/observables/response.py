"""Which part of a wall makes the asymmetry."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from ..checks import FINITE, NON_NEGATIVE
from ..solver.explicit import each_point, relative_profile, solve_waves
from ..solver.field import Point, chi_field, chiral
from ..solver.phasor import Phasor
from ..solver.survey import Survey
from ..walls.base import Wall
from .inputs import as_arrays, kinematics, surveyed
from .scattering import ATOL


class Sensitivity(eqx.Module):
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
    return _sensitivity(wall, lax.stop_gradient(surveyed(wall)), *arrays)


@eqx.filter_jit
def _sensitivity(wall: Wall, survey: Survey, energy: Array, mass: Array, z: Array) -> Sensitivity:
    energy, mass, z = jnp.broadcast_arrays(energy, mass, z)
    inputs = kinematics(energy, mass, wall.width, survey.sound & FINITE.holds(z.ravel()))
    x = jnp.where(inputs.valid, z.ravel() / wall.width, 0).astype(z.dtype)
    profile = relative_profile(wall.prepared_shape(), survey)
    atol = ATOL[z.dtype != jnp.float64]

    def one(arguments: tuple[Point, Array]) -> tuple[Array, Array]:
        point, x = arguments
        goal = jnp.asarray(atol / 100, x.dtype)
        # The second place is past the wall, where the amplitudes are read.
        places = jnp.stack([x, -survey.ranges[-1, 1].astype(x.dtype)])
        waves = lax.map(
            lambda x: solve_waves(profile, survey, diffrax.Dopri8(), point, goal, x, free=False),
            places,
        )
        here, far = (jax.tree.map(lambda a, n=n: a[n], waves.w) for n in range(2))
        incident, reflected = map(Phasor.complex, chiral(far))
        weight = 2 * (reflected / incident).conj() / incident**2

        def response(change: Array) -> Array:
            # δr = ∫ (B δA − A δB)/A(−∞)² dx, with A, B = w₁ ± i w₂.
            a, b = map(Phasor.complex, chiral(here))
            da, db = map(Phasor.complex, chiral(chi_field(here, 0, 1, change.real, change.imag)))
            by_sector = (weight * (b * da - a * db)).real
            return by_sector[0] - by_sector[1]

        m = profile(x.astype(float)).astype(incident.dtype)
        direction = jnp.where(m == 0, 1, jnp.sign(m))
        return jnp.stack([response(direction), response(1j * m)]), waves.finished.all()

    both, finished = each_point(one, (inputs.points, x))
    change = jnp.abs(both[..., 0] - both[..., 1]).max(axis=1) + 64 * jnp.finfo(z.dtype).eps
    converged = finished & (change <= 100 * atol * (1 + jnp.abs(both).max(axis=(1, 2))))

    def finish(value: Array) -> Array:
        value = jnp.where(inputs.is_open, value * mass.ravel(), 0)
        return jnp.where(inputs.valid, value, jnp.nan).reshape(z.shape)

    return Sensitivity(
        finish(both[:, 0, 0]),
        finish(both[:, 1, 0]),
        finish(jnp.where(finished, change, jnp.inf)),
        (inputs.valid & (converged | ~inputs.is_open)).reshape(z.shape),
    )
