"""Where a wall has structure, and a mesh that follows it. Positions are x = z/width."""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..walls.base import Wall

Fields = Callable[[Array], tuple[Array, Array]]
"""From x to m/m₀ and h/h₀."""

_FARTHEST = 14.0  # sinh of this many widths is searched
_GROWTH = 1.5  # of the spacing, per distance from the nearest structure
_FINEST = 1e-7
_OVERFLOW = 30.0  # Beyond this many widths a formula may overflow, if it has settled by then.


class Fault(enum.IntEnum):
    NONE, NOT_FINITE, LIMITS, JUMP = range(4)


class Survey(NamedTuple):
    x: Float[Array, " points"]
    share: Float[Array, " points"]
    """The share of all panels that lies below each x."""
    flat: Float[Array, "2"]
    """Beyond these the wall is constant."""
    largest: Array
    """Of |m|/m₀."""
    is_real: Array
    fault: Array
    place: Array
    """Of the fault."""

    def edges(self, panels: int) -> Float[Array, " edges"]:
        return _divide(self.x, self.share, panels + 1)


def survey(wall: Wall, fields: Fields, reach: Array, gate: Callable[[Array], Array]) -> Survey:
    """Sample the wall, and again more closely where it changes.

    Args:
        reach: how far from the wall the chemical potentials extend.
        gate: from h/h₀ to the sphalerons' rate, as a share of its largest.
    """
    knots = wall.spline_knots()
    points, rounds = (2048, 4) if wall.opaque else (512, 2) if knots.size > 16 else (96, 2)
    x = jnp.asarray(np.sinh(np.linspace(-_FARTHEST, _FARTHEST, points)))
    if knots.size:
        inner = knots[np.linspace(0, knots.size - 1, min(knots.size, points // 2)).astype(int)]
        x = np.sinh(np.linspace(-_FARTHEST, _FARTHEST, points - inner.size))
        x = jnp.sort(jnp.concatenate([x + jnp.where(x < 0, knots[0], knots[-1]), inner]))

    def closer(_: int, state: tuple[Array, Survey]) -> tuple[Array, Survey]:
        x, before = state
        found = _look(x, *fields(jnp.clip(x, *before.flat)), reach, gate)
        known = before.fault != Fault.NONE
        found = found._replace(
            flat=jnp.clip(found.flat, *before.flat),
            fault=jnp.where(known, before.fault, found.fault),
            place=jnp.where(known, before.place, found.place),
        )
        return _divide(found.x, found.share, points), found

    zero = jnp.zeros(())
    start = Survey(x, x, jnp.stack([x[0], x[-1]]), zero, zero > 0, jnp.zeros((), int), zero)
    found = lax.fori_loop(0, rounds, closer, (x, start))[1]
    return _with_jump(found, fields) if wall.opaque else found


def _look(x: Array, m: Array, h: Array, reach: Array, gate: Callable[[Array], Array]) -> Survey:
    eps = float(jnp.finfo(x.dtype).eps)
    finite = jnp.isfinite(m) & jnp.isfinite(h)
    first, last = _outermost(finite | (abs(x) < _OVERFLOW))
    index = jnp.arange(x.size)
    bad = ~finite & (index >= first) & (index <= last)
    m, h = (jnp.where(index < first, a[first], jnp.where(index > last, a[last], a)) for a in (m, h))
    square = m.real**2 + m.imag**2
    away = m - m[-1]
    unsettled = jnp.minimum(square, away.real**2 + away.imag**2)

    def extent(level: float) -> Array:
        low, high = _outermost(unsettled > level**2)
        return x[jnp.stack([jnp.maximum(low - 1, first), jnp.minimum(high + 1, last)])]

    flat, core = extent(eps), extent(1e-5)
    # A formula's derivatives overflow long before it does.
    centre, limits = x[jnp.argmax(square > 0.25)], jnp.stack([first, last])
    safe = jnp.where(finite[np.array([0, -1])], x[limits], centre + (x[limits] - centre) / 4)
    flat = jnp.clip(flat, *safe)
    # The source goes with the phase, however small that is.
    turn = (m[:-1].conj() * m[1:]).imag
    changes = jnp.diff(square) / square.max(), turn / (abs(turn).sum() + 1e6 * eps), jnp.diff(h)
    # The sphalerons' rate falls by many e-folds, of which the first dozen count.
    rate = jnp.sqrt(jnp.sqrt(gate(h) + 1e-30))
    folds = 4 * jnp.diff(jnp.log(rate)) * jnp.maximum(rate[1:], rate[:-1])
    spacing = _spacing(x, jnp.stack(changes), folds)
    # The ends move to where the potentials have died out, and the spacing grows towards them.
    low, high = core[0] - reach, core[1] + reach
    edges = jnp.clip(x, low, high).at[0].set(low).at[-1].set(high)
    middle = (x[1:] + x[:-1]) / 2
    behind = lax.cummin(spacing - _GROWTH * middle)
    ahead = lax.cummin(spacing + _GROWTH * middle, reverse=True)
    at = (edges[1:] + edges[:-1]) / 2
    behind += _GROWTH * jnp.maximum(at, middle)
    spacing = jnp.minimum(behind, ahead - _GROWTH * jnp.minimum(at, middle))
    share = jnp.pad(jnp.cumsum(jnp.diff(edges) / spacing), (1, 0))

    is_wall = (square[0] < 1e-6) & (abs(square[-1] - 1) < 2e-3)
    fault = jnp.where(bad.any(), Fault.NOT_FINITE, jnp.where(is_wall, Fault.NONE, Fault.LIMITS))
    is_real = abs((m * m[-1].conj()).imag).max() <= 64 * eps
    largest, place = jnp.sqrt(square.max()), x[jnp.argmax(bad)]
    return Survey(edges, share / share[-1], flat, largest, is_real, fault.astype(int), place)


def _spacing(x: Array, changes: Array, folds: Array) -> Array:
    """The length over which anything changes, in each interval."""
    gap = jnp.maximum(jnp.diff(x), _FINEST)
    slopes = changes / gap
    bend = jnp.pad(abs(jnp.diff(slopes)).max(axis=0) * 2 / (gap[1:] + gap[:-1]), 1)
    bend = jnp.maximum(bend[1:], bend[:-1])
    density = jnp.sqrt(bend + (slopes**2).max(axis=0) + (0.3 * folds / gap) ** 2)
    return 1 / (density + 1e-30) + _FINEST


def _outermost(flags: Array) -> tuple[Array, Array]:
    index = jnp.arange(flags.size)
    return jnp.where(flags, index, flags.size - 1).min(), jnp.where(flags, index, 0).max()


def _divide(x: Array, share: Array, points: int) -> Array:
    return jnp.interp(np.linspace(0, 1, points), share, x)


def _with_jump(found: Survey, fields: Fields) -> Survey:
    """Close in on the sharpest place. Only a jump keeps its height."""

    def closer(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x = jnp.linspace(state[0], state[1], 33)
        steps = jnp.diff(fields(jnp.clip(x, *found.flat))[0])
        odd = abs(steps - steps.mean())
        index = jnp.argmax(odd)
        return x[index], x[index + 1], odd[index]

    gap = jnp.diff(found.x)
    index = jnp.argmax(jnp.where(gap > 0, jnp.diff(found.share) / gap, 0))
    around = found.x[jnp.clip(index + np.array([-4, 5]), 0, gap.size)]
    place, _, height = lax.fori_loop(0, 7, closer, (around[0], around[1], jnp.zeros(())))
    jumps = (found.fault == Fault.NONE) & (height > max(1e-5, 1e3 * jnp.finfo(gap.dtype).eps))
    return found._replace(
        fault=jnp.where(jumps, Fault.JUMP, found.fault), place=jnp.where(jumps, place, found.place)
    )
