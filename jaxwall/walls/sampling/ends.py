"""Where a wall lies, and whether it has the two phases that scattering needs."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

REACH = 18.0
"""A kink is constant to rounding this far from its centre."""

PAST_THE_END = 3.0
"""The vacuum is read this much further out: a slow, heavy wave feels even its last digit."""

FAR = REACH * 2 ** np.arange(-1, 45.1, 1 / 2)
"""The distances at which to look for the two phases of a wall that may lie anywhere."""

A_FEW = REACH * 2.0 ** np.array([0, 0.25, 0.5, 1, 2, 3, 4, 9, 15, 25, 35, 45])
"""Those that do for a wall whose centre is known."""

_SLACK = 1e-3, 1e-6  # By how much a wall may miss its limits, and if the check is strict.
_DRIFT = 1e-9  # How far it may still move at the last places that are seen.
_ROUNDING = 4  # How far a formula strays from its limit by rounding alone, in units of eps.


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
        pairs = zip((fault.value, x, size), self, strict=True)
        return Verdict(*(jnp.where(condition, new, old) for new, old in pairs))


class Ends(NamedTuple):
    """The pairs are for the symmetric and for the broken side."""

    settled: Float[Array, "2"]
    """The distance beyond which the wall is constant."""
    finite: Float[Array, "2"]
    """That up to which it can be evaluated."""
    cut: Array
    """How far from its limits it is beyond `settled`."""
    tails: Array
    """∫|m − its limit| dx beyond REACH."""
    verdict: Verdict


def find_ends(distances: np.ndarray, centre: Array, f: Array, g: Array, strict: bool) -> Ends:
    """From one wall's values at centre ∓ distances, a row for each side.

    Unless `strict`, the wall is taken to be constant beyond the last finite one. The entries of a
    mass matrix lie along a first axis, and may end on any constants.
    """
    if f.ndim == 2:
        return _of_entry(distances, centre, f, g, strict, False)
    each = jax.vmap(lambda f, g: _of_entry(distances, centre, f, g, strict, True))(f, g)
    worst = jnp.argmin(jnp.where(each.verdict.fault > 0, each.verdict.fault, len(Fault)))
    verdict = Verdict(*(a[worst] for a in each.verdict))
    return Ends(each.settled.max(0), each.finite.min(0), each.cut.max(), each.tails.max(), verdict)


def _of_entry(
    distances: np.ndarray, centre: Array, f: Array, g: Array, strict: bool, is_free: bool
) -> Ends:
    distance, eps = jnp.asarray(distances, float), jnp.finfo(f.dtype).eps
    index, sign = np.arange(distance.size), np.array([-1, 1])

    def pick(array: Array, at: Array) -> Array:
        return jnp.sum(jnp.where(index == at[:, None], array, 0), axis=1)

    # A formula may overflow far out. That does no harm if the wall has settled by then.
    count = jnp.min(jnp.where(jnp.isfinite(f + g), index.size, index), axis=1)
    last = jnp.maximum(count - 1, 0)
    real, imaginary, finite = pick(f, last), pick(g, last), pick(distance, last)
    away = jnp.sqrt((f - real[:, None]) ** 2 + (g - imaginary[:, None]) ** 2)
    away = jnp.where((index < count[:, None]) & (away > _ROUNDING * eps), away, 0)
    drift = jnp.max(jnp.where(index >= last[:, None] - 2, away, 0), axis=1) * strict
    # Far out the reflected wave loses its phase to rounding, which costs more than a faint tail.
    faint = eps * distance / 16 * np.array([[1], [0]])
    moving = jnp.max(jnp.where(away > faint, index, 0), axis=1)
    settled = jnp.minimum(moving + 1, last)

    (low, high), x = jnp.sqrt(real**2 + imaginary**2), centre + sign * finite
    unsettled = (drift > max(_DRIFT, 100 * eps)) | (count < 4)
    verdict, slack = (
        Verdict(jnp.zeros((), jnp.int32), x[1], high),
        np.inf if is_free else max(_SLACK[strict], 100 * float(eps)),
    )
    verdict = verdict.unless(jnp.abs(high - 1) > slack, Fault.MODULUS, x[1], high)
    verdict = verdict.unless(low > slack, Fault.MASSIVE, x[0], low)
    verdict = verdict.unless((low > slack) & (high < slack), Fault.REVERSED, x[0], low)
    broken_off = centre + sign * pick(distance, count)
    for i in range(2):
        verdict = verdict.unless(unsettled[i], Fault.UNSETTLED, x[i], drift[i])
        cut_short = unsettled[i] & (count[i] < index.size)
        verdict = verdict.unless(cut_short, Fault.NOT_FINITE, broken_off[i], drift[i])

    gaps = np.diff(distances, append=distances[-1]) * (distances >= REACH)
    cut = 2 * jnp.max(jnp.where(index >= settled[:, None], away, 0)) + drift.sum()
    tails = jnp.sum(away * jnp.asarray(gaps, float))
    return Ends(pick(distance, settled), finite, cut, tails, verdict)
