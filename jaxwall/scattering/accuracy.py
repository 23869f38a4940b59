"""Probabilities from amplitudes, and their errors from a coarser solution."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from ..engine.fusion import fuse
from ..numerics.matrices import abs2
from .field import BySector, Point, transmitted_current


class Amplitudes(NamedTuple):
    """The reflected and transmitted waves, for an incident wave of amplitude 1."""

    r: BySector
    t: BySector


class Allowed(NamedTuple):
    """The error that a coefficient may have is atol + rtol·|value|."""

    rtol: Array
    atol: Array
    of_rounding: Array | None = None
    """The share of rounding's worst case that counts, if not all of it does."""


class Errors(NamedTuple):
    reflection: Float[Array, "2 *points"]
    """Of R in each sector, and so of 1 − R."""
    difference: Float[Array, "*points"]
    """Of ΔR."""


class Reflection(NamedTuple):
    reflected: Float[Array, "2 *points"]
    """R_R→L and R_L→R."""
    passed: Float[Array, "2 *points"]
    """1 − R."""
    error: Float[Array, "*points"]
    """Of ΔR."""
    converged: Bool[Array, "*points"]
    is_coarse: Bool[Array, "*points"]
    """Whether it is the profile that limits the accuracy."""
    level: Array
    """Of the mesh that gave the result, or −1 if none did."""


def larger(by_sector: Array) -> Array:
    """Not a reduction, which XLA would hand to a library that is slow at it."""
    return jnp.maximum(by_sector[0], by_sector[1])


def probabilities(point: Point, amplitudes: Amplitudes) -> tuple[Array, Array]:
    """R and 1 − R by sector. The smaller is computed directly, so that it keeps its digits."""
    reflected, passed = abs2(amplitudes.r), abs2(amplitudes.t) * transmitted_current(point)
    weak = reflected < 0.5
    return jnp.where(weak, reflected, 1 - passed), jnp.where(weak, 1 - reflected, passed)


def difference(reflected: Sequence[Array] | Array, passed: Sequence[Array] | Array) -> Array:
    """ΔR, from whichever pair has the more digits."""
    weak = reflected[0] + reflected[1] < 1
    return jnp.where(weak, reflected[0] - reflected[1], passed[1] - passed[0])


class Rounding(NamedTuple):
    r: Array
    """Absolute."""
    t: Array
    """Relative."""


def rounding(
    point: Point, value: Amplitudes, steps: Array, length: Array, f: DTypeLike
) -> Rounding:
    """What the arithmetic costs the moduli of the amplitudes, over a range of this length.

    `f` is the type in which the wall itself was rounded.
    """
    eps = jnp.finfo(point.k.dtype).eps
    each_step = eps * jnp.sqrt(steps + 16) * (1 + jnp.minimum(point.xi, point.xi / point.k))
    # The wall's rounding moves k² by eps·ξ², and a slow wave feels that over all the broken phase.
    reach = point.xi * jnp.minimum(length / 2, 2 / point.k)
    threshold = float(jnp.finfo(jnp.result_type(f)).eps) * reach**2 * (0.15 + 3 / (1 + point.xi))
    passed = jnp.minimum(larger(abs2(value.t)) * transmitted_current(point), 1)
    return Rounding(each_step + threshold * passed, each_step + threshold)


class Moduli(NamedTuple):
    """The moduli of r and of t by sector, and of r₊ ± r₋."""

    r: Array
    t: Array
    pair: Array


def moduli(value: Amplitudes, other: Amplitudes) -> tuple[Moduli, Moduli]:
    """Of a solution, and of its difference from another.

    Amplitudes are compared, not probabilities: they seldom agree in both parts by chance.
    """
    sign = np.array([1, -1], np.int8).reshape(2, *[1] * (value.r.ndim - 1))
    both = value, (value.r - other.r, value.t - other.t)
    squares = [Moduli(abs2(r), abs2(t), abs2(r[:1] + sign * r[1:])) for r, t in both]
    size, change = jax.tree.map(jnp.sqrt, fuse(squares))
    return size, change


def errors(
    point: Point, size: Moduli, change: Moduli, known: Array, odd: Array, noise: Rounding
) -> Errors:
    """Bounds for probabilities whose amplitudes may be off by `change`, and by `known` besides.

    `odd` is the part of `known` that can differ between the sectors.
    """
    (r, t, pair), (r_change, t_change, pair_change) = size, change
    slack = r_change + known + noise.r
    # R is taken from t where it is large, and a step conserves the current only to its own order.
    lost = r * r + t * t * transmitted_current(point) - 1
    from_t = jnp.where(r * r < 0.5, 0, lost)
    by_reflection = (2 * r + slack) * slack + abs(from_t)
    # Near threshold and under a barrier little is transmitted, and that bounds R more tightly.
    slack = t_change + t * (known * (2 + point.xi) + noise.t)
    by_transmission = (2 * t + slack) * slack * transmitted_current(point) + abs(lost - from_t)
    each = jnp.minimum(by_reflection, by_transmission)

    # ΔR = Re (r₊ + r₋)(r₊ − r₋)*, in which the errors of a nearly real wall cancel.
    total, gap = pair
    total_slack = pair_change[0] + 2 * (known + noise.r)
    gap_slack = pair_change[1] + 2 * (odd + noise.r)
    joint = (total + total_slack) * gap_slack + total_slack * gap + abs(from_t[0] - from_t[1])
    return Errors(each, jnp.minimum(joint, each[0] + each[1]))


def is_within(point: Point, value: Amplitudes, error: Errors, tolerance: Allowed) -> Array:
    """Whether every coefficient meets the tolerance."""
    reflected, passed = probabilities(point, value)
    rtol, atol, _ = tolerance
    met = error.reflection <= atol + rtol * reflected
    # The larger T is (1 − R)(ε + k)/2k.
    met &= (error.reflection - rtol * passed) * (point.epsilon + point.k) <= atol * 2 * point.k
    asymmetry = jnp.abs(difference(reflected, passed))
    return met[0] & met[1] & (error.difference <= atol + rtol * asymmetry)


def rounded_up(error: Array) -> Array:
    """To three digits. The last ones follow the order of XLA's sums, and so a batch's shape."""
    return lax.reduce_precision(error * (1 + 2**-10), jnp.finfo(error.dtype).nexp, 10)
