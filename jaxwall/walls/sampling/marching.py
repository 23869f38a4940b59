"""One loop that fills a profile, a segment at a time, from the symmetric phase on.

Each turn halves the panels that miss too much, and moves on to the first of them. A smooth wall
takes one turn. Another wall may hold the loop back, which only repeats what has been found.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ... import profile as panels
from ...engine import arrays
from ...engine.fusion import at_once, fuse
from ...engine.stages import compiled, handed_on, when, while_loop
from ...numerics.segments import SEGMENT, each_segment, part_of, with_part
from ...profile import Profile, Varying, last_terms, of_mass
from ..base import Wall
from . import calls
from .calls import SLOPE_SHARE, Needs, Values
from .ends import RESOLVED, Fault, Verdict
from .plan import Plan

_WIDE_HOLE = 0.1  # of the distance. A hole is narrowed down only so far that a message can name it.
_LAST_RESORT = 64  # The goal doubles so often while the second half of the spare slots is used up.
# No mesh is refined for a slope's sake, so for waves its panels must suit one of two steps. This is
# the area of its sixth terms, for a height of 1, on a panel so long that a wave feels them.
_SLOPE_AREA, _LONG = 3e-7, 2.0
# A slope of height 1 needs meshes of its own where it bends so many times more than the wall, and
# by more than a trace.
_OUTWEIGHED, _FAINT = 1e3, 1e-5


class _State(NamedTuple):
    profile: Profile
    edges: Float[Array, "walls room+1"]
    """Unlike the profile's, which follow, these have no derivatives."""
    segment: Float[Array, "walls segment+1"]
    """The next edges."""
    done: ArrayLike
    """The slots that no wall will change any more."""
    hole: Float[Array, " walls"]
    """An x at which the wall is not finite, or ∞."""


class _Goal(NamedTuple):
    """What a turn needs of the plan, by wall."""

    area: Array
    planned: Array
    """The slots that were in use at first."""
    unit: Array
    slope_unit: Array
    for_waves: bool


def march(walls: Wall, plan: Plan, area: Array, needs: Needs) -> tuple[Profile, Verdict | None]:
    """No panel misses more than this `area`, unless the room runs out.

    Little room gives no verdict: a wall that fails there is sampled again.
    """
    goal = _Goal(area, plan.blank.used, plan.unit, plan.slope_unit, needs.strict)

    def turn(state: _State) -> _State:
        found = calls.on_segment(walls, state.segment, plan.end, needs)
        return _taken_in(found, state, goal, bool(walls.flavours))

    none = arrays.full(len(area), np.inf, plan.end.dtype)
    start = _State(plan.blank, plan.blank.edges, plan.segment, np.int32(0), none)
    # Each turn either gets on, or fills a slot.
    end = while_loop(lambda own: arrays.less(own.done, own.profile.used).any(), turn, start)
    if not end.profile.is_fine:
        return end.profile, None
    hole = arrays.asarray(end.hole)
    return end.profile, plan.verdict.unless(hole < np.inf, Fault.NOT_FINITE, hole, hole)


def _series(values: Array, unit: Array, count: int, is_matrix: bool) -> tuple[Array, Array, Array]:
    """Those of the first `count` components and of the rest, and the vacuum."""
    series = panels.series_of(values[..., None])[:, :, :-1, :, 0]
    vacuum = unit[:, None] if is_matrix else values[:, :2, -1, -1]
    own, rest = (jnp.moveaxis(a, 1, -1) for a in (series[:, :count], series[:, count:]))
    return panels.normalised(own, vacuum[:, None, None]), rest, vacuum


@handed_on
def _taken_in(found: Values, state: _State, goal: _Goal, is_matrix: bool) -> _State:
    profile, room = state.profile, state.profile.room
    series, slope, vacuum = _series(found.values, goal.unit, profile.error.shape[1], is_matrix)
    known, slope, segment = lax.stop_gradient((series, slope, state.segment))
    slope *= (SLOPE_SHARE / lax.stop_gradient(goal.slope_unit))[:, None, None, None]
    missed, aliased, last = fuse((*panels.truncation(known), last_terms(known)))
    left, right, first = segment[:, :-1], segment[:, 1:], jnp.minimum(state.done, room - SEGMENT)
    slot, length = first + np.arange(SEGMENT, dtype=np.int32), right - left

    is_open = (slot >= state.done) & (slot < profile.used[:, None])
    is_hole, is_wide = ~jnp.isfinite(of_mass(missed)), length > _WIDE_HOLE * (1 + abs(left))
    is_rough = jnp.where(is_hole, is_wide, _is_rough(missed, last, slope, length, profile, goal))
    is_rough &= length > 4 * panels.hairline(right)
    is_rough, is_hole = fuse((is_open & is_rough, is_open & is_hole))
    rank = (is_rough[:, None] & np.tri(SEGMENT, dtype=bool)).sum(axis=2, dtype=np.int32)
    is_split = is_rough & (profile.used[:, None] + rank <= room)
    done = jnp.where(is_split, slot, first + SEGMENT).min()

    def halved() -> Array:
        both = jnp.hstack([state.edges, jnp.where(is_split, (left + right) / 2, np.inf)])
        return lax.sort(both, is_stable=False)[:, : room + 1]

    edges = when(done < first + SEGMENT, halved, state.edges)
    # With little room, a wall that runs out of it is left to more.
    is_refused = is_rough & ~is_split & (not profile.is_fine)
    holes = jnp.minimum, jnp.where(is_hole & ~is_split, (left + right) / 2, np.inf)
    flags = is_split, is_refused, is_open & _is_apart(known, slope)
    hole, added, refused, apart = at_once(1, holes, *((jnp.add, a.astype(np.int32)) for a in flags))
    hole = jnp.minimum(state.hole, hole)
    is_sound = profile.is_sound & (hole == np.inf) & (refused == 0)
    hole, is_sound, used = fuse((hole, is_sound, (profile.used + added) * is_sound))
    settled = jnp.where((is_open & (slot < done))[..., None], aliased * length[..., None], 0)
    profile = profile._replace(
        edges=with_part(profile.edges, found.edges, first),
        series=with_part(profile.series, series, first),
        width=found.width,
        vacuum=vacuum,
        missed=with_part(profile.missed, missed, first),
        error=profile.error + settled.sum(axis=1),
        used=used,
        is_slope_alike=profile.is_slope_alike & (apart == 0),
        is_sound=is_sound,
    )
    return _State(profile, edges, part_of(edges, done, SEGMENT + 1), done, hole)


def _is_rough(
    missed: Array, last: Array, slope: Array, length: Array, profile: Profile, goal: _Goal
) -> Array:
    """Whether a panel misses too much of the wall, or of its slope if that has components."""
    filled = (profile.used - goal.planned) / (profile.room + 1.0 - goal.planned)
    slack = jnp.exp2(_LAST_RESORT * profile.is_fine * jnp.maximum(2 * filled - 1, 0))
    weight, area = length / slack.astype(length.dtype)[:, None], goal.area[:, None]
    floor = RESOLVED * jnp.finfo(length.dtype).eps
    is_rough = (_larger(missed) * weight > area) & (_larger(last) * weight > floor)
    if not slope.size:
        return is_rough
    sixth = _larger(abs(slope[:, :, 6])) * jnp.minimum(length * (1 / _LONG), 1) ** 6
    is_rough |= goal.for_waves & (sixth * weight > _SLOPE_AREA * SLOPE_SHARE)
    return is_rough | (_larger(last_terms(slope)) * weight > jnp.maximum(area, floor))


def _is_apart(series: Array, slope: Array) -> Array | bool:
    """Whether the slope bends on a panel, and far more than the wall does."""
    if not slope.size:
        return False
    own, of_slope = (_larger(abs(a[:, :, 4]) + abs(a[:, :, 5])) for a in (series, slope))
    return of_slope > SLOPE_SHARE * (_OUTWEIGHED * own + _FAINT)


def _larger(sizes: Array) -> Array:
    """Of that of the mass, and that of the Higgs field."""
    return jnp.fmax(of_mass(sizes), sizes[..., -1])


@compiled
def pulled_back(
    walls: Wall, profile: Profile, end: Array, unit: Array, by: Varying, needs: Needs
) -> list[Array]:
    """From a gradient by this profile, to one by the walls' inexact arrays."""
    moving, fixed = eqx.partition(walls, eqx.is_inexact_array)
    still, count = needs._replace(slopes=False), profile.error.shape[1]

    def add(first: Array, total: Wall) -> Wall:
        def sampled(moving: Wall) -> Varying:
            edges = lax.stop_gradient(part_of(profile.edges, first, SEGMENT + 1))
            found = calls.on_segment(eqx.combine(moving, fixed), edges, end, still)
            series, _, vacuum = _series(found.values, unit, count, bool(walls.flavours))
            return Varying(found.edges[:, :-1], series, found.width, vacuum)

        by_slot = part_of(by.edges, first), part_of(by.series, first)
        weights = Varying(*by_slot, by.width * (first == 0), by.vacuum * (first == 0))
        return jax.tree.map(jnp.add, total, *jax.vjp(sampled, moving)[1](weights))

    nothing = jax.tree.map(jnp.zeros_like, moving)
    return jax.tree.leaves(each_segment(profile.used.max(), add, nothing))
