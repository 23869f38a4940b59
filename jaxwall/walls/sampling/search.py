"""A closer look: find the wall, then halve its panels until each is resolved or a hairline."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ...engine.stages import compiled, is_eager, namespace, while_loop
from ...profile import SEGMENT, hairline, last_terms, of_mass, size_for
from ..base import Wall
from . import calls
from .ends import FAR, PAST_THE_END, REACH, Ends, Fault, Verdict
from .glance import CELLS, EVERYWHERE, STANDARD, examine

_MOVES = 24  # Each comes five times nearer to a wall, which may begin 1e15 widths away.
_NEAR = 1.5  # The probes cover a wall that rises no further than this from their middle.
_STILL = 1e-12  # A matrix that changes less is a constant with rounding.
_RESOLVED = 16  # The area of a panel's last terms, in units of eps.
_SPARE = 800  # Panels for halving: a jump takes about 50.
_SPARE_IN_A_SPLINE = 100


class Outline(NamedTuple):
    """What decides the panels. None of it has derivatives."""

    edges: Float[Array, "walls panels+1"]
    panels: Array
    """How many are not spare."""
    centre: Array
    end: Array
    """Where to read the vacuum."""
    cut: Array
    verdict: Verdict
    is_sound: Array
    marks: Float[Array, "walls marks"]
    """The breaks and the knots."""


class _Place(NamedTuple):
    centre: Any
    """From the rise that the wall names."""
    shift: Any
    """Where the modulus first reaches 1/2, from there."""
    moves: Any


class _Queue(NamedTuple):
    """The panels that have yet to be examined lie between `head` and `tail`."""

    edges: Float[Array, "walls room+1"]
    """In any order. Spare ones repeat the highest."""
    panels: Array
    waiting: Float[Array, "walls 2*room 2"]
    head: Array
    tail: Array
    hole: Array
    """An x at which the wall is not finite, or ∞."""
    following: Float[Array, "walls segment 2"]


def search(walls: Wall, wanted: Bool[Any, " walls"], strict: bool) -> Outline:
    xp, real = namespace(walls, wanted), jnp.result_type(float)
    offsets, zero = EVERYWHERE.astype(real), np.zeros(len(wanted), real)

    def goes_on(place: _Place) -> Any:
        return xp.any(wanted & (abs(place.shift) > _NEAR)) & (place.moves < _MOVES)

    def moved(place: _Place) -> _Place:
        centre = place.centre + xp.where(abs(place.shift) > _NEAR, place.shift, 0)
        return _Place(centre, _rise(calls.look(walls, centre, offsets)), place.moves + np.int32(1))

    seen = calls.look(walls, zero, offsets)
    centre = while_loop(goes_on, moved, _Place(zero, _rise(seen), np.int32(0))).centre
    if not is_eager(centre) or np.any(centre):
        seen = calls.look(walls, centre, offsets)
    marks = seen.breaks.shape[1] + seen.knots.shape[1]
    is_spline = seen.knots.size and not walls.opaque
    room = size_for(marks + (_SPARE_IN_A_SPLINE if is_spline else _SPARE))
    outline, queue = _seeded(seen, centre, wanted, room, walls.opaque, strict)

    def halved(queue: _Queue) -> _Queue:
        left, right = queue.following[..., 0], queue.following[..., 1]
        return _halved(queue, calls.segment(walls, left, right, outline.end, False).series)

    # Each turn takes panels off the queue, and no more than 2·room ever join it.
    queue = while_loop(lambda queue: xp.any(queue.head < queue.tail), halved, queue)
    outline = _finished(outline, queue)
    size = size_for(int(np.max(outline.panels))) if is_eager(outline) else room
    return outline._replace(edges=outline.edges[:, : size + 1])


@compiled
def _rise(seen: calls.Look) -> Array:
    if seen.peak is None:
        is_high = seen.f**2 + seen.g**2 >= 0.25
    else:  # A matrix rises where it is half as far from its first value as it ever gets.
        parts = jnp.concatenate([seen.f, seen.g], axis=1)
        first = jnp.argmax(jnp.isfinite(parts), axis=2, keepdims=True)
        away = jnp.nan_to_num((parts - jnp.take_along_axis(parts, first, 2)) ** 2, posinf=0).sum(1)
        is_high = away >= jnp.maximum(0.25 * away.max(axis=1, keepdims=True), _STILL**2)
    after, x = jnp.argmax(is_high, axis=1), jnp.asarray(EVERYWHERE, float)
    return jnp.where(after > 0, (x[after] + x[after - 1]) / 2, 0)


@compiled
def _seeded(
    seen: calls.Look, centre: Array, wanted: Array, room: int, probed: bool, strict: bool
) -> tuple[Outline, _Queue]:
    def one(seen: calls.Look, centre: Array, wanted: Array) -> tuple[Outline, _Queue]:
        centre += seen.rise
        ends, suspect = examine(centre, seen.f, seen.g, strict)
        marks = jnp.append(seen.breaks, seen.knots)
        edges, panels = _first_edges(ends, centre, marks, suspect if probed else None, room)
        is_sound = wanted & seen.is_valid & (ends.verdict.fault == Fault.NONE.value)
        waiting = jnp.pad(jnp.stack([edges[:-1], edges[1:]], 1), ((0, room), (0, 0)), "edge")
        panels, hole = jnp.where(is_sound, panels, 0), jnp.full_like(centre, np.inf)
        queue = _Queue(edges, panels, waiting, 0 * panels, panels, hole, waiting[:SEGMENT])
        end = jnp.minimum(edges[-1] + PAST_THE_END, centre + ends.finite[1])
        end = end if seen.peak is None else seen.peak
        return Outline(edges, panels, centre, end, ends.cut, ends.verdict, is_sound, marks), queue

    return jax.vmap(one)(seen, centre, wanted)


def _first_edges(
    ends: Ends, centre: Array, marks: Array, suspect: Array | None, room: int
) -> tuple[Array, Array]:
    """The standard edges, and those of long tails, of marks and of suspect cells."""
    sign, far = np.array([-1, 1]), FAR[FAR > REACH][1::2]
    outermost = jnp.stack([(s * (marks - centre)).max(initial=0) + 1 for s in sign])
    reach = jnp.minimum(jnp.maximum(jnp.maximum(ends.settled, outermost), REACH), ends.finite)
    low, high = centre + sign * reach
    about = [jnp.asarray(np.r_[-far, STANDARD, far], float)]
    if suspect is not None:
        beside = jnp.pad(suspect, (0, 1)) | jnp.pad(suspect, (1, 0))
        about.append(jnp.where(beside, jnp.asarray(CELLS, float), np.inf))
    inner = jnp.append(centre + jnp.concatenate(about), marks)
    is_inside = (inner > low) & (inner < high)
    edges = jnp.sort(jnp.append(low, jnp.where(is_inside, inner, high)))
    edges = jnp.pad(edges, (0, room + 1), constant_values=high)[: room + 1]
    return edges, is_inside.sum(dtype=jnp.int32) + 1


@compiled
def _halved(queue: _Queue, series: Array) -> _Queue:
    return jax.vmap(_halve)(queue, series)


def _halve(queue: _Queue, series: Float[Array, "segment terms fgh=3"]) -> _Queue:
    """Breadth first, so that if the room runs out the error is spread evenly."""
    (left, right), room = queue.following.T, queue.edges.size - 1
    is_taken = queue.head + np.arange(SEGMENT, dtype=np.int32) < queue.tail
    middle, last = (left + right) / 2, last_terms(series)
    area = jnp.fmax(of_mass(last), last[:, -1]) * (right - left)
    is_hole = is_taken & ~jnp.isfinite(of_mass(last))
    is_rough = is_taken & (area > _RESOLVED * jnp.finfo(area.dtype).eps)
    is_rough &= right - left > 4 * hairline(middle)
    # A hole is narrowed down only so far that a message can name its place.
    is_wide = right - left > 0.1 * (1 + abs(middle))
    hole = jnp.minimum(queue.hole, jnp.where(is_hole & ~is_wide, middle, np.inf).min())
    is_rough = jnp.where(is_hole, is_wide, is_rough)
    rank = jnp.cumsum(is_rough, dtype=jnp.int32)
    is_split = is_rough & (queue.panels + rank <= room)
    count, nowhere = is_split.sum(dtype=jnp.int32), 4 * room
    edges = queue.edges.at[jnp.where(is_split, queue.panels + rank, nowhere)].set(
        middle, mode="drop"
    )
    places = jnp.where(is_split, queue.tail + 2 * rank - np.array([[2], [1]], np.int32), nowhere)
    halves = jnp.stack([jnp.stack([left, middle], 1), jnp.stack([middle, right], 1)])
    waiting = queue.waiting.at[places].set(halves, mode="drop")
    head = jnp.minimum(queue.head + SEGMENT, queue.tail)
    following = waiting.at[head + np.arange(SEGMENT, dtype=np.int32)].get(mode="clip")
    tail = jnp.where(hole < np.inf, head, queue.tail + 2 * count)
    return _Queue(edges, queue.panels + count, waiting, head, tail, hole, following)


@compiled
def _finished(outline: Outline, queue: _Queue) -> Outline:
    has_hole = queue.hole < np.inf
    return outline._replace(
        edges=lax.sort(queue.edges, is_stable=False),
        panels=queue.panels,
        verdict=outline.verdict.unless(has_hole, Fault.NOT_FINITE, queue.hole, outline.cut),
        is_sound=outline.is_sound & ~has_hole,
    )
