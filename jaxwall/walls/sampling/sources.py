"""A batch's profiles, each with the way back from a gradient by it to one by the walls."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from ...checks import real_type
from ...engine import arrays
from ...engine.blocks import in_bands
from ...engine.recent import remembered
from ...engine.source_code import is_ours
from ...engine.stages import compiled, frozen, handed_on, smallest
from ...numerics.series import power_above
from ...profile import SIZES, Profile, Varying, from_series, normalised, series_of, size_for
from ..base import Wall
from ..custom import Custom
from ..functions.subclasses import as_it_is_now
from ..piecewise import Piecewise, entries_of
from ..tabulated import Tabulated
from . import calls, marching
from .calls import Needs
from .ends import Verdict
from .plan import SPARE, is_spline, planned
from .projection import projected

_FOR_A_SLOPE = 64  # edges: more than any feature of a built-in wall takes


class Source(NamedTuple):
    profile: Profile
    pull: Callable[[Varying], Wall]


class _Marched(NamedTuple):
    profile: Profile
    verdict: Verdict | None
    centre: Array | None
    """Of a spline, which is yet to be projected about it."""
    end: Array
    unit: Array


def sampled(walls: Wall, wanted: Array, goal: Array, needs: Needs) -> Source:
    """The profiles of the `wanted` walls, in which no panel misses more than the area `goal`.

    A goal of 0 asks for all that there is. With any other, a wall of many pieces is projected.
    """
    given = walls, wanted, goal, needs
    return remembered(_sampled, *given) if len(wanted) == 1 and _repays(walls) else _sampled(*given)


def has_slopes_by_rows(walls: Wall, slopes: bool) -> bool:
    """The slope by one row of a table is a narrow bump, which may lie far out on a flat tail."""
    return slopes and isinstance(walls, Tabulated)


def _repays(walls: Wall) -> bool:
    """A loop over energies brings one wall many times, and sampling these is half of a call."""
    is_function = isinstance(walls, Custom) and walls.fn.snapshot.is_pure
    return is_ours(type(walls)) and (is_function or isinstance(walls, Piecewise))


def _sampled(walls: Wall, wanted: Array, goal: Array, needs: Needs) -> Source:
    def as_walls(leaves: list[Array]) -> Wall:
        return jax.tree.structure(eqx.filter(walls, eqx.is_inexact_array)).unflatten(leaves)

    if isinstance(walls, Piecewise):
        by_rows = has_slopes_by_rows(walls, needs.slopes)
        needs = needs._replace(slopes=False)  # Its own pieces resolve them, by the same program.
        profile = _of_pieces(walls, goal, needs)
        if by_rows:
            profile = profile._replace(is_slope_alike=arrays.zeros(len(wanted), bool))
        return Source(profile, lambda by: as_walls(_pulled(_of_pieces, walls, (goal, needs), by)))
    found = _marched(walls, wanted, goal, needs)
    own, centre = found.profile, found.centre
    if needs.room is None and own.room in SIZES:
        own = _with_room(own, smallest(SIZES[: SIZES.index(own.room) + 1], own.used))
        own = own._replace(corners=own.edges) if walls.opaque and needs.higgs else own

    def pull(by: Varying) -> Wall:
        if centre is not None:
            by = Varying(*_pulled(_of_spline, own.varying, (own, centre, goal, needs), by))
        return as_walls(marching.pulled_back(walls, own, found.end, found.unit, by, needs))

    profile = own if centre is None else _of_spline(own.varying, own, centre, goal, needs)
    return Source(profile, pull)


def profile_of(wall: Wall, needs: Needs) -> Profile:
    """All that there is of one concrete wall, in NumPy's arrays."""
    return _only_row(sampled(*_alone(wall), needs).profile)


def fault_of(wall: Wall, strict: bool) -> str | None:
    """What is wrong with one concrete wall."""
    needs = Needs(SPARE, strict=strict)
    if isinstance(wall.prepared(), Piecewise):
        return None if profile_of(wall, needs).is_sound else "The wall's samples are not finite."
    verdict = _only_row(_marched(*_alone(wall), needs).verdict)
    return verdict.message(float(wall.width)) if verdict.fault else None


def _alone(wall: Wall) -> tuple[Wall, Array, Array]:
    """A batch of this one, which is wanted to a goal of 0."""
    own = jax.device_get(as_it_is_now(wall.prepared()))
    walls = jax.tree.map(lambda a: a[None] if eqx.is_array(a) else a, own)
    return walls, arrays.ones(1, bool), arrays.zeros(1, real_type())


def _only_row(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda a: np.asarray(a)[0], tree)


def _marched(walls: Wall, wanted: Array, goal: Array, needs: Needs) -> _Marched:
    """A user's function is compiled apart from the rest, so that a new one costs little."""
    return (_in_bands if walls.opaque else _in_one_stage)(walls, wanted, goal, needs)


def _in_bands(walls: Wall, wanted: Array, goal: Array, needs: Needs) -> _Marched:
    height = calls.IN_CACHE[walls.opaque]
    return in_bands(partial(_in_stages, needs=needs), height, walls, wanted, goal)


def _in_stages(walls: Wall, wanted: Array, goal: Array, needs: Needs) -> _Marched:
    plan = planned(frozen(walls), wanted, goal, needs)
    profile, verdict = marching.march(walls, plan, goal, needs)
    if needs.higgs and not needs.room:
        own = profile.edges[:, :_FOR_A_SLOPE] if needs.slopes and not walls.opaque else None
        corners = profile.edges if walls.opaque else plan.marks
        profile = profile._replace(corners=corners, slope_edges=own)
    centre = plan.centre if is_spline(walls, plan.marks) else None
    return _Marched(profile, verdict, centre, plan.end, plan.unit)


@handed_on
def _in_one_stage(walls: Wall, wanted: Array, goal: Array, needs: Needs) -> _Marched:
    return _in_bands(walls, wanted, goal, needs)


@compiled
def _with_room(profile: Profile, room: int) -> Profile:
    return profile.with_room(room)


@compiled
def _of_spline(varying: Varying, own: Profile, centre: Array, goal: Array, needs: Needs) -> Profile:
    return _to_the_goal(own.moved_to(varying), centre, goal, needs)


@compiled
def _of_pieces(walls: Piecewise, goal: Array, needs: Needs) -> Profile:
    def one(wall: Piecewise) -> tuple[Profile, Array]:
        pieces = wall.pieces()
        edges, m, h, error, ripple = pieces.padded(size_for(len(pieces.m)))
        if wall.flavours:
            values = entries_of(m)
            vacuum = power_above(
                jnp.nan_to_num(abs(frozen(values)), posinf=0).max(keepdims=True).ravel()
            )
            error /= vacuum
        else:
            values = jnp.stack([m.real, m.imag, *[h] * needs.higgs], axis=-1)
            vacuum = values[-1, -1, :2]
        series = series_of(normalised(values, vacuum))
        width, count = jnp.asarray(wall.width, float), series.shape[-1]
        profile = from_series(edges, series, width, vacuum, calls.is_valid(wall))
        missed = profile.missed + (0 if ripple is None else lax.stop_gradient(ripple[:, :count]))
        profile = profile._replace(missed=missed, error=profile.error + error[:count])
        profile = profile._replace(corners=edges if needs.higgs and not needs.room else None)
        return profile, lax.stop_gradient(jnp.asarray(wall.rise_position(), float))

    whole, centre = calls.each_wall(one, walls)
    return _to_the_goal(whole, centre, goal, needs)


def _to_the_goal(whole: Profile, centre: Array, goal: Array, needs: Needs) -> Profile:
    """Projected, unless the goal is 0. A kernel with little room gets only the projection."""
    if not needs.room:
        return whole
    room = needs.room if needs.room < SPARE else max(needs.room, whole.room)
    if whole.is_matrix:
        return whole.with_room(room)._replace(is_sound=whole.is_sound & (whole.used <= room))
    coarse = jax.vmap(projected)(whole, centre)
    if room < SPARE:
        return coarse.with_room(room)

    def chosen(exact: Array, other: Array) -> Array:
        return jnp.where(goal.reshape(-1, *[1] * (exact.ndim - 1)) == 0, exact, other)

    return jax.tree.map(chosen, whole, coarse.with_room(whole.room)).with_room(room)


@compiled
def _pulled(function: Callable, moving: PyTree, given: tuple, weights: Varying) -> list[Array]:
    """The gradient of Σ weights · function(moving, *given).varying."""
    inexact, fixed = eqx.partition(moving, eqx.is_inexact_array)
    pull = jax.vjp(lambda own: function(eqx.combine(own, fixed), *given).varying, inexact)[1]
    return jax.tree.leaves(pull(weights))
