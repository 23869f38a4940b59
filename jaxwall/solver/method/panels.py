"""Panels: a partition of the wall into pieces on which it is smooth. Meshes subdivide them."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...walls.base import Profile
from ..plumbing.fusion import fuse
from .accuracy import abs2
from .ends import REACH, Ends

STANDARD = 1.7 * np.sinh(np.linspace(-1, 1, 31) * np.arcsinh(REACH / 1.7))
"""The edges, about its centre, that serve a wall as smooth as a kink."""

DETAIL = 8.0
"""How far from its centre a wall of unknown make is searched for narrow features."""

PROBES = np.linspace(-DETAIL, DETAIL, 201)

# Evenly spaced and with both ends, so that a feature once seen is seen in the halves too.
_NODES = np.linspace(0, 1, 9)[:, None]
_TAIL = np.linspace(0, 1, 9)[1:, None]
_TABLE_NOISE = 0.03  # Between a spline's knots, a smaller roughness is not chased.


class Panels(NamedTuple):
    """What a few samples show of each panel."""

    from_low: Array
    from_high: Array
    """The largest |m − its limit|², for each of the two limits."""
    peak: Array
    """The largest |m|²."""
    twist: Array
    """The largest |g|."""
    roughness: Array
    """The square of the seventh differences, or 0 if they are rounding."""
    abrupt: Array
    """1 if the differences fail to fall with their order, as at a jump, a corner or noise."""
    to_halve: Array
    not_finite: Array
    """An x at which the wall is not finite, or ∞."""


def hairline(x: Array) -> Array:
    """The shortest length that the arithmetic resolves at x."""
    return 4 * jnp.finfo(x.dtype).eps * jnp.maximum(jnp.abs(x), 1)


def examine(profile: Profile, edges: Array, knots: Array) -> Panels:
    left, length = edges[:-1], jnp.diff(edges)
    x = left + length * jnp.asarray(_NODES, float)
    values, eps = profile(x), jnp.finfo(x.dtype).eps
    m, low, high = list(values), values[0, 0], values[-1, -1]

    def differences(rows: list[Array], order: int) -> list[Array]:
        return differences([b - a for a, b in pairwise(rows)], order - 1) if order else rows

    def largest(measure: Callable[[Array], Array], rows: list[Array] = m) -> Array:
        return reduce(jnp.maximum, map(measure, rows))

    fifth = differences(m, 5)
    roughness = 4 * largest(abs2, differences(fifth, 2))
    roughness = jnp.where(roughness > (1000 * eps) ** 2 * abs2(m[0]), roughness, 0)
    abrupt = roughness > largest(abs2, fifth)
    to_halve = abrupt & (roughness * length**2 > (1000 * eps) ** 2) & (length > 3 * hairline(left))
    if knots.size:
        outside = (edges[1:] < knots[0]) | (left > knots[-1])
        to_halve &= (roughness > _TABLE_NOISE**2) | outside
    found = Panels(
        from_low=largest(lambda m: abs2(m - low)),
        from_high=largest(lambda m: abs2(m - high)),
        peak=largest(abs2),
        twist=largest(lambda m: jnp.abs((m * high.conj()).imag)),
        roughness=roughness,
        abrupt=abrupt.astype(x.dtype),
        to_halve=to_halve.astype(x.dtype),
        not_finite=reduce(
            jnp.minimum, [jnp.where(jnp.isfinite(a), jnp.inf, b) for a, b in zip(m, x, strict=True)]
        ),
    )
    return fuse(found)


def first_edges(ends: Ends, breaks: Array, suspect: Array, room: int) -> Array:
    """The standard edges, and those of long tails, of breaks and of `suspect` probes.

    Room that is not needed repeats the last edge.
    """
    # A hairline panel holds each jump, just as halving would have left it.
    marks = jnp.concatenate([breaks - hairline(breaks), breaks + hairline(breaks)])
    outermost = jnp.concatenate([ends.settled, marks - 1, marks + 1]) - ends.centre
    growth = jnp.stack([-outermost.min(), outermost.max()]) / REACH
    tails = jnp.where(
        growth > 1.01, np.array([-REACH, REACH]) * growth ** jnp.asarray(_TAIL, float), np.nan
    )
    probes = jnp.where(jnp.pad(suspect, (0, 1)) | jnp.pad(suspect, (1, 0)), 0, np.nan)
    about_centre = jnp.concatenate(
        [jnp.asarray(STANDARD, float), tails.ravel(), probes + PROBES[: probes.size]]
    )
    edges = jnp.clip(jnp.append(ends.centre + about_centre, marks), *ends.finite)
    edges = jnp.pad(edges, (0, room - edges.size), constant_values=np.nan)
    return jnp.sort(jnp.where(jnp.isnan(edges), jnp.nanmax(edges), edges))


def halve(profile: Profile, edges: Array, knots: Array) -> tuple[Array, Panels]:
    """Until each panel is smooth or a hairline, or the room is used up."""

    def again(state: tuple[Array, Array, Panels]) -> tuple[Array, Array, Panels]:
        _, edges, found = state
        place = jnp.arange(edges.size) + jnp.pad(jnp.cumsum(found.to_halve), (1, 0)).astype(int)
        middle = jnp.where(found.to_halve > 0, place[:-1] + 1, edges.size)
        new = jnp.append(edges, (edges[:-1] + edges[1:]) / 2)
        edges = edges.at[jnp.append(place, middle)].set(new, mode="drop")
        found = examine(profile, edges, knots)
        wanted = found.to_halve.sum().astype(int)
        return (wanted > 0) & (edges[-1 - wanted] == edges[-1]), edges, found

    unseen = Panels(*[jnp.zeros(edges.size - 1)] * len(Panels._fields))
    return lax.while_loop(lambda state: state[0], again, (jnp.asarray(True), edges, unseen))[1:]
