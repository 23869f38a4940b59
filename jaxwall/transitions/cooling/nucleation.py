"""Between two phases: the T at which their V are equal, and the highest at which bubbles form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine import arrays
from ...engine.stages import fori_loop
from ...engine.tiles import again
from ...numerics.iteration import epsilon, iterate, part, where
from ..causes import first_of, status_of
from ..local import Local, local
from ..minima import settle
from ..rows import by_row, zeros
from ..theory import Theory
from . import bubble
from .bubble import Bounced, Bubble
from .expansion import Criterion, needed_action
from .phases import Phase

_NEWTON_STEPS, _MOST_BUBBLES, _MOST_FAILURES = 5, 40, 5
# Temperatures are searched in z = ln((top − T)/(T − bottom)), in which ln S₃ is nearly straight.
_FIRST, LONGEST, FARTHEST, NEAR = -1.0, 2.0, 11.0, 0.9
_AT_THE_BOTTOM = 1e-2  # of T: the search comes at least so close to it
_UNKNOWN = np.inf, np.nan, np.nan
_NARROW = 1e-2  # The search gives up so close to a bubble that was not found.
# Over so short a stretch of z, ln(S₃/T) lies above its tangents at a minimum. Over a longer one it
# is not taken to dip below them by more than the extra length.
_CONVEX = 1.0
_OF_ITS_ERROR = 0.3  # S₃/T need not meet its value more closely than this share of its own error.


class Critical(NamedTuple):
    vacua: Float[Array, "2 fields"]
    temperature: Array
    """Or, if the phases are never level, the highest at which both exist."""
    exists: Array
    bottom: Array
    """Below it the second phase is higher again, or one of them has ended."""


class Span(NamedTuple):
    bottom: Array
    top: Array
    is_open: Array
    """Whether the barrier may vanish at the bottom."""
    is_coldest: Array
    """Whether the bottom is only that of the range."""

    def temperature(self, z: Array) -> Array:
        return self.bottom + (self.top - self.bottom) * jax.nn.sigmoid(-z)

    def z(self, temperature: Array) -> Array:
        return jnp.log((self.top - temperature) / (temperature - self.bottom))

    def cooling(self, temperature: Array) -> Array:
        """d ln T/dz."""
        return (self.top - temperature) * (self.bottom / temperature - 1) / (self.top - self.bottom)

    def floor(self) -> Array:
        return jnp.minimum(
            self.temperature(jnp.asarray(FARTHEST)), self.bottom * (1 + _AT_THE_BOTTOM)
        )


class Nucleated(NamedTuple):
    bubble: Bubble
    earliest: Array
    latest: Array
    """Bubbles form between these temperatures, or at 0 if never."""
    status: Array

    @property
    def error(self) -> Array:
        return arrays.subtract(self.earliest, self.latest) / 2


class _Search(NamedTuple):
    z: Array
    hot: Float[Array, " 3"]
    """z, ln(S₃/T) over what is needed, and its slope, of the nearest bubble on that side."""
    cold: Float[Array, " 3"]
    is_past_dip: Array
    """Whether S₃/T has had a minimum that is too high. It falls again if the phase ends."""
    is_near: Array
    number: Array
    failures: Array
    found: Nucleated
    goes_on: Array


def no_span(*rows: int) -> Span:
    return Span(zeros(*rows), zeros(*rows), zeros(*rows, dtype=bool), zeros(*rows, dtype=bool))


def no_nucleation(count: int, *rows: int) -> Nucleated:
    never = zeros(*rows, dtype=np.int32) + status_of("never nucleates")
    return Nucleated(bubble.no_bubble(count, *rows), zeros(*rows), zeros(*rows), never)


@by_row
def guessed(pair: Phase, temperature: Array) -> tuple[Array, Array]:
    """The fields of two phases, and whether both exist."""
    each = jax.vmap(lambda phase: (phase.fields_at(temperature), phase.holds(temperature)))(pair)
    return each[0], each[1].all()


def vacua_at(theory: Theory, pair: Phase, temperature: Array, scale: Array, needed: Array) -> tuple:
    """The two minima, and whether both exist and were found."""
    fields, exist = guessed(pair, temperature)
    found = settle(theory, fields, temperature, scale, needed & exist)
    return found.fields, found.is_minimum.all(axis=1)


def critical(theory: Theory, pair: Phase, inside: Array, scale: Array, needed: Array) -> Critical:
    """The end of the range of T around `inside` in which the second phase is the lower."""
    start, high = _crossing(pair, inside)

    def step(_: Array, state: Critical) -> Critical:
        vacua = vacua_at(theory, pair, state.temperature, scale, needed)[0]
        return _levelled(state, vacua, local(theory, vacua, state.temperature, needed), high)

    return fori_loop(_NEWTON_STEPS, step, start)


@by_row
def _crossing(pair: Phase, inside: Array) -> tuple[Critical, Array]:
    low, high = pair.temperature[:, 0].max(), pair.temperature[:, -1].min()
    grid = jnp.clip(pair.temperature.ravel(), low, high)
    gap = part(pair, 0).value_at(grid) - part(pair, 1).value_at(grid)
    is_above = (gap <= 0) & (grid > inside)
    above = jnp.argmin(jnp.where(is_above, grid, np.inf))
    below = jnp.argmax(jnp.where(grid < grid[above], grid, 0))
    share = jnp.clip(gap[below] / (gap[below] - gap[above]), 0, 1)
    crossing = jnp.where(is_above.any(), grid[below] + share * (grid[above] - grid[below]), high)
    bottom = jnp.where((gap <= 0) & (grid < inside), grid, low).max()
    return Critical(pair.fields[:, 0], crossing, jnp.bool_(False), bottom), high


@by_row
def _levelled(state: Critical, vacua: Array, at: Local, high: Array) -> Critical:
    step = -(at.value[0] - at.value[1]) / (at.dv_dt[0] - at.dv_dt[1])
    exists = abs(step) < epsilon() ** 0.5 * state.temperature
    moved = jnp.clip(state.temperature + jnp.nan_to_num(step), state.bottom, high)
    return Critical(vacua, moved, exists, state.bottom)


def nucleate(
    theory: Theory, pair: Phase, span: Span, criterion: Criterion, scale: Array, needed: Array
) -> Nucleated:
    """Within the span, by Newton's method from the top, kept within a bracket."""
    inputs, nothing = (pair, span, criterion, scale), no_nucleation(theory.count, len(scale))
    return Nucleated(*again(_nucleate, theory, inputs, needed[:, None], nothing))


def _nucleate(theory: Theory, inputs: tuple, wanted: Array, nothing: tuple) -> Nucleated:
    (pair, span, criterion, scale), rows = inputs, len(wanted)
    no, unknown = zeros(rows, dtype=bool), zeros(rows, 3) + np.array(_UNKNOWN, "f4")

    def step(state: _Search) -> _Search:
        temperature = _temperature(state.z, span)
        vacua, exist = vacua_at(theory, pair, temperature, scale, state.goes_on)
        near = state.found.bubble, state.is_near
        found = bubble.solve(theory, vacua, temperature, state.goes_on & exist, *near)
        return _steps(state, found, span, criterion)

    count = zeros(rows, dtype=np.int32)
    start = _Search(
        zeros(rows) + _FIRST,
        -unknown,
        unknown,
        no,
        no,
        count,
        count,
        Nucleated(*nothing)._replace(earliest=span.top * wanted[:, 0]),
        wanted[:, 0],
    )
    return iterate(step, start).found


@by_row
def _temperature(z: Array, span: Span) -> Array:
    return span.temperature(z)


def _stays_above(hot: Array, cold: Array) -> Array:
    """Whether S₃/T is too high all the way between two bubbles, by where their tangents meet."""
    (a, excess_a, slope_a), (b, excess_b, slope_b) = hot, cold
    meeting = (excess_b - excess_a + slope_a * a - slope_b * b) / (slope_a - slope_b)
    return (excess_b > 0) & (excess_a + slope_a * (meeting - a) > jnp.maximum(b - a - _CONVEX, 0))


@by_row
def _steps(state: _Search, found: Bounced, span: Span, criterion: Criterion) -> _Search:
    action, rise = needed_action(found.outside, criterion)
    z, temperature, is_known = state.z, found.bubble.temperature, found.converged
    excess = jnp.where(is_known, jnp.log(found.action / (action * temperature)), np.nan)
    rate = temperature * found.slope / found.action - 1 - rise / action
    slope = rate * span.cooling(temperature)
    here = jnp.stack([z, excess, slope])
    # A bubble that was not found is taken for too thin if it is hotter than the first.
    is_hot = jnp.where(
        is_known, (excess > 0) & ((slope < 0) | state.is_past_dip), z < _FIRST - LONGEST
    )
    # One that was found lets the search past it.
    hot, cold = (
        jnp.where(is_known & jnp.isnan(end[1]), side * jnp.array(_UNKNOWN), end)
        for side, end in ((-1, state.hot), (1, state.cold))
    )
    hot, cold = jnp.where(is_hot, here, hot), jnp.where(is_hot, cold, here)
    never = _stays_above(hot, cold)
    passes = never & span.is_open
    hot, cold = where(passes, (cold, jnp.array(_UNKNOWN)), (hot, cold))
    is_past_dip = state.is_past_dip | passes
    (z_hot, excess_hot, _), (z_cold, excess_cold, _) = hot, cold

    newton = jnp.where(slope < 0, z - excess / slope, np.nan)
    newton = jnp.clip(newton, z - LONGEST, z + LONGEST)
    middle = jnp.clip((z_hot + z_cold) / 2, z - LONGEST, z + LONGEST)
    following = jnp.where((z_hot < newton) & (newton < z_cold), newton, middle)

    miss = jnp.maximum(epsilon() ** 0.6, _OF_ITS_ERROR * found.error)
    nucleates = (abs(excess) < miss) & (slope < 0)
    is_through = (excess > 0) & jnp.where(is_hot, temperature < span.floor(), z < -FARTHEST)
    never = never & ~passes | is_through
    is_stuck = (z_cold - z_hot < _NARROW) & jnp.isnan(excess_hot + excess_cold)
    is_stuck |= z < -FARTHEST
    failures = state.failures + ~is_known
    is_stuck |= (state.number >= _MOST_BUBBLES) | (failures >= _MOST_FAILURES)
    goes_on = ~nucleates & ~never & ~is_stuck
    status = first_of(
        ("not resolved (coldest)", is_through & is_hot & span.is_coldest),
        ("never nucleates", never),
        ("not resolved", True),
    )
    error = temperature * (found.error + abs(excess)) / abs(rate)
    earliest = jnp.where(is_known & is_hot, temperature, state.found.earliest)
    latest = jnp.maximum(temperature * (excess < 0), state.found.latest)
    bounds = where(
        nucleates, (temperature + error, temperature - error), (earliest * ~never, latest)
    )
    result = Nucleated(
        found.bubble, *bounds, status * ~(nucleates & (found.error < bubble.TOLERANCE))
    )
    is_near = is_known & (abs(following - z) < NEAR)
    new = _Search(
        following, hot, cold, is_past_dip, is_near, state.number + 1, failures, result, goes_on
    )
    # A neighbour may be a poor start, so a bubble fails only from a straight path.
    new = where(state.is_near & ~is_known, state._replace(is_near=is_near), new)
    return where(state.goes_on, new, state)
