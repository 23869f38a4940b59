"""Probabilities from amplitudes, and their errors from a coarser solution."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .field import Point, transmitted_current
from .phasor import abs2
from .sweep import Amplitudes


class Tolerance(NamedTuple):
    rtol: Array
    atol: Array


class Errors(NamedTuple):
    reflection: Float[Array, "2 points"]
    """Of R in each sector, and so of 1 − R."""
    difference: Float[Array, " points"]
    """Of ΔR."""


def larger(by_sector: Array) -> Array:
    """Not a reduction, which XLA would hand to a library that is slow at it."""
    return jnp.maximum(by_sector[0], by_sector[1])


def probabilities(point: Point, amplitudes: Amplitudes) -> tuple[Array, Array]:
    """R and 1 − R by sector. The smaller is computed directly, so that it keeps its digits."""
    reflected, passed = abs2(amplitudes.r), abs2(amplitudes.t) * transmitted_current(point)
    weak = reflected < 0.5
    return jnp.where(weak, reflected, 1 - passed), jnp.where(weak, 1 - reflected, passed)


def difference(reflected: Array, passed: Array) -> Array:
    """ΔR, from whichever pair has the more digits."""
    weak = reflected[0] + reflected[1] < 1
    return jnp.where(weak, reflected[0] - reflected[1], passed[1] - passed[0])


class Rounding(NamedTuple):
    r: Array
    """Absolute."""
    t: Array
    """Relative."""


def rounding(point: Point, value: Amplitudes, steps: Array, length: Array) -> Rounding:
    """What the arithmetic costs the moduli of the amplitudes, over a range of this length."""
    eps = jnp.finfo(point.k.dtype).eps
    each_step = eps * jnp.sqrt(steps + 16) * (1 + jnp.minimum(point.xi, point.xi / point.k))
    # A step knows k² only to eps·ξ², and a slow wave feels that over all of the broken phase.
    # The errors of many steps average out, and a heavy fermion takes many.
    reach = point.xi * jnp.minimum(length / 2, 2 / point.k)
    threshold = eps * reach**2 * (0.15 + 3 / (1 + point.xi))
    passed = jnp.minimum(larger(abs2(value.t)) * transmitted_current(point), 1)
    return Rounding(each_step + threshold * passed, each_step + threshold)


def errors(
    point: Point, value: Amplitudes, change: Amplitudes, known: Array, odd: Array, noise: Rounding
) -> Errors:
    """Bounds for probabilities whose amplitudes may be off by `change`, and by `known` besides.

    Complex amplitudes are compared, not probabilities: two solutions seldom agree in both parts
    by accident. `odd` is the part of `known` that can differ between the sectors.
    """
    size, slack = abs(value.r), abs(change.r) + known + noise.r
    by_reflection = (2 * size + slack) * slack
    # Near threshold and under a barrier little is transmitted, and that bounds R more tightly.
    size = abs(value.t)
    slack = abs(change.t) + size * (known * (2 + point.xi) + noise.t)
    by_transmission = (2 * size + slack) * slack * transmitted_current(point)
    each = jnp.minimum(by_reflection, by_transmission)

    # ΔR = Re (r₊ + r₋)(r₊ − r₋)*, in which the errors of a nearly real wall cancel.
    total = abs(value.r[0] + value.r[1])
    total_slack = abs(change.r[0] + change.r[1]) + 2 * (known + noise.r)
    gap = abs(value.r[0] - value.r[1])
    gap_slack = abs(change.r[0] - change.r[1]) + 2 * (odd + noise.r)
    joint = (total + total_slack) * gap_slack + total_slack * gap
    return Errors(each, jnp.minimum(joint, each[0] + each[1]))


def excess(point: Point, value: Amplitudes, error: Errors, tolerance: Tolerance) -> Array:
    """The largest ratio of a coefficient's error to what it is allowed: at most 1 if converged."""
    reflected, passed = probabilities(point, value)
    rtol, atol = tolerance
    # The larger T is (1 − R)(ε + k)/2k.
    dilution = 2 * point.k / (point.epsilon + point.k)
    allowed = jnp.minimum(atol + rtol * reflected, atol * dilution + rtol * passed)
    asymmetry = jnp.abs(difference(reflected, passed))
    tiny = jnp.finfo(allowed.dtype).tiny
    worst = larger(error.reflection / (allowed + tiny))
    return jnp.maximum(worst, error.difference / (atol + rtol * asymmetry + tiny))
