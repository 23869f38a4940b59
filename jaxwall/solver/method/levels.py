"""Levels of accuracy. A point's mesh follows from its level and its wall, never from its batch."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .step import ORDER

SMOOTH = np.append(0.45, 0.75 * 2 ** (np.arange(25) / 2))
"""By level, the steps across a panel of a smooth wall. A level is 16 times better than the last."""

BETWEEN_JUMPS = np.append([1, 2], np.round(3 * 2 ** (np.arange(SMOOTH.size - 2) / 2)))
"""The same for a wall whose steps must end at every edge."""

TAIL_TOLERANCES = 2e-4 * 16.0 ** -np.arange(11)
"""How far the wall may be from its limit where a level cuts it off. Later levels cut nothing."""

DONE = 2**20
"""The level of a point that needs no more work."""

MAX_STEPS = 2**16


def level_for(error: Array) -> Array:
    """The first level that is this accurate in the amplitudes, for a typical wall and ξ = 1."""
    typical = (1.5e-7 * SMOOTH[:7] ** -float(ORDER)).astype(error.dtype)
    return jnp.asarray(sum((error < bound).astype(jnp.int32) for bound in typical))
