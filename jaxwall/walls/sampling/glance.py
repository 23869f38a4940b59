"""One segment about the wall's centre, which is all that a wall as smooth as a kink needs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...engine.stages import compiled, namespace
from ...profile import SEGMENT, Profile, from_series
from ..base import Wall
from . import calls
from .ends import A_FEW, FAR, PAST_THE_END, REACH, Ends, Fault, find_ends

# A step of order 8 errs alike on all panels if their lengths grow as the ninth root of 1/tail.
_GROWTH = 5.0
_OUTWARDS = -_GROWTH * np.log1p(np.linspace(0, 1, SEGMENT // 2 + 1) * np.expm1(-REACH / _GROWTH))
STANDARD = np.r_[-_OUTWARDS[:0:-1], _OUTWARDS]
"""The edges, about the centre."""

CELLS = np.linspace(-8, 8, 201)
"""Where a wall of unknown make is searched for narrow features, at nine probes to a cell."""

_PROBES = np.linspace(CELLS[0], CELLS[-1], 8 * (CELLS.size - 1) + 1)
EVERYWHERE = np.r_[-FAR[::-1], _PROBES, FAR]
_AT_THE_ENDS = np.r_[-A_FEW[::-1], A_FEW]
_SMOOTH = 1e-3  # Differences that fall so fast come from features too wide to slip between nodes.
_PROBE_ROUNDING = 4000  # Eighth differences magnify rounding some hundred times.


def glance(walls: Wall, rows: int) -> tuple[Profile, Any] | None:
    """With `Look.peak`. It is not sound where a closer look is needed.

    None for walls with breaks or knots.
    """
    # A user's function is compiled by itself, so that a new one costs little.
    return (_glance if walls.opaque else _glance_in_one)(walls, rows)


def _glance(walls: Wall, rows: int) -> tuple[Profile, Any] | None:
    real = jnp.result_type(float)
    offsets = (EVERYWHERE if walls.opaque else _AT_THE_ENDS).astype(real)
    seen = calls.look(walls, np.zeros(rows, real), offsets)
    if seen.breaks.size or seen.knots.size:
        return None
    edges = namespace(seen).asarray(seen.rise)[:, None] + STANDARD.astype(real)
    return _judged(
        edges, calls.segment(walls, *as_panels(edges, seen.peak), False), seen
    ), seen.peak


@compiled
def _glance_in_one(walls: Wall, rows: int) -> tuple[Profile, Any] | None:
    return _glance(walls, rows)


def as_panels(edges: Any, peak: Any) -> tuple[Any, Any, Any]:
    return edges[:, :-1], edges[:, 1:], edges[:, -1] + PAST_THE_END if peak is None else peak


@compiled
def _judged(edges: Array, found: calls.Segment, seen: calls.Look) -> Profile:
    ends, suspect = jax.vmap(examine)(seen.rise, seen.f, seen.g)
    is_sound = seen.is_valid & (ends.verdict.fault == Fault.NONE.value) & ~suspect.any(axis=1)
    profile = from_series(edges, found.series, found.width, found.vacuum, is_sound)
    # Both parts of m are that far off, but g seldom by more than its own size.
    twist = jnp.max(abs(found.series[..., 0, 1]), axis=1)
    shares = jnp.stack([jnp.ones_like(twist), jnp.minimum(1e3 * twist, 1), jnp.ones_like(twist)], 1)
    return profile._replace(
        error=profile.error + ends.tails[:, None] * (1 if profile.is_matrix else shares),
        is_analytic=jnp.full(len(edges), not suspect.size),
    )


def examine(
    centre: Array, f: Array, g: Array, strict: bool = True
) -> tuple[Ends, Bool[Array, " cells"]]:
    """One wall's look: its ends, and the cells in which it is not smooth, if it was probed."""
    distances = FAR if f.shape[-1] == EVERYWHERE.size else A_FEW
    count = distances.size
    real, imaginary = (jnp.stack([a[..., count - 1 :: -1], a[..., -count:]], -2) for a in (f, g))
    ends = find_ends(distances, centre, real, imaginary, strict)
    if distances is A_FEW:
        return ends, jnp.zeros(0, bool)
    eighth, fourth, size = map(jnp.add, *(_by_cell(a[..., count:-count]) for a in (f, g)))
    rounding = _PROBE_ROUNDING * jnp.finfo(f.dtype).eps * jnp.maximum(size, 0.1)
    suspect = ~(eighth <= rounding + _SMOOTH * fourth)
    return ends, suspect if f.ndim == 1 else suspect.any(axis=0)


def _by_cell(values: Float[Array, " probes"]) -> tuple[Array, Array, Array]:
    """The moduli of the eighth difference, of two fourth ones, and of a value."""
    rows = [values[..., n : values.shape[-1] - 8 + n : 8] for n in range(9)]

    def fourth(a: list[Array]) -> Array:
        return a[0] + a[4] - 4 * (a[1] + a[3]) + 6 * a[2]

    fourths = [fourth(rows[n:]) for n in range(5)]
    return abs(fourth(fourths)), abs(fourths[0]) + abs(fourths[4]), abs(rows[4])
