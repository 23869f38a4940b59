"""A batch's profiles, each with the way back from a gradient by it to one by the walls."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...checks import is_traced
from ...engine.stages import compiled, fori_loop, is_eager, namespace
from ...profile import SEGMENT, TERMS, Profile, Varying, from_series, series_of, size_for
from ..base import Wall
from ..piecewise import Piecewise, entries_of
from . import calls
from .glance import as_panels, glance
from .projection import projected
from .search import Outline, search


class Source(NamedTuple):
    profile: Profile
    pull: Callable[[Varying], Wall]
    centre: Any = None
    """Given for a fine profile that is worth projecting."""


def at_a_glance(walls: Wall, rows: int, moves: bool) -> Source | None:
    """With `moves`, the profile has the walls' derivatives. None if a glance cannot serve."""
    seen = None if isinstance(walls, Piecewise) else glance(_constant(walls), rows)
    if seen is None:
        return None
    profile, panels = seen[0], as_panels(seen[0].edges, seen[1])
    if moves:
        found = calls.segment(walls, *panels, True)
        profile = profile._replace(series=found.series, width=found.width, vacuum=found.vacuum)

    def pull(by: Varying) -> Wall:
        return calls.pulled_back(calls.segment, walls, (*panels, True), (0.0, 0.0, *by[1:]))

    return Source(profile, pull)


def in_full(walls: Wall, wanted: Any, moves: bool, strict: bool) -> Source:
    if isinstance(walls, Piecewise):
        profile, centre = _of_pieces(walls)
        pull_back = partial(calls.pulled_back, _own_profile, walls, ())
        return Source(profile, pull_back, None if walls.flavours else centre)
    outline = search(_constant(walls), wanted, strict)
    xp, (rows, size) = namespace(walls, outline), outline.edges[:, 1:].shape
    segments = -(-xp.max(outline.panels) // SEGMENT)

    def panels(number: Any) -> tuple[Any, Any, Any]:
        edges = _part(outline.edges, number, SEGMENT + 1)
        return edges[:, :-1], edges[:, 1:], outline.end

    def add(number: Any, found: calls.Segment) -> calls.Segment:
        new = calls.segment(walls, *panels(number), moves)
        left, series = (
            _with_part(found.left, number, new.left),
            _with_part(found.series, number, new.series),
        )
        return found._replace(left=left, series=series, width=new.width, vacuum=new.vacuum)

    def pull(by: Varying) -> Wall:
        def add(number: Any, total: Wall) -> Wall:
            own = _part(by[0], number, SEGMENT), 0.0, _part(by[1], number, SEGMENT)
            shared = (a * (number == 0) for a in by[2:])
            more = calls.pulled_back(calls.segment, walls, (*panels(number), True), (*own, *shared))
            return jax.tree.map(lambda a, b: a + b, total, more)

        return fori_loop(segments, add, no_gradient(walls))

    series = rows, size, TERMS, 2 * walls.flavours**2 if walls.flavours else 3
    blank = (xp.zeros(shape, outline.edges.dtype) for shape in (series, rows, (rows, 2)))
    found = fori_loop(segments, add, calls.Segment(outline.edges, outline.cut, *blank))
    is_spline = outline.marks.size and not (walls.opaque or walls.flavours)
    profile = _assembled(outline._replace(marks=outline.marks[:, :0]), found)
    corners = outline.edges if walls.opaque else outline.marks
    return Source(profile._replace(corners=corners), pull, outline.centre if is_spline else None)


def coarsened(source: Source) -> Source:
    fine = source.profile._replace(corners=None)

    def pull(by: Varying) -> Wall:
        return source.pull(calls.pulled_back(_projection, fine.varying, (fine, source.centre), by))

    return Source(projected(fine, source.centre), pull)


def fault_of(wall: Wall, strict: bool) -> str | None:
    """What is wrong with one concrete wall."""
    walls = jax.tree.map(lambda a: a[None] if eqx.is_array(a) else a, jax.device_get(wall))
    if isinstance(walls, Piecewise):
        return None if _of_pieces(walls)[0].is_sound.all() else "The wall's samples are not finite."
    if (seen := glance(walls, 1)) and seen[0].is_sound.all():
        return None
    verdict = jax.tree.map(lambda a: a[0], search(walls, np.ones(1, bool), strict).verdict)
    return verdict.message(float(wall.width)) if verdict.fault else None


def no_gradient(tree: Any) -> Any:
    xp = namespace(tree)
    return jax.tree.map(
        lambda a: xp.zeros(a.shape, a.dtype), eqx.filter(tree, eqx.is_inexact_array)
    )


def _constant(walls: Wall) -> Wall:
    return jax.tree.map(lambda a: lax.stop_gradient(a) if is_traced(a) else a, walls)


def _part(array: Any, number: Any, size: int) -> Any:
    if is_traced(number):
        return lax.dynamic_slice_in_dim(array, number * SEGMENT, size, axis=1)
    return array[:, number * SEGMENT :][:, :size]


def _with_part(array: Any, number: Any, part: Any) -> Any:
    if not is_eager(array, number, part):
        return lax.dynamic_update_slice_in_dim(array, part, number * SEGMENT, axis=1)
    array = np.require(array, requirements="W")
    array[:, number * SEGMENT :][:, :SEGMENT] = part
    return array


@compiled
def _assembled(outline: Outline, found: calls.Segment) -> Profile:
    profile = from_series(found.left, found.series, found.width, found.vacuum, outline.is_sound)
    return profile._replace(error=profile.error + outline.cut[:, None])


@compiled
def _of_pieces(walls: Piecewise) -> tuple[Profile, Array]:
    def one(wall: Piecewise) -> tuple[Profile, Array]:
        pieces = wall.pieces()
        edges, m, h, error, ripple = pieces.padded(size_for(len(pieces.m)))
        if wall.flavours:
            vacuum = calls.unit_of(entries_of(m)) * jnp.array([1.0, 0.0])
            series, error = series_of(entries_of(m) / vacuum[0]), error / vacuum[0]
        else:
            vacuum = jnp.stack([m[-1, -1].real, m[-1, -1].imag])
            series = series_of(calls.normalised([m.real, m.imag, h], vacuum))
        width = jnp.asarray(wall.width, float)
        profile = from_series(edges, series, width, vacuum, calls.is_valid(wall))
        missed = profile.missed + (0 if ripple is None else lax.stop_gradient(ripple))
        profile = profile._replace(missed=missed, error=profile.error + error, corners=edges)
        return profile, lax.stop_gradient(jnp.asarray(wall.rise_position(), float))

    return calls.each_wall(one, walls)


def _own_profile(walls: Piecewise) -> Profile:
    return _of_pieces(walls)[0]


def _projection(varying: Varying, fine: Profile, centre: Array) -> Profile:
    return projected(fine.moved_to(varying), centre)
