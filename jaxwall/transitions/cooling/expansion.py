"""How fast the universe expands, and bubbles form in it. Units are GeV.

3M²H² = T p' − p − V(today's vacuum, T = 0),        Γ = T⁴ (S₃/2πT)^(3/2) e^(−S₃/T).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..local import Local
from ..minima import shift

PLANCK = 2.435e18
_POWER = 1.5  # of S₃/T in Γ, which is therefore largest at this action
_ITERATIONS = 8  # Each gains two digits of the action at which Γ = H⁴.


class Criterion(NamedTuple):
    """When bubbles form."""

    action: Array | None
    """S₃/T, or None for Γ = H⁴."""
    degrees: Array
    today: Array | None
    """V in today's vacuum, where H is needed."""


def pressures(at: Local, degrees: Array) -> Float[Array, " 3"]:
    """p and its first two derivatives along a phase, from V at its minimum."""
    t, moved = at.temperature, shift(at, at.dgradient_dt)
    gas = np.pi**2 / 90 * degrees * t**2
    # The gradient is 0, but its derivative by a coupling carries the minimum's shift.
    slope = at.dv_dt + jnp.sum(at.gradient * moved)
    bend = at.d2v_dt2 + jnp.sum(at.dgradient_dt * moved)
    return jnp.stack([gas * t**2 - at.value, 4 * gas * t - slope, 12 * gas - bend])


def at_zero(at: Local) -> Array:
    """V at T = 0, from a minimum so cold that only T² is left of the plasma."""
    return at.value - at.temperature * at.dv_dt / 2


def hubble(at: Local, criterion: Criterion) -> tuple[Array, Array]:
    """ln(H/T) in the plasma's phase, and its derivative by ln T."""
    t, (p, dp, ddp) = at.temperature, pressures(at, criterion.degrees)
    energy = t * dp - p - criterion.today
    return jnp.log(energy / (3 * t**2)) / 2 - np.log(PLANCK), t**2 * ddp / (2 * energy) - 1


def log_rate(action: Array) -> Array:
    """ln(Γ/T⁴), from S₃/T."""
    return _POWER * jnp.log(action / (2 * np.pi)) - action


def needed_action(at: Local, criterion: Criterion) -> tuple[Array, Array]:
    """The S₃/T at which bubbles form in this false vacuum, and its derivative by ln T."""
    if criterion.action is not None:
        return criterion.action, jnp.zeros_like(criterion.action)
    log_hubble, slope = hubble(at, criterion)
    action = -4 * log_hubble
    for _ in range(_ITERATIONS):
        action = jnp.maximum(action + log_rate(action) - 4 * log_hubble, 2 * _POWER)
    return action, -4 * slope / (1 - _POWER / action)
