"""A partition of the wall into panels, on each of which it is a polynomial to rounding."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ..walls.base import Profile
from . import legendre
from .ends import Ends

NODES = legendre.lobatto_nodes(12)
TO_VALUES = legendre.to_values(NODES, len(NODES))
_TO_COEFFICIENTS = legendre.to_coefficients(NODES)

# Evenly spaced, so that a feature once seen is seen in the halves too. Within 8 widths of the
# centre they are less than 0.01 apart.
_PROBES = np.linspace(-1, 1, 129)[1:-1]
_TO_PROBES = legendre.to_values(_PROBES, len(NODES))

_FIRST_EDGES = 2 * np.sinh(np.linspace(-3.2, 3.2, 49))
_TAIL_EDGES = np.linspace(0, 1, 9)[1:]
_AT_ONCE = 16

# Between a spline's knots a panel need only outline the shape, and must not chase a table's noise.
_OUTLINE_TOLERANCE = 1e-5


class Panels(NamedTuple):
    edges: Float[Array, " panels+1"]
    """Ascending. Panels that were not needed have no length."""
    unresolved: Array
    """∫|m − polynomial| dx over the panels that there was no room to halve."""
    not_finite: Array
    """An x at which the wall is not finite, or ∞."""


def positions(left: Array, right: Array, nodes: np.ndarray = NODES) -> Array:
    """The x of `nodes` in each panel, indexed by node and then by panel."""
    return left + (right - left) * ((1 + nodes[:, None]) / 2)


def coefficients(values: Array) -> Array:
    """Legendre coefficients from values at `NODES`, both along the first axis."""
    # Taking out a constant keeps the rounding of a plateau out of the higher coefficients.
    varying = jnp.tensordot(_TO_COEFFICIENTS, values - values[0], 1, precision="highest")
    return varying.at[0].add(values[0])


def beyond_rounding(size: Array, series: Complex[Array, "degree panels"]) -> Array:
    return jnp.maximum(size - 4 * jnp.finfo(size.dtype).eps * jnp.abs(series[0]), 0)


def remainder(series: Complex[Array, "degree panels"], degree: int) -> Array:
    """The size of what a series has from `degree` on. Two terms, as one may vanish by symmetry."""
    return beyond_rounding(jnp.abs(series[degree]) + jnp.abs(series[degree + 1]), series)


def hairline(x: Array) -> Array:
    """The shortest length that the arithmetic resolves at x."""
    return 4 * jnp.finfo(x.dtype).eps * jnp.maximum(jnp.abs(x), 1)


def find_panels(profile: Profile, ends: Ends, knots: Array, breaks: Array, opaque: bool) -> Panels:
    """Halve panels, the oldest first, until each is resolved or the room is used up."""
    first = _first_edges(ends, knots, breaks)
    room = 576 if opaque else 192
    probe = opaque or knots.size > 0
    eps = jnp.finfo(first.dtype).eps

    def misfit(left: Array, right: Array) -> tuple[Array, Array]:
        x = positions(left, right, np.concatenate([NODES, _PROBES]) if probe else NODES)
        m = profile(x)
        series = coefficients(m[: len(NODES)])
        size = remainder(series, len(NODES) - 2)
        if probe:
            fitted = jnp.matmul(_TO_PROBES, series, precision="highest")
            worst = jnp.abs(m[len(NODES) :] - fitted).max(axis=0)
            size = jnp.maximum(size, beyond_rounding(worst / 4, series))
        return size, jnp.min(jnp.where(jnp.isfinite(m), jnp.inf, x))

    def examine(state: tuple) -> tuple:
        queue, head, halved, found = state
        tail = first.size - 1 + 2 * halved
        left, right = lax.dynamic_slice_in_dim(queue, head, _AT_ONCE, axis=1)
        size, not_finite = misfit(left, right)
        area = size * (right - left)
        rough = (head + jnp.arange(_AT_ONCE) < tail) & (area > 16 * eps)
        rough &= right - left > 2 * hairline(left)
        if knots.size:
            rough &= (size > _OUTLINE_TOLERANCE) | (left < knots[0]) | (right > knots[-1])
        turn = halved + jnp.cumsum(rough) - 1
        split = rough & (turn < room)
        middle = (left + right) / 2
        slot = jnp.where(split, first.size - 1 + 2 * turn, queue.shape[1])
        halves = jnp.stack([jnp.append(left, middle), jnp.append(middle, right)])
        found = Panels(
            found.edges.at[jnp.where(split, turn, room)].set(middle, mode="drop"),
            found.unresolved + jnp.sum(jnp.where(rough & ~split, area, 0)),
            jnp.minimum(found.not_finite, not_finite),
        )
        queue = queue.at[:, jnp.append(slot, slot + 1)].set(halves, mode="drop")
        return queue, jnp.minimum(head + _AT_ONCE, tail), halved + split.sum(), found

    queue = jnp.pad(jnp.stack([first[:-1], first[1:]]), ((0, 0), (0, 2 * room + _AT_ONCE)), "edge")
    nothing = Panels(jnp.full(room, first[0]), jnp.zeros(()), jnp.full((), jnp.inf, float))
    *_, found = lax.while_loop(
        lambda state: state[1] < first.size - 1 + 2 * state[2],
        examine,
        (queue, jnp.zeros((), int), jnp.zeros((), int), nothing),
    )
    return found._replace(edges=jnp.sort(jnp.concatenate([first, found.edges])))


def _first_edges(ends: Ends, knots: Array, breaks: Array) -> Array:
    core = ends.centre + _FIRST_EDGES
    # A hairline panel holds each jump, just as halving would have left it.
    marks = [breaks - hairline(breaks), breaks + hairline(breaks), knots[:1], knots[-1:]]
    everything = jnp.concatenate([core, ends.settled, *(m + d for m in marks for d in (-1, 1))])
    # With nothing beyond the core the tails are exactly empty: a sliver would pass for a jump.
    outer = jnp.stack([core[0], core[-1]])[:, None]
    beyond = jnp.stack([everything.min(), everything.max()])[:, None] - outer
    growth = jnp.where(jnp.abs(beyond) > 1e-3, 1 + jnp.abs(beyond) / _FIRST_EDGES[-1], 1)
    tails = outer + jnp.sign(beyond) * _FIRST_EDGES[-1] * (growth**_TAIL_EDGES - 1)
    return jnp.sort(jnp.clip(jnp.concatenate([core, tails.ravel(), *marks]), *ends.finite))
