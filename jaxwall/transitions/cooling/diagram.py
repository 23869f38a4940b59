"""The phase diagram: each minimum that was found lies on a phase, up to a symmetry of V.

Where a phase ends the fields roll to another minimum, which joins those that were found.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from ...engine import arrays
from ...numerics.iteration import iterate, part, where, with_row
from ..causes import SOLVED, status_of
from ..local import Local, local
from ..minima import SMALL, Descent, settle, size_of
from ..rows import by_row
from ..theory import Theory
from .phases import Phase, Range, distance, no_phase, trace
from .probes import HOTTEST, Seeds, Survey, Today, is_lower, nearest_image, survey

PHASES = 8
NONE = np.int32(-1)
SAME = 0.5
"""Two minima within this `distance` lie on one phase."""
_BEYOND = 1e-5  # of T: so far past the end of a phase, the fields roll off it briskly
_ALIKE = 0.1  # Copies of a minimum have the same size, which a table gives to this share.


class Diagram(NamedTuple):
    phases: Phase
    """Along a first axis. The plasma starts in the first, and a spare one holds no temperature."""
    landings: Int[Array, " phases"]
    """The phase that the fields roll to from each one's cold end, or `NONE`."""
    unmapped: Seeds
    """Those that exist found no room."""
    today: Today
    symmetries: Bool[Array, " flips"]
    ends: Range
    status: Array


class _Mapping(NamedTuple):
    phases: Phase
    seeds: Seeds
    """The last ones lie beyond each phase's cold end and its hot one."""
    homes: Int[Array, " seeds"]
    """The phase that each lies on."""
    following: Array
    """The seed of the next phase."""
    number: Array
    goes_on: Array


def diagram(theory: Theory, given: Range, needed: Array) -> Diagram:
    found = survey(theory, given, needed)
    scale, ends = found.today.scale, found.ends

    # Bubbles may reheat the plasma to beyond where it started.
    traced = ends._replace(hottest=arrays.maximum(ends.hottest, HOTTEST * scale.min(axis=1)))

    def add_a_phase(state: _Mapping) -> _Mapping:
        phase = trace(theory, *_seed(state, found), traced, scale, state.goes_on)
        starts, temperatures, has_ended = _beyond(phase, ends, state.goes_on)
        landed = settle(theory, starts, temperatures, scale, has_ended)
        at = local(theory, landed.fields, temperatures, has_ended)
        new, starts, alike = _entered(state, phase, landed, at, found)
        # A copy under any other symmetry than a change of signs has just the same V.
        copies = settle(theory, starts, new.seeds.temperature, scale, alike != NONE)
        at = local(theory, copies.fields, new.seeds.temperature, alike != NONE)
        return _onward(state, new, alike, copies, at, scale)

    nothing = no_phase(theory.count, len(needed), PHASES)
    end = iterate(add_a_phase, _begun(found, nothing, needed))
    unmapped = end.seeds._replace(exists=end.seeds.exists & (end.homes == NONE))
    landings = end.homes[:, -2 * PHASES :: 2]
    return Diagram(
        end.phases, landings, unmapped, found.today, found.symmetries, ends, found.status
    )


@by_row
def _begun(found: Survey, nothing: Phase, needed: Array) -> _Mapping:
    seeds = jax.tree.map(lambda a: jnp.append(a, jnp.zeros_like(a[: 2 * PHASES]), 0), found.seeds)
    is_possible = (found.status == SOLVED) | (found.status == status_of("not the lowest"))
    goes_on = needed & is_possible & seeds.exists[found.hottest]
    homes, first = jnp.full(len(seeds.value), NONE), found.hottest.astype(np.int32)
    return _Mapping(nothing, seeds, homes, first, jnp.int32(0), goes_on)


@by_row
def _seed(state: _Mapping, found: Survey) -> tuple[Array, Array]:
    """Of mirror images the one with positive fields, unless it is today's vacuum."""
    seed, scale = part(state.seeds, state.following), found.today.scale
    signs = nearest_image(seed.fields, scale, found.symmetries, scale)
    return seed.fields * jnp.where(state.following == 0, 1, signs), seed.temperature


@by_row
def _beyond(phase: Phase, ends: Range, needed: Array) -> tuple[Array, Array, Array]:
    last = part(phase, np.array([0, -1]))
    temperatures = last.temperature * (1 + _BEYOND * np.array([-1, 1]))
    is_inside = (ends.coldest < temperatures) & (temperatures < ends.hottest)
    return last.fields, temperatures, needed & is_inside


@by_row
def _entered(
    state: _Mapping, phase: Phase, landed: Descent, at: Local, found: Survey
) -> tuple[_Mapping, Array, Array]:
    """With the new phase. For a seed that is still on none, a phase like it and its fields."""
    scale, place = found.today.scale, len(found.seeds.value) + 2 * state.number
    phases = with_row(state.phases, state.number, phase)
    new = Seeds(landed.fields, at.temperature, at.value, at.higgs, landed.is_minimum)
    seeds = with_row(with_row(state.seeds, place, part(new, 0)), place + 1, part(new, 1))

    def compared(phase: Phase) -> tuple[Array, Array, Array]:
        own, holds = phase.fields_at(seeds.temperature), phase.holds(seeds.temperature)
        image = seeds.fields * nearest_image(seeds.fields, own, found.symmetries, scale)
        size, other = (size_of(a, scale)[:, 0] + SMALL * scale.min() for a in (own, image))
        gap = abs(phase.value_at(seeds.temperature) - seeds.value)
        gap = jnp.where(holds & (abs(other / size - 1) < _ALIKE), gap, np.inf)
        return own, holds & (distance(own, image, scale) < SAME), gap

    fields, is_on, gaps = jax.vmap(compared)(phases)
    homes = with_row(state.homes, state.following, state.number)
    is_placed = seeds.exists & (homes == NONE) & is_on.any(axis=0)
    homes = jnp.where(is_placed, jnp.argmax(is_on, axis=0).astype(np.int32), homes)
    alike = jnp.argmin(gaps, axis=0).astype(np.int32)
    is_open = state.goes_on & seeds.exists & (homes == NONE) & (gaps.min(axis=0) < np.inf)
    new = state._replace(phases=phases, seeds=seeds, homes=homes)
    return new, fields[alike, np.arange(len(alike))], jnp.where(is_open, alike, NONE)


@by_row
def _onward(
    state: _Mapping, new: _Mapping, alike: Array, copies: Descent, at: Local, scale: Array
) -> _Mapping:
    seeds, is_deeper = new.seeds, jax.vmap(is_lower, (0, 0, 0, None))
    differs = is_deeper(at.value, seeds.value, at.hessian, scale)
    differs |= is_deeper(seeds.value, at.value, at.hessian, scale)
    differs |= abs(at.higgs - seeds.higgs) > SMALL * scale.min()
    homes = jnp.where(copies.is_minimum & ~differs, alike, new.homes)
    # Today's vacuum goes first, and then where the fields roll to as the plasma cools.
    rank = np.r_[3, np.ones(len(homes) - 1 - 2 * PHASES), [2, 1] * PHASES]
    waiting, number = seeds.exists & (homes == NONE), new.number + 1
    following = jnp.argmax(rank * waiting).astype(np.int32)
    new = _Mapping(new.phases, seeds, homes, following, number, waiting.any() & (number < PHASES))
    return where(state.goes_on, new, state)
