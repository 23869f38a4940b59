"""Which part of a wall makes the asymmetry."""

import diffrax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from ..checks import FINITE, NON_NEGATIVE
from ..results import Result
from ..solver import Point, Survey, chi_field, chiral, each_point, solve_waves
from ..walls.base import Wall
from .inputs import as_arrays, evaluate, kinematics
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
    return evaluate(_sensitivity, wall, arrays, (energy, mass, z))


def _sensitivity(wall: Wall, survey: Survey, energy: Array, mass: Array, z: Array) -> Sensitivity:
    inputs = kinematics(energy, mass, wall.width, survey.sound & FINITE.holds(z))
    x = jnp.where(inputs.valid, z / wall.width, 0).astype(z.dtype)
    atol = ATOL[z.dtype != jnp.float64]

    def one(arguments: tuple[Point, Array]) -> tuple[Array, Array]:
        point, x = arguments
        goal = jnp.asarray(atol / 100, x.dtype)
        # The second place is past the wall, where the amplitudes are read.
        places = jnp.stack([x, survey.extent()[0].astype(x.dtype)])
        waves = lax.map(
            lambda x: solve_waves(survey, diffrax.Dopri8(), point, goal, x, free=False),
            places,
        )
        here, far = waves.w
        incident, reflected = chiral(far)
        weight = 2 * (reflected / incident).conj() / incident**2

        def response(change: Array) -> Array:
            # δr = ∫ (B δA − A δB)/A(−∞)² dx, with A, B = w₁ ± i w₂.
            a, b = chiral(here)
            da, db = chiral(chi_field(here, 0, 1, change))
            by_sector = (weight * (b * da - a * db)).real
            return by_sector[0] - by_sector[1]

        m = survey.at(x.astype(float)).astype(incident.dtype)
        direction = jnp.where(m == 0, 1, jnp.sign(m))
        return jnp.stack([response(direction), response(1j * m)]), waves.finished.all()

    both, finished = each_point(one, (inputs.points, x))
    change = jnp.abs(both[..., 0] - both[..., 1]).max(axis=1) + 64 * jnp.finfo(z.dtype).eps
    converged = finished & (change <= 100 * atol * (1 + jnp.abs(both).max(axis=(1, 2))))

    def finish(value: Array) -> Array:
        value = jnp.where(inputs.is_open, value * mass, 0)
        return jnp.where(inputs.valid, value, jnp.nan)

    return Sensitivity(
        finish(both[:, 0, 0]),
        finish(both[:, 1, 0]),
        finish(jnp.where(finished, change, jnp.inf)),
        inputs.valid & (converged | ~inputs.is_open),
    )
