"""Levels of accuracy. A point's mesh follows from its level and its wall, never from its batch."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .step import ORDER

FINENESS = np.unique(np.outer(2 ** np.arange(13), [1, 2, 3]))
"""By level, the steps across three panels of a smooth wall, or across one between jumps."""

TAIL_TOLERANCES = 5e-4 * FINENESS[:11] ** -float(ORDER)
"""How far the wall may be from its limit where a level cuts it off. Later levels cut nothing."""

DONE = 2**20
"""The level of a point that needs no more work."""

MAX_STEPS = 2**16


def level_for(error: Array) -> Array:
    """The first level that is this accurate in the amplitudes, for a typical wall and ξ = 1."""
    typical = (3e-4 * FINENESS[:7] ** -float(ORDER)).astype(error.dtype)
    return jnp.asarray(sum((error < bound).astype(jnp.int32) for bound in typical))
