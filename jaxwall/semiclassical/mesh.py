"""Where a wall has structure, and a mesh that follows it. Positions are x = z/width."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..engine.fusion import at_once, stacked
from ..profile import NODES, Profile, hairline, of_mass

_BEYOND = np.geomspace(1, 6e5, 12)  # How far from the wall's ends the mesh may have to reach.
_GROWTH = 1.5  # of the spacing, per distance from the nearest structure
_FINEST = 1e-7  # The least spacing, so that a corner cannot draw all panels to itself.
_SETTLED = 1e-5  # The wall's core ends where m is so close to its limit.
_PER_FOLD = 0.3  # An e-fold of the sphalerons' rate counts as this change of the wall.
_HAIRLINES = 64  # Halving leaves a jump in a panel no longer, or with no more area in eps.
_TINY = 1e-30  # It keeps a logarithm or a quotient finite.
_JUMP = 1e-5  # A smaller step in m is below what transport resolves.
_UNRESOLVED = 1e-2  # A series across a jump misses more than this share of it.


class Survey(NamedTuple):
    x: Float[Array, " points"]
    share: Float[Array, " points"]
    """The share of all panels that lies below each x."""
    largest: Array
    """Of |m|/m₀."""
    is_real: Array

    def edges(self, panels: int, given: Array | None = None) -> Float[Array, " edges"]:
        """Among them are those `given`, which rise, and end in spare slots that cost no panel."""
        is_new = np.False_ if given is None else jnp.diff(given, prepend=-np.inf) > 0
        number, last = np.arange(panels + 1), panels - is_new.sum()
        own = jnp.interp(number / last, self.share, self.x)
        if given is None:
            return own
        own = jnp.where(number <= last, own, np.inf)
        given = jnp.where(is_new, jnp.clip(given, self.x[0], self.x[-1]), np.inf)
        return jnp.sort(jnp.concatenate([own, given]))[: panels + 1]


def survey(profile: Profile, reach: Array, gate: Callable[[Array], Array]) -> Survey:
    """From a few values on each panel.

    Args:
        reach: how far from the wall the chemical potentials extend.
        gate: from h/h₀ to the sphalerons' rate, as a share of its largest.
    """
    values, beyond = profile.at_nodes(), jnp.asarray(_BEYOND, float)
    # A fine profile's panels are short where the wall changes fast.
    nodes = slice(None, -1, 5 if profile.is_fine else 1)
    x = profile.edges[:-1, None] + profile.lengths[:, None] * jnp.asarray(NODES[nodes], float)
    x = jnp.concatenate([profile.edges[0] - beyond[::-1], x.ravel(), profile.edges[-1] + beyond])
    is_used = profile.edges[:-1] < profile.edges[-1]
    (used,) = at_once(0, (jnp.add, is_used.astype(np.int32)))
    values = jnp.where(is_used[:, None, None], values[:, nodes], values[used - 1, -1])
    values = values.reshape(-1, 3)
    f, g, h = jnp.pad(values, ((beyond.size, beyond.size), (0, 0)), "edge").T
    return _from_values(x, lax.complex(f, g), h, reach, gate)


def jump_in(profile: Profile) -> Array:
    """The x of the first jump, or ∞. One lies between two panels, or where the halving ended."""
    values, is_used = profile.at_nodes()[..., :2], profile.edges[:-1] < profile.edges[-1]
    rise, missed = abs(values[:, -1] - values[:, 0]).sum(axis=1), of_mass(profile.missed)
    # It ends at a hairline, or sooner for a low jump, when the area that is missed is negligible.
    is_thin = profile.lengths < _HAIRLINES * hairline(profile.edges[1:])
    is_thin |= (missed > _UNRESOLVED * rise) & (
        missed * profile.lengths < _HAIRLINES * jnp.finfo(rise.dtype).eps
    )
    within = rise * is_thin
    between = jnp.pad(abs(values[1:, 0] - values[:-1, -1]).sum(axis=1), (1, 0))
    jumps = is_used & (within + between > max(_JUMP, 1e3 * jnp.finfo(within.dtype).eps))
    return jnp.where(jumps, profile.edges[:-1], np.inf).min()


def _from_values(
    x: Array, m: Array, h: Array, reach: Array, gate: Callable[[Array], Array]
) -> Survey:
    eps = float(jnp.finfo(x.dtype).eps)
    square, away = m.real**2 + m.imag**2, (m - m[-1], m - m[0])
    is_core = jnp.minimum(*(a.real**2 + a.imag**2 for a in away)) > _SETTLED**2
    index, turn = jnp.arange(x.size, dtype=x.dtype), (m[:-1].conj() * m[1:]).imag
    first, last, peak, twist, turning = at_once(
        0,
        (jnp.minimum, jnp.where(is_core, index, x.size - 1)),
        (jnp.maximum, jnp.where(is_core, index, 0)),
        (jnp.maximum, square),
        (jnp.maximum, abs(m.imag)),
        (jnp.add, jnp.pad(abs(turn), (0, 1))),
    )
    core = x[first.astype(int) - 1], x[last.astype(int) + 1]
    # The source goes with the phase, however small that is.
    changes = jnp.diff(square) / peak, turn / (turning + 1e6 * eps), jnp.diff(h)
    # The sphalerons' rate falls by many e-folds, of which the first dozen count.
    rate = jnp.sqrt(jnp.sqrt(gate(h) + _TINY))
    folds = 4 * jnp.diff(jnp.log(rate)) * jnp.maximum(rate[1:], rate[:-1])
    spacing = _spacing(x, changes, folds)
    # The ends move to where the potentials have died out, and the spacing grows towards them.
    low, high = core[0] - reach, core[1] + reach
    edges = jnp.clip(x, low, high).at[0].set(low).at[-1].set(high)
    middle = (x[1:] + x[:-1]) / 2
    # Both directions in one pass, since XLA makes a dozen loops of each.
    both = stacked([spacing - _GROWTH * middle, (spacing + _GROWTH * middle)[::-1]])
    behind, ahead = lax.cummin(both, axis=1)
    at = (edges[1:] + edges[:-1]) / 2
    behind += _GROWTH * jnp.maximum(at, middle)
    spacing = jnp.minimum(behind, ahead[::-1] - _GROWTH * jnp.minimum(at, middle))
    share = jnp.pad(jnp.cumsum(jnp.diff(edges) / spacing), (1, 0))
    return Survey(edges, share / share[-1], jnp.sqrt(peak), twist <= 64 * eps)


def _spacing(x: Array, changes: Sequence[Array], folds: Array) -> Array:
    """The length over which anything changes, in each interval."""
    gap = jnp.maximum(jnp.diff(x), _FINEST)
    slopes = [change / gap for change in changes]
    steepest = reduce(jnp.maximum, map(jnp.square, slopes))
    bend = reduce(jnp.maximum, (abs(jnp.diff(slope)) for slope in slopes))
    bend = jnp.pad(bend * 2 / (gap[1:] + gap[:-1]), 1)
    bend = jnp.maximum(bend[1:], bend[:-1])
    density = jnp.sqrt(bend + steepest + (_PER_FOLD * folds / gap) ** 2)
    return 1 / (density + _TINY) + _FINEST
