"""The chiral flux that a moving wall sends into the symmetric phase."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from ..checks import NON_NEGATIVE, POSITIVE, Domain
from ..models.potential import mass_on
from ..results import Result
from ..solver import Survey, largest_batch
from ..walls.base import Wall
from .inputs import as_arrays, evaluate, tolerance_array
from .quadrature import NODES, Integral, Plasma, integrate

RTOL = 1e-6, 1e-2  # in double and in single precision
VELOCITY = Domain("at least 0 and below 1, the speed of light", lambda u: (u >= 0) & (u < 1))


class Flux(Result):
    value: Float[Array, "*shape"]
    """F_Q / (u T³ (Q_L − Q_R))."""
    error: Float[Array, "*shape"]
    """Quadrature and solver together."""
    converged: Bool[Array, "*shape"]
    """Whether error ≤ rtol·|value|, or there is no flux: no mass, or a real wall."""


def flux(
    wall: Wall,
    mass: ArrayLike,
    temperature: ArrayLike,
    velocity: ArrayLike,
    *,
    rtol: ArrayLike | None = None,
) -> Flux:
    """The normalised chiral flux. The arguments broadcast. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: the mass profile. Arrays among its parameters broadcast too.
        mass: m₀, in the inverse of the unit of `wall.width`.
        temperature: T, in the same unit.
        velocity: the wall's speed u, from 0 (the limit of a slow wall) to below 1.
        rtol: relative tolerance: by default 1e-6, or 1e-2 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    arrays, dtype = as_arrays(
        mass=(mass_on(wall, mass), NON_NEGATIVE),
        temperature=(temperature, POSITIVE),
        velocity=(velocity, VELOCITY),
    )
    arrays["rtol"] = tolerance_array("rtol", rtol, dtype, RTOL)
    return evaluate(_flux, wall, arrays, (mass, temperature, velocity), cost=NODES)


def _flux(wall: Wall, survey: Survey, *given: Array) -> Flux:
    valid = survey.sound
    for domain, array in zip((NON_NEGATIVE, POSITIVE, VELOCITY, NON_NEGATIVE), given, strict=True):
        valid &= domain.holds(array)
    safe = Plasma(*(jnp.where(valid, a, b) for a, b in zip(given, (0, 1, 0, 1), strict=True)))
    width = jnp.where(survey.sound, wall.width, 1).astype(safe.xi.dtype)
    found = _in_turn(
        survey, safe._replace(xi=safe.xi * width, temperature=safe.temperature * width)
    )

    # A real wall has no flux, which no relative tolerance could confirm.
    twist = survey.outline.twist
    is_real = twist <= 8 * jnp.finfo(twist.dtype).eps
    converged = valid & ((found.error <= safe.rtol * jnp.abs(found.value)) | is_real)
    return Flux(
        jnp.where(valid, found.value, jnp.nan), jnp.where(valid, found.error, jnp.nan), converged
    )


def _in_turn(survey: Survey, plasma: Plasma) -> Integral:
    """Batch by batch, so that neither a value's nor a gradient's memory grows with the points."""
    count, size = plasma.xi.size, largest_batch() // NODES
    if count <= size:
        return integrate(survey, plasma)
    # The last batch is filled up with massless problems, which are skipped.
    padded = jax.tree.map(lambda a: jnp.pad(a, (0, -count % size), "edge"), plasma)
    padded = padded._replace(xi=padded.xi.at[count:].set(0))
    batches = jax.tree.map(lambda a: a.reshape(-1, size), padded)
    found = lax.map(jax.checkpoint(lambda batch: integrate(survey, batch)), batches)  # pyright: ignore[reportPrivateImportUsage]
    return jax.tree.map(lambda a: a.ravel()[:count], found)
