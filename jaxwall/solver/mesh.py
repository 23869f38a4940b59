"""The steps that the points of one rung share."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .rungs import HIGH_FREQUENCY, Rung, step_tolerance
from .survey import MOMENTS, WINDOW, Survey

BLOCK = 32
"""A mesh is made this many steps at a time, so its length costs no memory."""

MAX_STEPS = 2**16

MAX_PHASE = 2.0
"""The most that a wave turns in a short step. The Magnus series diverges at π."""

_DETAIL_PHASE = 1.2
_LONG_STEP_COST = 2.5


class Mesh(NamedTuple):
    """The range, and the longest step of either kind that may cross each panel."""

    start: Array
    stop: Array
    edges: Float[Array, " panels+1"]
    short: Float[Array, " panels"]
    long: Float[Array, " panels"]

    def steps(self) -> Array:
        """About how many steps there will be."""
        lengths = jnp.diff(jnp.clip(self.edges, self.start, self.stop))
        return jnp.sum(lengths / jnp.maximum(self.short, self.long))


class Block(NamedTuple):
    """Up to BLOCK steps. Those past the end of the mesh have no length."""

    edges: Float[Array, " steps+1"]
    is_long: Bool[Array, " steps"]


def plan_mesh(survey: Survey, rung: Rung, for_derivative: bool) -> Mesh:
    """Step lengths from the leading errors of the two kinds of step."""
    edges, slope, scale, overshoot = survey.outline
    tolerance, rate = step_tolerance(rung.level), rung.frequency
    start, stop = survey.ranges[rung.level]

    # A short step omits high powers of its phase, and squares of the wall's finer detail.
    phase = jnp.minimum(2.5 * (tolerance * rate / slope) ** 0.1, MAX_PHASE)
    short = jnp.minimum(phase / rate, scale * tolerance ** (1 / (2 * MOMENTS)))
    # A long step omits the square of the wall's change, and the finer detail itself.
    # Near the threshold of a heavy fermion that square weighs another ξ².
    weight = rung.xi * jnp.where(
        rate > HIGH_FREQUENCY, 1 + (rung.xi / 4 * (rung.xi / rate) ** 3) ** 2, 1
    )
    long = jnp.minimum(
        jnp.cbrt(24 * rate * tolerance / weight) * slope ** (-2 / 3),
        scale * (tolerance / jnp.minimum(scale, 1e6)) ** (1 / (MOMENTS + 1)),
    )
    long = jnp.minimum(long, MAX_PHASE / (rung.xi * overshoot))

    if for_derivative:
        # The wall may change where it is flat, and there too the waves must be resolved.
        low, high = jnp.where(rate <= HIGH_FREQUENCY, survey.detail, np.array([np.inf, -np.inf]))
        inside = (edges[1:] > low) & (edges[:-1] < high)
        short = jnp.where(inside, jnp.minimum(short, _DETAIL_PHASE / rate), short)
        long = jnp.where(inside, 0, long)
        start, stop = jnp.minimum(start, low), jnp.maximum(stop, high)

    # Halving has gone as far as is useful, so one step may always cross a tiny panel.
    lengths = jnp.diff(edges)
    tiny = lengths < 1e3 * jnp.finfo(edges.dtype).eps * jnp.maximum(jnp.abs(edges[1:]), 1)
    short = jnp.where(tiny, jnp.maximum(short, jnp.minimum(2 * lengths, phase / rate)), short)
    empty = lengths == 0
    return Mesh(start, stop, edges, *(jnp.where(empty, jnp.inf, h) for h in (short, long)))


def next_block(mesh: Mesh, depth: Array) -> Block:
    """March on from `depth`, each step as long as every panel that it enters allows."""
    first = jnp.sum(mesh.edges[1:] <= depth)
    edges = lax.dynamic_slice_in_dim(mesh.edges, first, WINDOW + 1)
    limits = lax.dynamic_slice_in_dim(jnp.stack([mesh.short, mesh.long]), first, WINDOW, axis=1)
    horizon = jnp.minimum(edges[-1], mesh.stop)

    def march(depth: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        ends = jnp.where(edges[1:] > depth, jnp.maximum(depth + limits, edges[:-1]), jnp.inf)
        short, long = jnp.minimum(ends.min(axis=1), horizon)
        is_long = long - depth > _LONG_STEP_COST * (short - depth)
        end = jnp.where(is_long, long, short)
        return end, (end, is_long)

    _, (ends, is_long) = lax.scan(march, depth, length=BLOCK)
    return Block(jnp.append(depth, ends), is_long)
