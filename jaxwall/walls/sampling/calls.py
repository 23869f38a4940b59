"""Where a wall's own function is called. Each kind of wall compiles this, so it is small."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PyTree

from ...engine.blocks import in_bands
from ...engine.fusion import once
from ...engine.stages import handed_on
from ...profile import TERMS, hairline, nodes_between
from ..base import Wall
from ..functions.vectorised import vectorised
from ..piecewise import entries_of
from .cells import OFFSETS, Cells, summary

SLOPE_SHARE = 1e-2
"""A slope is resolved as a part of the wall of this height would be."""
IN_CACHE = {True: 16, False: 64}
"""By whether they are opaque, the walls whose samples fit a CPU's cache."""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # Its multiples stay apart, and so make no pattern.


class Needs(NamedTuple):
    """What a kernel needs of a profile."""

    room: int | None = None
    """Its slots, unless the wall has more corners. By default as many as suit the wall."""
    higgs: bool = False
    strict: bool = True
    """Whether the wall must reach its limits closely, as waves need it to."""
    slopes: bool = False
    """Whether the panels must resolve the derivatives by the wall's parameters too."""


class Probes(NamedTuple):
    """The components are the real parts of m, the imaginary ones, and then their slopes."""

    cells: Cells
    centre: Float[Array, " walls"]
    marks: Float[Array, "walls marks"]
    """The breaks and the knots."""
    is_smooth: Array
    """Whether it names no break."""
    is_valid: Array
    """Whether the parameters are in range."""


class Values(NamedTuple):
    """At the nodes of a segment, and on one more panel that is the point of the vacuum."""

    edges: Float[Array, "walls segment+1"]
    values: Float[Array, "walls components segment+1 nodes"]
    width: Array


def each_wall(function: Callable, walls: Wall, *arrays: ArrayLike | None) -> PyTree:
    leaves, rest = eqx.partition(walls, eqx.is_array)
    return jax.vmap(lambda own, *given: function(eqx.combine(own, rest), *given))(leaves, *arrays)


def is_valid(wall: Wall) -> Array:
    flags = [
        wall.parameter_domain(name).holds(value.real).all()
        for name, value in wall.named_parameters().items()
    ]
    return jnp.stack([*flags, jnp.asarray(wall.width) > 0]).all()


@handed_on
def probe(walls: Wall, shift: ArrayLike | None, slopes: bool) -> Probes:
    """About where each wall says that it rises, or so far from there.

    Without a `shift`, walls share what depends on x alone.
    """
    offsets = OFFSETS[walls.opaque]

    def one(wall: Wall, shift: Array | None) -> Probes:
        centre, breaks = jnp.asarray(wall.rise_position(), float), wall.break_points()
        centre += 0 if shift is None else shift
        marks, x = jnp.append(breaks, wall.spline_knots()), jnp.asarray(offsets.ravel(), float)
        found = _components(wall, centre + x, Needs(slopes=slopes))
        cells = [summary(part.reshape(-1, *offsets.shape)) for part in found]
        cells = jax.tree.map(lambda *parts: jnp.concatenate(parts), *cells)
        return Probes(
            cells, centre, marks.astype(float), jnp.asarray(not breaks.size), is_valid(wall)
        )

    return in_bands(partial(each_wall, one), IN_CACHE[walls.opaque], walls, shift)


@handed_on
def on_segment(walls: Wall, edges: Array, end: Array, needs: Needs) -> Values:
    """With the slopes after the other components, if they are needed."""

    def one(wall: Wall, edges: Array, end: Array) -> Values:
        if (breaks := wall.break_points()).size:
            edges = _following(edges, breaks)
        is_end = np.arange(len(edges)) == len(edges) - 1
        left, right = (jnp.where(is_end, end, a) for a in (edges, jnp.pad(edges[1:], (0, 1))))
        values = _components(wall, once(nodes_between(left, right).ravel()), needs)
        values = jnp.concatenate(values).reshape(-1, len(edges), TERMS)
        return Values(edges, values, jnp.asarray(wall.width, float))

    return each_wall(one, walls, edges, end)


def _components(wall: Wall, x: Float[Array, " points"], needs: Needs) -> list[Array]:
    """In parts, along a first axis. Where a formula overflows, a slope is 0."""

    def parts(wall: Wall) -> list[Array]:
        if wall.flavours:
            return [entries_of(wall.prepared_shape()(x)).astype(float).T]
        m, *higgs = wall.prepared_fields()(x) if needs.higgs else (wall.prepared_shape()(x),)
        return [jnp.broadcast_to(a, x.shape).astype(float)[None] for a in (m.real, m.imag, *higgs)]

    moving, fixed = eqx.partition(wall, eqx.is_inexact_array)

    def of(moving: Wall) -> list[Array]:
        return vectorised(lambda: parts(eqx.combine(moving, fixed)))

    if needs.slopes:
        values, slopes = jax.jvp(of, (moving,), (_generic_direction(wall, moving),))
        values += [jnp.where(jnp.isfinite(a), a, 0) for a in lax.stop_gradient(slopes)]
    else:
        values = of(moving)
    return once(values)


def _generic_direction(wall: Wall, moving: Wall) -> Wall:
    """A change of all parameters at once, in which no two derivatives are likely to cancel."""
    leaves, structure = jax.tree.flatten(moving)
    # Of our own walls, the other arrays are a solution's coefficients, which never change alone.
    named, changes, count = [id(value) for value in wall.named_parameters().values()], [], 0
    for leaf in leaves:
        angles = _GOLDEN_ANGLE * (count + 1 + np.arange(leaf.size)).reshape(leaf.shape)
        share = 1 + 0.5 * (np.exp(1j * angles) if jnp.iscomplexobj(leaf) else np.cos(angles))
        change = (1 + abs(lax.stop_gradient(leaf))) * share * (wall.opaque or id(leaf) in named)
        changes, count = [*changes, change.astype(leaf.dtype)], count + leaf.size
    return structure.unflatten(changes)


def _following(edges: Array, breaks: Array) -> Array:
    """An edge on a jump moves with it, which gives a result its slope."""
    place = lax.stop_gradient(breaks)
    is_near = jnp.abs(edges[..., None] - place) <= 2 * hairline(place)
    moved = jnp.sum(is_near * (breaks - place), axis=-1)
    return edges + moved / jnp.maximum(is_near.sum(axis=-1), 1)
