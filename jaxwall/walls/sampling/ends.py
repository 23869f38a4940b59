"""How far a wall reaches, and whether it has the two phases that scattering needs."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine import arrays
from ...engine.fusion import at_once, fuse, summed
from .cells import NEAR, REACH, SIDES, Cells

RESOLVED = 16
"""No goal is below this area, in units of eps: what rounding leaves of a panel's last terms."""

_PAST_THE_END = 3.0  # The vacuum is read so much further out: a slow wave feels its last digit.
_LEAST_FINITE = 25.0  # A formula that fails nearer to the centre cannot be seen to settle.
_SLACK = 1e-3, 1e-6  # By how much a wall may miss its limits, and if the check is strict.
_DRIFT = 1e-9  # How far it may still move over the outer half of what is seen.
_ROUNDING = 4  # How far a formula strays from its limit by rounding alone, in units of eps.
# In eps per width. On a longer way the reflected wave loses more than a tail.
_PHASE_NOISE = 1 / 16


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
        "It must vanish as z → −∞, in the symmetric phase. For a wall with mass on both sides "
        "use jaxwall.MassMatrix, which s_matrix, pressure and flux take."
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
        pairs = zip((np.int32(fault), x, size), self, strict=True)
        return Verdict(*(arrays.where(condition, new, old) for new, old in pairs))


class Ends(NamedTuple):
    """The pairs are distances on the symmetric and on the broken side."""

    cut: Float[Array, "2"]
    """Where the tails may be cut off."""
    finite: Float[Array, "2"]
    """Up to where the wall can be evaluated."""
    vacuum: Array
    """A distance on the broken side, beyond which all that was seen agrees."""
    tails: Float[Array, " components"]
    """∫|m − its limit| dx beyond the cuts."""
    limits: Float[Array, "components 2"]
    verdict: Verdict


def find_ends(
    cells: Cells, centre: Array, components: int, goal: Array, strict: bool, is_free: bool
) -> Ends:
    """Of one wall. A tail with the area `goal` is cut off.

    The rows after the wall's own `components` are slopes, which only move the cuts outwards.
    Unless `strict`, the wall is taken to be constant beyond the last finite cell. One that
    `is_free` may end on any constants.
    """
    first, eps = np.searchsorted(cells.bounds[0], NEAR), jnp.finfo(centre.dtype).eps
    start, stop = (a[first:].astype(centre.dtype) for a in cells.bounds)
    middle, spread = cells.middle[..., first:], cells.spread[..., first:]

    # A formula may overflow far out. That does no harm if the wall has settled by then.
    is_finite, before = jnp.isfinite(summed(middle)), np.pad(start[:-1], (1, 0))
    finite, broken_off = at_once(
        -1,
        (jnp.minimum, jnp.where(is_finite, start[-1], before)),
        (jnp.minimum, jnp.where(is_finite, np.inf, stop)),
    )
    last = finite[:, None]
    limits = jnp.where(start == last, middle, 0).sum(axis=-1)
    each = abs(middle - limits[..., None]) + spread
    each = fuse(jnp.where((start <= last) & (each > _ROUNDING * eps), each, 0))
    away, each = summed(each), each[:components]

    is_outer = (2 * stop >= last) | (np.pad(stop[1:], (0, 1), "edge") >= last)
    is_felt = away > eps * _PHASE_NOISE * start * (SIDES < 0)
    drift, cut, settled = at_once(
        -1,
        (jnp.maximum, jnp.where(is_outer & strict, summed(each), 0)),
        (
            jnp.maximum,
            jnp.where(is_felt & (away * start > jnp.maximum(goal, RESOLVED * eps)), stop, REACH),
        ),
        (jnp.maximum, jnp.where(away > 0, stop, REACH)),
    )
    cut = jnp.minimum(cut, finite)
    # Of what is too faint to be felt, only the step at the cut reflects, and that by its height.
    beyond = jnp.where((stop > cut[:, None]) & (start < last), each, 0)
    area, height = at_once(
        (1, 2), (jnp.add, jnp.where(is_felt, beyond * (stop - start), 0)), (jnp.maximum, beyond)
    )
    vacuum = jnp.minimum(settled[1] + _PAST_THE_END, finite[1])

    size, x = jnp.sqrt(limits[0] ** 2 + limits[1] ** 2), centre + SIDES[:, 0] * finite
    (low, high), slack = size, np.inf if is_free else max(_SLACK[strict], 100 * float(eps))
    verdict = Verdict(jnp.zeros((), jnp.int32), x[1], high)
    verdict = verdict.unless(jnp.abs(high - 1) > slack, Fault.MODULUS, x[1], high)
    verdict = verdict.unless(low > slack, Fault.MASSIVE, x[0], low)
    verdict = verdict.unless((low > slack) & (high < slack), Fault.REVERSED, x[0], low)
    unsettled = (drift > max(_DRIFT, 100 * eps)) | (finite < _LEAST_FINITE)
    for n, side in enumerate((-1, 1)):
        verdict = verdict.unless(unsettled[n], Fault.UNSETTLED, x[n], drift[n])
        is_cut_short, place = unsettled[n] & (broken_off[n] < np.inf), centre + side * broken_off[n]
        verdict = verdict.unless(is_cut_short, Fault.NOT_FINITE, place, drift[n])
    return Ends(cut, finite, vacuum, area + 2 * height + summed(drift), limits, verdict)
