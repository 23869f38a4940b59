"""The chiral flux that a moving wall sends into the symmetric phase."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..checks import NON_NEGATIVE, POSITIVE, Domain
from ..solver.device import layout
from ..solver.survey import Survey
from ..walls.base import Wall
from .inputs import as_arrays, surveyed, tolerance_array
from .quadrature import NODES, Integral, Plasma, integrate

RTOL = 1e-6, 1e-2  # in double and in single precision
VELOCITY = Domain("at least 0 and below 1, the speed of light", lambda u: (u >= 0) & (u < 1))
_CONCRETE_BATCH = 2**13


class Flux(eqx.Module):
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
        wall: the mass profile.
        mass: m₀, in the inverse of the unit of `wall.width`.
        temperature: T, in the same unit.
        velocity: the wall's speed u, from 0 (the limit of a slow wall) to below 1.
        rtol: relative tolerance: by default 1e-6, or 1e-2 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    (mass, temperature, velocity), dtype = as_arrays(
        mass=(mass, NON_NEGATIVE),
        temperature=(temperature, POSITIVE),
        velocity=(velocity, VELOCITY),
    )
    rtol = tolerance_array("rtol", rtol, dtype, RTOL)
    shape = checks.broadcast_shape(mass=mass, temperature=temperature, velocity=velocity, rtol=rtol)
    survey = surveyed(wall)
    plasma, valid = _scaled(mass, temperature, velocity, rtol, wall.width, survey.sound)
    at_once = layout(valid.size * NODES).batch // NODES
    if valid.size <= at_once:
        found = integrate(survey, plasma)
    elif checks.is_traced(survey, plasma):
        found = _in_turn(survey, plasma, at_once)
    else:
        found = _in_parts(survey, plasma)
    return _result(found, plasma.rtol, valid, survey.twist, shape)


@jax.jit
def _scaled(
    mass: Array, temperature: Array, velocity: Array, rtol: Array, width: Array, sound: Array
) -> tuple[Plasma, Array]:
    given = Plasma(*map(jnp.ravel, jnp.broadcast_arrays(mass, temperature, velocity, rtol)))
    domains = NON_NEGATIVE, POSITIVE, VELOCITY, NON_NEGATIVE
    valid = sound & jnp.stack([d.holds(a) for d, a in zip(domains, given, strict=True)]).all(axis=0)
    safe = Plasma(*(jnp.where(valid, a, b) for a, b in zip(given, (0, 1, 0, 1), strict=True)))
    width = jnp.where(sound, width, 1).astype(safe.xi.dtype)
    return safe._replace(xi=safe.xi * width, temperature=safe.temperature * width), valid


def _batches(plasma: Plasma, size: int) -> Plasma:
    """Rows of `size` problems. The last is filled up with massless ones, which are skipped."""
    count = plasma.xi.size
    padded = jax.tree.map(lambda a: jnp.pad(a, (0, -count % size), "edge"), plasma)
    padded = padded._replace(xi=padded.xi.at[count:].set(0))
    return jax.tree.map(lambda a: a.reshape(-1, size), padded)


def _in_parts(survey: Survey, plasma: Plasma) -> Integral:
    """For concrete problems, which the solver spreads over all cores, in bounded memory."""
    count = plasma.xi.size
    size = math.ceil(count / math.ceil(count / _CONCRETE_BATCH))
    found = [integrate(survey, batch) for batch in map(Plasma, *_batches(plasma, size))]
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays)[:count], *found)


@eqx.filter_jit
def _in_turn(survey: Survey, plasma: Plasma, at_once: int) -> Integral:
    """Batch by batch, so that neither a value's nor a gradient's memory grows with the points."""
    count = plasma.xi.size
    batches = _batches(plasma, at_once)
    found = lax.map(jax.checkpoint(lambda batch: integrate(survey, batch)), batches)  # pyright: ignore[reportPrivateImportUsage]
    return jax.tree.map(lambda a: a.ravel()[:count], found)


@eqx.filter_jit
def _result(
    found: Integral, rtol: Array, valid: Array, twist: Array, shape: tuple[int, ...]
) -> Flux:
    # A real wall has no flux, which no relative tolerance could confirm.
    is_real = twist <= 8 * jnp.finfo(twist.dtype).eps
    converged = valid & ((found.error <= rtol * jnp.abs(found.value)) | is_real)
    value, error = (jnp.where(valid, array, jnp.nan).reshape(shape) for array in found)
    return Flux(value, error, converged.reshape(shape))
