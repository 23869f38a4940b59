"""Where a wall lies, and whether it has the two phases that scattering needs."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...walls.base import Profile
from .accuracy import modulus

REACH = 24.0
"""A kink is constant to rounding this far from its centre."""

# Where to look for the two phases: closely for a wall that may lie anywhere, else at a glance.
_ANYWHERE = np.concatenate([[0.0], REACH * 2 ** np.arange(-8, 45.1, 1 / 2)])
_AT_A_GLANCE = REACH * 2.0 ** np.concatenate([np.arange(-3, 5), np.arange(9, 46, 6)])
_ZOOM = np.linspace(0, 1, 17)


class Fault(IntEnum):
    NONE = 0
    NOT_FINITE = 1
    UNSETTLED = 2
    MASSIVE = 3
    REVERSED = 4
    MODULUS = 5


_MESSAGES = {
    Fault.NOT_FINITE: "The wall is NaN or infinite at z = {z:.6g}. Make it finite at every z.",
    Fault.UNSETTLED: (
        "The wall never settles: it still changes by {size:.2g} near z = {z:.3g}. "
        "Its modulus and its phase must tend to constants on both sides."
    ),
    Fault.MASSIVE: (
        "The wall is massive on both sides: |m|/m₀ = {size:.6g} at z = {z:.3g}. "
        "It must vanish as z → −∞, in the symmetric phase."
    ),
    Fault.REVERSED: (
        "The wall faces the wrong way: |m|/m₀ = {size:.6g} at z = {z:.3g}, and 0 at z → +∞. "
        "The symmetric phase belongs at z → −∞, so replace z by −z."
    ),
    Fault.MODULUS: (
        "The wall ends on |m|/m₀ = {size:.9g} at z = {z:.3g}, not on 1. "
        "Scale it to reach modulus 1 as z → +∞, and give m₀ as the mass."
    ),
}


class Verdict(NamedTuple):
    """What is wrong with a wall, if anything, at which x and by how much."""

    fault: Array
    x: Array
    size: Array

    def message(self, width: float) -> str:
        return _MESSAGES[Fault(int(self.fault) or Fault.NOT_FINITE)].format(
            z=float(self.x) * width, size=self.size
        )

    def unless(self, condition: Array, fault: Fault, x: Array, size: Array) -> "Verdict":
        """This verdict, overruled where `condition` holds."""
        pairs = zip((fault.value, x, size), self, strict=True)
        return Verdict(*(jnp.where(condition, new, old) for new, old in pairs))


class Ends(NamedTuple):
    centre: Array
    """Where the modulus first reaches 1/2."""
    settled: Array
    """The x, low and high, beyond which the wall is constant to rounding."""
    finite: Array
    """The x, low and high, up to which it can be evaluated."""
    drift: Array
    """How far from its two limits it stays even there."""
    verdict: Verdict


def find_ends(profile: Profile, centre: Array | None) -> Ends:
    """Without a `centre`, that is searched for too."""
    x = jnp.asarray(np.outer([-1, 1], _ANYWHERE if centre is None else _AT_A_GLANCE), float)
    x = x if centre is None else x + centre
    m = profile(x)
    eps = jnp.finfo(x.dtype).eps
    index, side = jnp.arange(x.shape[1]), jnp.arange(2)

    # A formula may overflow far out. That does no harm if the wall has settled by then.
    count = jnp.min(jnp.where(jnp.isfinite(m), x.shape[1], index), axis=1)
    last = jnp.maximum(count - 1, 0)
    limit, finite = m[side, last], x[side, last]
    usable = index < count[:, None]
    away = jnp.where(usable, modulus(m - limit[:, None]), 0)
    drift = jnp.max(jnp.where(index >= last[:, None] - 2, away, 0), axis=1)
    moving = jnp.max(jnp.where(away > 4 * eps, index, 0), axis=1)

    slack = max(1e-6, 100 * eps)
    low, high = modulus(limit)
    unsettled = (drift > max(1e-9, 100 * eps)) | (count < 4)
    verdict = Verdict(jnp.zeros((), jnp.int32), finite[1], high)
    verdict = verdict.unless(jnp.abs(high - 1) > slack, Fault.MODULUS, finite[1], high)
    verdict = verdict.unless(low > slack, Fault.MASSIVE, finite[0], low)
    verdict = verdict.unless((low > slack) & (high < slack), Fault.REVERSED, finite[0], low)
    for i in range(2):
        verdict = verdict.unless(unsettled[i], Fault.UNSETTLED, finite[i], drift[i])
        cut_short = unsettled[i] & (count[i] < x.shape[1])
        verdict = verdict.unless(cut_short, Fault.NOT_FINITE, x[i, count[i]], drift[i])

    centre = _find_centre(profile, x, jnp.where(usable, m, 0)) if centre is None else centre
    return Ends(centre, x[side, jnp.minimum(moving + 1, last)], finite, drift.sum() + low, verdict)


def _find_centre(profile: Profile, x: Array, m: Array) -> Array:
    def bracket(x: Array, m: Array) -> Array:
        return lax.dynamic_slice_in_dim(x, jnp.maximum(jnp.argmax(modulus(m) >= 0.5), 1) - 1, 2)

    def zoom(_: int, ends: Array) -> Array:
        x = ends[0] + (ends[1] - ends[0]) * jnp.asarray(_ZOOM, float)
        return bracket(x, profile(x))

    ascending = (jnp.concatenate([rows[0, ::-1], rows[1]]) for rows in (x, m))
    return lax.fori_loop(0, 5, zoom, bracket(*ascending))[1]
