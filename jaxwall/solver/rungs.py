"""Which points share a mesh.

A point's rung is one integer, made of its band of frequency, its band of mass and its level of
accuracy. The mesh follows from the rung and the wall alone, so a result does not depend on what
else is in the batch.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from .field import Point

LEVELS = 15
GAIN = 16.0
"""Each level aims at an error this many times smaller than the one before."""

DONE = 2**15 - 1
"""The rung of a point that needs no more work. It is above all others."""

HIGH_FREQUENCY = 16.0
"""Above this a smooth wall reflects next to nothing, except near threshold."""

_LOWEST_FREQUENCY = 1.0
_MASS_BANDS = 8


class Rung(NamedTuple):
    frequency: Array
    """At least the rate, per width, at which any of its points oscillates or grows."""
    xi: Array
    """At least the ξ of any of its points."""
    level: Array


def step_tolerance(level: Array) -> Array:
    """The error of an amplitude that a level aims at, per unit of ξ."""
    return 1e-2 * GAIN ** -jnp.asarray(level, float)


def tail_tolerance(level: Array) -> Array:
    """How far the wall may be from its limit where a level cuts it off."""
    return step_tolerance(level) / 4


def level_for(tolerance: Array) -> Int[Array, "..."]:
    """The level whose `step_tolerance` is nearest."""
    level = jnp.log(step_tolerance(jnp.zeros(())) / tolerance) / jnp.log(GAIN)
    return jnp.clip(jnp.round(level), 0, LEVELS - 2).astype(jnp.int32)


def frequency(point: Point, peak: Array) -> Array:
    return jnp.hypot(point.epsilon, point.xi * peak)


def encode(point: Point, peak: Array, level: Array) -> Int[Array, "..."]:
    """Adding one to the result climbs one level."""
    rate = frequency(point, peak)
    band = jnp.clip(jnp.ceil(2 * jnp.log2(rate / _LOWEST_FREQUENCY)), 0, 200)
    lightness = jnp.clip(jnp.floor(jnp.log2(rate / point.xi) / 2), 0, _MASS_BANDS - 1)
    lightness = jnp.where(rate > HIGH_FREQUENCY, lightness, 0)
    return (band * _MASS_BANDS + lightness).astype(jnp.int32) * LEVELS + level


def decode(rung: Int[Array, ""]) -> Rung:
    bands, level = jnp.divmod(rung, LEVELS)
    band, lightness = (part.astype(float) for part in jnp.divmod(bands, _MASS_BANDS))
    rate = _LOWEST_FREQUENCY * 2 ** (band / 2)
    return Rung(rate, rate * 4**-lightness, level)
