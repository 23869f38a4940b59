"""All that the integrator knows of a wall.

One glance settles most walls. Only those with long tails or narrow features get a closer look.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from ...walls.base import Wall
from ..plumbing.primitive import Batch, call, define
from ..plumbing.shape import Shape
from ..plumbing.tiles import Layout, Tile, each_tile
from . import panels
from .accuracy import abs2
from .ends import REACH, Ends, Fault, Verdict, find_ends
from .levels import TAIL_TOLERANCES
from .panels import PROBES, STANDARD, Panels


class Outline(NamedTuple):
    """What decides a wall's meshes. None of it carries derivatives."""

    edges: Float[Array, " panels+1"]
    """Ascending in x."""
    ranges: Int[Array, "levels 2"]
    """The edges between which each of the first levels integrates."""
    cut: Float[Array, "levels 2"]
    """How far m, and g alone, are from their limits beyond them."""
    has_jumps: Array
    """Whether a step must end at every edge."""
    centre: Array
    noise: Float[Array, "2"]
    """∫|m − a smooth wall| dx, and the length of the panels that hold most of that."""
    unresolved: Array
    """∫|m − the wall that any mesh sees| dx."""
    peak: Array
    """The largest |m|/m₀."""
    twist: Array
    """The largest |g|."""
    bandwidth: Array
    """The wave number beyond which the wall is too smooth to reflect anything."""
    verdict: Verdict


class Survey(eqx.Module):
    shape: Shape
    """f + ig at x: the wall with the broken phase's constant taken out."""
    breaks: Float[Array, " breaks"]
    knots: Float[Array, " knots"]
    outline: Outline
    sound: Array
    """False for a wall with a fault, of which the rest means nothing."""
    opaque: bool = eqx.field(static=True)

    def extent(self) -> Float[Array, "2"]:
        """The x, low and high, beyond which the wall is constant to rounding."""
        return self.outline.edges[self.outline.ranges[-1]]

    def at(self, x: Array) -> Array:
        """The shape, also where its formula would overflow."""
        return self.shape(jnp.clip(x, self.outline.edges[0], self.outline.edges[-1]))

    def reshaped(self, change: Any) -> "Survey":
        """The wall change(f + ig), on the same meshes."""
        return eqx.tree_at(lambda s: s.shape, self, Shape.of(lambda x: change(self.shape(x))))


def survey_of(wall: Wall) -> Survey:
    """For use inside one traced program: a survey holds a program of its own."""
    raw = Shape.of(wall.prepared_shape())
    breaks, knots = wall.break_points(), lax.stop_gradient(wall.spline_knots())
    given = lax.stop_gradient((raw, knots, breaks, None if wall.opaque else wall.rise_position()))
    blank, unravel = ravel_pytree(_blank(_room(breaks, given[3])))
    arguments = Batch(jax.tree.map(lambda a: a[None], given), jnp.ones((1, 1), bool))
    like = Batch(jax.ShapeDtypeStruct(blank.shape, blank.dtype), None)
    outline = unravel(call(_primitive, _outlines, arguments, like).walls[0])

    sound = outline.verdict.fault == Fault.NONE.value
    for name, value in wall.named_parameters().items():
        sound &= wall.parameter_domain(name).holds(value.real).all()
    vacuum = raw(outline.edges[-1])
    inverse = vacuum.conj() * (1 / abs2(vacuum))
    return Survey(Shape.of(lambda x: raw(x) * inverse), breaks, knots, outline, sound, wall.opaque)


def _room(breaks: Array, centre: Array | None) -> int:
    return (896 if centre is None else 160) + 2 * breaks.shape[-1]


def _blank(room: int) -> Outline:
    levels, real = len(TAIL_TOLERANCES), jnp.zeros(())
    tables = jnp.zeros(room), jnp.zeros((levels, 2), jnp.int32), jnp.zeros((levels, 2))
    verdict = Verdict(jnp.int32(0), real, real)
    return Outline(*tables, real > 0, real, jnp.zeros(2), real, real, real, real, verdict)


def _outlines(arguments: Batch, layout: Layout) -> Batch:
    """Each wall's is one flat array. Another holds the notes that a closer look would need."""
    given, everyone = arguments
    opaque, outline = given[3] is None, _blank(_room(*given[2:]))
    ends = Ends(outline.centre, outline.noise, outline.noise, outline.centre, outline.verdict)
    notes = outline.has_jumps, ends, jnp.zeros((PROBES.size - 1) * opaque, bool), outline.noise
    blank_notes, read_notes = ravel_pytree(notes)

    def glance(tile: Tile, found: tuple) -> tuple:
        def flat(*given: Any) -> tuple:
            return tuple(ravel_pytree(part)[0] for part in _glance(*given))

        return tile.put_walls(found, tile.each_wall(flat, *tile.take_walls(given)))

    def look_closer(tile: Tile, outlines: Array) -> Array:
        def flat(given: tuple, notes: Array) -> Array:
            return ravel_pytree(_look_closer(*given, *read_notes(notes)[1:]))[0]

        return tile.put_walls(outlines, tile.each_wall(flat, *tile.take_walls((given, noted))))

    start = tuple(
        jnp.zeros((len(everyone), a.size)) for a in (ravel_pytree(outline)[0], blank_notes)
    )
    # A glance takes as much memory as several points, and a closer look far more.
    outlines, noted = each_tile(everyone, (layout[0] // (64 if opaque else 8),), glance, start)
    is_plain = noted[:, :1] > 0
    return Batch(each_tile(~is_plain, (max(layout[0] // 512, 1),), look_closer, outlines), None)


def _glance(shape: Shape, knots: Array, breaks: Array, centre: Array | None) -> tuple:
    ends = find_ends(shape, centre)
    edges = ends.centre + jnp.asarray(STANDARD, float)
    found = panels.examine(shape, edges, knots)
    is_plain = (jnp.abs(ends.settled - ends.centre) < 1.01 * REACH).all() & (breaks.size == 0)
    is_plain &= ~_is_suspect(found).any()
    suspect, extremes = jnp.zeros(0, bool), jnp.zeros(2)
    if knots.size:
        m = shape(jnp.append(knots, edges[-1]))
        extremes = jnp.stack([abs2(m), jnp.abs((m * m[-1].conj()).imag)]).max(axis=1)
    if centre is None:
        probed = panels.examine(shape, ends.centre + jnp.asarray(PROBES, float), knots)
        suspect = _is_suspect(probed)
        is_plain &= ~suspect.any()
    outline = _outline(ends, edges, found, extremes, jnp.asarray(False))
    edges = jnp.pad(edges, (0, _room(breaks, centre) - edges.size), "edge")
    return outline._replace(edges=edges), (is_plain, ends, suspect, extremes)


def _is_suspect(found: Panels) -> Array:
    return (found.to_halve > 0) | (found.not_finite < np.inf)


def _look_closer(
    shape: Shape,
    knots: Array,
    breaks: Array,
    centre: Array | None,
    ends: Ends,
    suspect: Array,
    extremes: Array,
) -> Outline:
    first = panels.first_edges(ends, breaks, suspect, _room(breaks, centre))
    edges, found = panels.halve(shape, first, knots)
    has_jumps = (suspect.any() | (edges != first).any()) & (centre is None) | (breaks.size > 0)
    return _outline(ends, edges, found, extremes, has_jumps)


def _outline(ends: Ends, edges: Array, found: Panels, extremes: Array, has_jumps: Array) -> Outline:
    """`extremes` are the largest |m|² and |g| at the knots. Like reductions are made as one."""
    length, eps = jnp.diff(edges), jnp.finfo(edges.dtype).eps
    tolerances = np.maximum(TAIL_TOLERANCES, 4 * eps)[:, None] ** 2
    index = np.arange(length.size)
    inside = jnp.stack([found.from_low > tolerances, found.from_high > tolerances])
    first, last = jnp.where(inside, np.stack([-index, index + 1])[:, None], -index[-1]).max(axis=2)
    below, above = index < -first[:, None], index >= last[:, None]
    beyond = below * found.from_low + above * found.from_high, (below | above) * found.twist**2

    # Noise of size σ has seventh differences of about 100 σ.
    area = found.abrupt * jnp.sqrt(found.roughness) * length / 100
    noise = jnp.where(area > 10 * eps, area, 0) * (1 - found.to_halve)
    noise, weighted, unresolved = jnp.stack([noise, noise * length**6, area * found.to_halve]).sum(
        1
    )
    rate = jnp.where(found.roughness * length > 0, found.roughness / length**14, 0)
    peak, twist, rate, hole = jnp.stack([found.peak, found.twist, rate, -found.not_finite]).max(1)
    return Outline(
        edges=edges,
        ranges=jnp.stack([-first, last], axis=1).astype(jnp.int32),
        cut=2 * jnp.sqrt(jnp.stack(beyond, axis=1).max(axis=2)),
        has_jumps=has_jumps,
        centre=ends.centre,
        noise=jnp.stack([noise, (weighted / (noise + eps)) ** (1 / 6)]),
        unresolved=4 * unresolved + ends.drift,
        peak=jnp.sqrt(jnp.maximum(peak, extremes[0])),
        twist=jnp.maximum(twist, extremes[1]),
        bandwidth=64 * rate ** (1 / 14),
        verdict=ends.verdict.unless(hole > -np.inf, Fault.NOT_FINITE, -hole, ends.drift),
    )


_primitive = define("jaxwall_survey")
