"""From probes of a wall: where it lies, and the first edges of its panels."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ...checks import real_type
from ...engine.fusion import at_once, fuse, summed
from ...engine.stages import do_while, handed_on, when
from ...numerics.segments import SEGMENT
from ...numerics.series import power_above
from ...profile import TERMS, Profile, of_mass, size_for
from ..base import Wall
from . import calls
from .calls import Needs, Probes
from .cells import NEAR, PROBE_ROUNDING, REACH, SIDES, Cells
from .ends import Ends, Fault, Verdict, find_ends

# A step of order 8 errs alike on all panels if their lengths grow as the ninth root of 1/tail.
_GROWTH = 5.0
_OUTWARDS = -_GROWTH * np.log1p(np.linspace(0, 1, SEGMENT // 2 + 1) * np.expm1(-REACH / _GROWTH))
STANDARD = np.r_[-_OUTWARDS[:0:-1], _OUTWARDS]
"""The edges about the centre that serve a wall as smooth as a kink."""
_DOUBLINGS = REACH * 2.0 ** np.arange(1, 46)
_SEEDS = np.r_[-_DOUBLINGS, STANDARD[1:-1], _DOUBLINGS]

SPARE = 800
"""Slots for halving: a jump takes about 50."""
_SPARE_IN_A_SPLINE = 100
_MOVES = 128  # Each comes a quarter nearer or more to a wall, which may begin 1e15 widths away.
_CENTRED = 1.5  # The probes cover a wall that rises no further than this from their middle.
# A feature too narrow for the probes ends within this share of its mark's distance, and a width.
_BEYOND_A_MARK = 0.03
_STILL = 1e-12  # A matrix that changes less is a constant with rounding.


class Plan(NamedTuple):
    """None of it has derivatives. The annotations are for one wall."""

    blank: Profile
    """It has its first edges, of which the spare ones repeat the highest, and the tails' error."""
    segment: Float[Array, " segment+1"]
    """The first of those edges."""
    marks: Float[Array, " marks"]
    centre: Array
    end: Array
    """Where to read the vacuum."""
    unit: Array
    """Of a matrix."""
    slope_unit: Array
    """The height of the generic slope."""
    verdict: Verdict


class _Search(NamedTuple):
    shift: ArrayLike | None
    """Of the probes, from where each wall says that it rises."""
    moves: Array | np.int32


def is_spline(walls: Wall, marks: Array) -> bool:
    return bool(marks.size) and not (walls.opaque or walls.flavours)


def planned(walls: Wall, wanted: Bool[Array, " walls"], goal: Array, needs: Needs) -> Plan:
    """A wall of unknown make is first searched for, by moving the probes to where it rises.

    With little room, one that needs a move is left to more.
    """
    is_little = (needs.room or SPARE) < SPARE

    def move(search: _Search) -> tuple[_Search, Array, Plan]:
        probes, room = calls.probe(walls, search.shift, needs.slopes), needs.room
        if is_spline(walls, probes.marks):
            room = size_for(probes.marks.shape[1] + _SPARE_IN_A_SPLINE)
        elif not is_little:
            room = size_for(probes.marks.shape[1] + SPARE)
        own = needs._replace(room=room)
        return _from_probes(probes, search, wanted, goal, own, bool(walls.flavours))

    if is_little or not walls.opaque:
        return move(_Search(None, np.int32(0)))[-1]
    return do_while(move, _Search(np.zeros(len(wanted), real_type()), np.int32(0)))


@handed_on
def _from_probes(
    probes: Probes, search: _Search, wanted: Array, goal: Array, needs: Needs, is_matrix: bool
) -> tuple[_Search, Array, Plan]:
    """Where to probe next, whether that is needed, and the plan if it is not."""
    rise, seeds, plan = jax.vmap(partial(_plan, needs=needs, is_matrix=is_matrix))(probes, goal)
    (shift, moves), blank, room = search, plan.blank, needs.room or 0
    low, high = blank.edges.T[..., None]

    def between_the_ends(inner: Array) -> Array:
        spare = (0, 0), (1, max(room - inner.shape[1], 1))
        edges = jnp.pad(inner[:, : room - 1], spare, constant_values=((0, 0), (-np.inf, np.inf)))
        return jnp.clip(edges, low, high)

    # Sorting would be much of the time of a smooth wall, which has only the standard edges.
    standard = between_the_ends(plan.centre[:, None] + jnp.asarray(STANDARD[1:-1], float))
    is_special = (blank.used != SEGMENT).any() | bool(plan.marks.size)
    edges = when(is_special, lambda: between_the_ends(jax.lax.sort(seeds)), standard)
    is_off = wanted & (abs(rise) > _CENTRED)
    is_sound = blank.is_sound & wanted & (blank.used <= room) & ~(is_off & (shift is None))
    following = _Search(None if shift is None else shift + jnp.where(is_off, rise, 0), moves + 1)
    blank = blank.with_room(room)._replace(edges=edges, used=blank.used * is_sound)
    blank = blank._replace(is_slope_alike=is_sound, is_sound=is_sound)
    plan = plan._replace(blank=blank, segment=edges[:, : SEGMENT + 1])
    return following, is_off.any() & (moves < _MOVES), plan


def _plan(probes: Probes, goal: Array, needs: Needs, is_matrix: bool) -> tuple[Array, Array, Plan]:
    """Where the wall rises; the inner edges, in any order or ∞; and a plan with the outer two."""
    marks, centre, count = probes.marks, probes.centre, len(probes.cells[0]) // (1 + needs.slopes)
    cells, *units = _in_units(probes.cells, count, is_matrix)
    ends = find_ends(cells, centre, count, goal, needs.strict, is_matrix)
    marked = (SIDES * (marks - centre)).max(axis=1, initial=0) * (1 + _BEYOND_A_MARK) + 1
    span = centre + SIDES[:, 0] * jnp.minimum(jnp.maximum(ends.cut, marked), ends.finite)
    end = centre + jnp.minimum(jnp.maximum(ends.vacuum, marked[1]), ends.finite[1])

    rise, narrow = 0 * centre, jnp.zeros(0)
    if cells.is_searched:
        rise, narrow = _rise(cells, ends, count, is_matrix), _narrow_edges(cells).ravel()
    seeds = jnp.append(centre + jnp.append(narrow, jnp.asarray(_SEEDS, float)), marks)
    is_inside = (seeds > span[0]) & (seeds < span[1])
    flags = is_inside, is_inside & (np.arange(seeds.size) < narrow.size)
    inner, features = at_once(0, *((jnp.add, a.astype(np.int32)) for a in flags))
    is_sound = probes.is_valid & (ends.verdict.fault == Fault.NONE.value)
    is_smooth = probes.is_smooth & (features == 0)
    found = rise, inner + 1, end, is_smooth, ends.verdict, is_sound
    rise, used, end, is_smooth, verdict, is_sound = fuse(found)
    # The vacuum's phase mixes the two parts of a mass.
    tails = ends.tails if is_matrix else jnp.full(count, of_mass(ends.tails))
    # The Higgs field's tails are taken to be those of the mass.
    error = jnp.append(tails, tails[: int(needs.higgs)])
    blank = Profile(
        edges=span,
        series=jnp.zeros((1, TERMS, len(error))),
        width=jnp.ones(()),
        vacuum=jnp.ones(1 if is_matrix else 2),
        missed=jnp.zeros((1, len(error))),
        error=error,
        used=used,
        is_smooth=is_smooth,
        is_analytic=is_smooth & (not (cells.is_searched or marks.size)),
        is_slope_alike=is_sound,
        is_sound=is_sound,
    )
    plan = Plan._make((blank, span, marks, centre, end, *units, verdict))
    return rise, jnp.where(is_inside, seeds, np.inf), plan


def _in_units(cells: Cells, count: int, is_matrix: bool) -> tuple[Cells, Array, Array]:
    """With the unit of the first `count` components, and that of their slopes."""
    one = jnp.ones((), cells.middle.dtype)
    if not is_matrix and count == len(cells.middle):
        return cells, one, one
    size = jnp.where(jnp.isfinite(cells.middle), abs(cells.middle) + cells.spread, 0)
    peaks = at_once((0, 1, 2), (jnp.maximum, size[:count]), (jnp.maximum, size[-count:]))
    unit, slope_unit = power_above(peaks[0]) if is_matrix else one, power_above(peaks[1])
    scale = jnp.where(np.arange(len(size)) < count, 1 / unit, calls.SLOPE_SHARE / slope_unit)
    return Cells._make(array * scale[:, None, None] for array in cells), unit, slope_unit


def _rise(cells: Cells, ends: Ends, count: int, is_matrix: bool) -> Array:
    """The nearest place at which the modulus passes 1/2, from the middle of the probes.

    A matrix rises where it is half as far from its first value as it ever gets.
    """
    away = abs(cells.middle - ends.limits[:, :1, None] * is_matrix)[:count]
    least, most = (summed(jnp.maximum(away + s * cells.spread[:count], 0) ** 2) for s in (-1, 1))
    half = jnp.maximum(jnp.nan_to_num(most, posinf=0).max() / 4, _STILL**2) if is_matrix else 0.25
    passes = jnp.where(least[1, 0] >= half, least < half, most >= half)
    left, right = jnp.where(passes, jnp.asarray(cells.bounds[0], float), np.inf).min(axis=1)
    return jnp.where(left < right, -left, jnp.where(right < np.inf, right, 0))


def _narrow_edges(cells: Cells) -> Float[Array, "sides=2 cells"]:
    """Those of the cells in which a feature could slip between a panel's nodes, and else ∞."""
    excess, noise = summed(cells.excess), PROBE_ROUNDING / 5 * jnp.finfo(cells.excess.dtype).eps
    starts = cells.bounds[0]
    # A hole near the centre is resolved. Further out, the wall ends where a formula overflows.
    is_narrow = jnp.where(jnp.isfinite(excess), (excess > noise) & cells.is_even, starts < NEAR)
    is_edge = is_narrow | jnp.pad(is_narrow[:, :-1], ((0, 0), (1, 0)))
    return jnp.where(is_edge, jnp.asarray(SIDES * starts, float), np.inf)
