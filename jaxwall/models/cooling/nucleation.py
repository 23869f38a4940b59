"""Between two phases: the critical temperature, and the highest at which S₃/T has a given value."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.stages import fori_loop, while_loop
from ..equations.rows import by_row, epsilon, where, zeros
from ..theory import Theory
from . import bubble
from .bubble import Bounced, Bubble
from .heat import Heat, heat, part
from .minima import settle
from .phases import Phase

_NEWTON_STEPS, _MOST_BUBBLES = 5, 40
# Temperatures are searched in z = ln((top − T)/(T − bottom)), in which ln S₃ is nearly straight.
_FIRST, _LONGEST, _FARTHEST, _NEAR = -1.0, 2.0, 11.0, 0.25
_CONVEX = 1.0  # Over a shorter stretch of z, ln(S₃/T) lies above its tangents at a minimum.


class Critical(NamedTuple):
    vacua: Float[Array, "2 fields"]
    temperature: Array
    """Or, if the phases are never level, the highest at which both exist."""
    exists: Array


class Nucleated(NamedTuple):
    bubble: Bubble
    error: Array
    """Of the temperature."""
    nucleates: Array
    is_resolved: Array


class _Search(NamedTuple):
    z: Array
    hot: Float[Array, " 3"]
    """z, ln(S₃/T) over the value asked for, and its slope, of the nearest bubble on that side."""
    cold: Float[Array, " 3"]
    is_near: Array
    number: Array
    found: Nucleated
    goes_on: Array


@by_row
def guessed(pair: Phase, temperature: Array) -> tuple[Array, Array]:
    """The fields of two phases, and whether both exist."""
    each = jax.vmap(lambda phase: (phase.fields_at(temperature), phase.holds(temperature)))(pair)
    return each[0], each[1].all()


def vacua_at(theory: Theory, pair: Phase, temperature: Any, scale: Any, needed: Any) -> tuple:
    """The two minima, and whether both exist and were found."""
    fields, exist = guessed(pair, temperature)
    found = settle(theory, fields, temperature, scale, needed & exist)
    return found.fields, found.is_minimum.all(axis=1)


def critical(theory: Theory, pair: Phase, scale: Any, needed: Any) -> Critical:
    start, low, high = _crossing(pair)

    def step(_: Any, state: Critical) -> Critical:
        vacua = vacua_at(theory, pair, state.temperature, scale, needed)[0]
        return _levelled(state, vacua, heat(theory, vacua, state.temperature), low, high)

    return fori_loop(_NEWTON_STEPS, step, start)


@by_row
def _crossing(pair: Phase) -> tuple[Critical, Array, Array]:
    low, high = pair.temperature[:, 0].max(), pair.temperature[:, -1].min()
    grid = jnp.clip(pair.temperature.ravel(), low, high)
    gap = part(pair, 0).value_at(grid) - part(pair, 1).value_at(grid)
    below = jnp.argmax(jnp.where(gap > 0, grid, 0))
    above = jnp.argmin(jnp.where(grid > grid[below], grid, np.inf))
    share = gap[below] / (gap[below] - gap[above])
    crossing = jnp.where(
        grid[below] < high, grid[below] + share * (grid[above] - grid[below]), high
    )
    return Critical(pair.fields[:, 0], crossing, jnp.bool_(False)), low, high


@by_row
def _levelled(state: Critical, vacua: Array, at: Heat, low: Array, high: Array) -> Critical:
    step = -(at.value[0] - at.value[1]) / (at.warming[0] - at.warming[1])
    exists = abs(step) < epsilon() ** 0.5 * state.temperature
    moved = jnp.clip(state.temperature + jnp.nan_to_num(step), low, high)
    return Critical(vacua, moved, exists)


def nucleate(
    theory: Theory, pair: Phase, span: tuple[Any, Any], action: Any, scale: Any, needed: Any
) -> Nucleated:
    """Within the span (bottom, top), by Newton's method from the top, kept within a bracket."""
    (bottom, top), rows = span, len(scale)
    no, unknown = zeros(rows, dtype=bool), zeros(rows, 3) + np.array([np.inf, np.nan, np.nan], "f4")
    nothing = Nucleated(bubble.no_bubble(theory.count, rows), zeros(rows), no, ~needed)

    def step(state: _Search) -> _Search:
        temperature = _temperature(state.z, bottom, top)
        vacua, exist = vacua_at(theory, pair, temperature, scale, state.goes_on)
        near = state.found.bubble, state.is_near
        found = bubble.solve(theory, vacua, temperature, state.goes_on & exist, *near)
        return _steps(state, found, bottom, top, action)

    count = zeros(rows, dtype=np.int32)
    start = _Search(zeros(rows) + _FIRST, -unknown, unknown, no, count, nothing, needed)
    return while_loop(lambda state: state.goes_on.any(), step, start).found


@by_row
def _temperature(z: Array, bottom: Array, top: Array) -> Array:
    return bottom + (top - bottom) * jax.nn.sigmoid(-z)


@by_row
def _steps(state: _Search, found: Bounced, bottom: Array, top: Array, action: Array) -> _Search:
    z, temperature, is_known = state.z, found.bubble.temperature, found.converged
    excess = jnp.where(is_known, jnp.log(found.action / (action * temperature)), np.nan)
    rate = found.slope / found.action - 1 / temperature
    slope = -rate * (top - temperature) * (temperature - bottom) / (top - bottom)
    here = jnp.stack([z, excess, slope])
    # A bubble that was not found is taken for too thin if it is hotter than the first.
    is_hot = jnp.where(is_known, (excess > 0) & (slope < 0), z < _FIRST - _LONGEST)
    hot, cold = jnp.where(is_hot, here, state.hot), jnp.where(is_hot, state.cold, here)

    newton = jnp.where(slope < 0, z - excess / slope, np.nan)
    newton = jnp.clip(newton, z - _LONGEST, z + _LONGEST)
    middle = jnp.clip((hot[0] + cold[0]) / 2, z - _LONGEST, z + _LONGEST)
    following = jnp.where((hot[0] < newton) & (newton < cold[0]), newton, middle)

    miss = jnp.maximum(epsilon() ** 0.6, 0.3 * found.error)
    nucleates = (abs(excess) < miss) & (slope < 0)
    meeting = (cold[1] - hot[1] + hot[2] * hot[0] - cold[2] * cold[0]) / (hot[2] - cold[2])
    least = hot[1] + hot[2] * (meeting - hot[0])
    never = (cold[1] > 0) & (least > 0) & (cold[0] - hot[0] < _CONVEX)
    never |= (excess > 0) & jnp.where(slope < 0, z > _FARTHEST, z < -_FARTHEST)
    is_stuck = (cold[0] - hot[0] < 1e-2) & jnp.isnan(hot[1] + cold[1]) | (abs(z) > _FARTHEST + 4)
    goes_on = ~nucleates & ~never & ~is_stuck & (state.number < _MOST_BUBBLES)
    error = (found.error + abs(excess)) / abs(rate)
    result = Nucleated(found.bubble, error, nucleates, nucleates | never)
    is_near = is_known & (abs(following - z) < _NEAR)
    new = _Search(following, hot, cold, is_near, state.number + 1, result, goes_on)
    return where(state.goes_on, new, state)
