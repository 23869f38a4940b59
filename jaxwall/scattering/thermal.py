"""How many fermions of each momentum a moving wall meets."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.series import horner

_SMALL = 1e-2  # Below it the series are exact to rounding, and keep the slopes' digits too.


class Bath(NamedTuple):
    """A fermion in the plasma. Walls × points, in units of 1/width."""

    xi: Array
    temperature: Array
    velocity: Array


def lorentz_factor(velocity: Array) -> Array:
    return 1 / jnp.sqrt((1 - velocity) * (1 + velocity))


def flux_weight(p: Array, q: Array, velocity: Array) -> Array:
    """W in F_Q/(u T³ (Q_L − Q_R)) = ∫ W ΔR dq, with both momenta in units of the temperature.

    W = q [ln(1 + e^{−γp(1 − u)}) − ln(1 + e^{−γ(p + uq)})] / (4π²γ²u), rearranged so that nothing
    cancels as u → 0.
    """
    gamma = lorentz_factor(velocity)
    near, gap = gamma * p * (1 - velocity), gamma * velocity * (p + q)
    return q * (p + q) * mean_occupation(near, gap) / (4 * math.pi**2 * gamma)


def mean_occupation(low: Array, gap: Array) -> Array:
    """That of 1/(1 + eˣ) from x = `low` to `low + gap`, with all its digits as the gap closes."""
    occupation = jnp.exp(-low) / (1 + jnp.exp(-low - gap)) * _expm1_ratio(-gap)
    return occupation * _log1p_ratio(occupation * gap)


def thermal_reach(mass: Array, velocity: Array) -> Array:
    """The q, in units of the temperature, at which the occupation has fallen by e⁻³⁶."""
    kinetic = 36 / (lorentz_factor(velocity) * (1 - velocity))
    return jnp.sqrt(kinetic * (kinetic + 2 * mass))


def _expm1_ratio(x: Array) -> Array:
    small = jnp.abs(x) < _SMALL
    series = horner([1 / math.factorial(n + 1) for n in range(8)], jnp.where(small, x, 0))
    return jnp.where(small, series, jnp.expm1(x) / jnp.where(small, 1, x))


def _log1p_ratio(x: Array) -> Array:
    small = x < _SMALL
    series = horner([1 / (n + 1) for n in range(9)], -x)
    return jnp.where(small, series, jnp.log1p(x) / jnp.where(small, 1, x))
