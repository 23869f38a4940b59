"""What a table's last rows say about the wall beyond them. Every formula is exact for a kink.

The samples run from the symmetric to the broken phase, and u is z in units of `thickness`.
These functions take NumPy or JAX arrays.
"""

from typing import NamedTuple

import numpy as np

from ...engine import arrays as xp
from ...engine.stages import frozen
from .spline import Values, inverse, size

# Decay rates, per thickness.
SLOWEST, KINK, FASTEST = 0.3, 2.0, 12.0
# Rows are compared across at least this distance, so that rounding does not set the rate.
BASELINE = 0.5
LEAST_DIVISOR = 0.02  # of the vacuum: a smaller mass is not in the broken tail


class BrokenTail(NamedTuple):
    """vacuum/m − 1 decays exponentially, its two parts each at its own rate. |vacuum| is 1."""

    vacuum: Values
    excess: Values
    rate: Values
    slope: Values

    def value(self, t: Values) -> Values:
        """At a distance t ≥ 0 beyond the last row."""
        real, imaginary = (self.excess[n] * xp.exp(-self.rate[n] * t) for n in range(2))
        return self.vacuum * inverse(1 + real + 1j * imaginary)


class SymmetricTail(NamedTuple):
    """m/(1 − |m|) decays exponentially. The phase keeps turning at a steady rate."""

    m: Values
    height: Values
    decay: Values
    turn: Values
    slope: Values

    def value(self, t: Values) -> Values:
        """At a distance t ≥ 0 beyond the first row."""
        fall, angle = xp.exp(-self.decay * t), self.turn * t
        turned = xp.cos(angle) - 1j * xp.sin(angle)
        return self.m * turned * (fall / (1 + self.height * (fall - 1)))


def thickness(z: Values, m: Values) -> Values:
    """The width of the kink that rises from ¼ to ¾ of the last modulus in the same distance."""
    height = (abs(m) / abs(m[-1])).clip(0.01, 0.99)
    logit = xp.log(height / (1 - height))
    levels = np.array([-1.0, 1.0], z.dtype) * float(np.log(3))
    after = xp.maximum((logit >= levels[:, None]).argmax(axis=1), 1)
    rise = xp.maximum(logit[after] - logit[after - 1], 1e-9)
    crossing = z[after] - (z[after] - z[after - 1]) * (logit[after] - levels) / rise
    return abs(crossing[1] - crossing[0]) / levels[1]


def last_rows(u: Values, baseline: float = BASELINE) -> Values:
    """The indices of the last row and of two before it, each a baseline from the next."""
    second = xp.maximum((u <= u[-1] - baseline).sum() - 1, 1)
    third = xp.maximum((u <= u[second] - baseline).sum() - 1, 0)
    return xp.array([len(u) - 1, second, third])


def approach(u: Values, y: Values) -> tuple[Values, Values]:
    """The change still to come, and its rate, of an exponential through three real `last_rows`."""
    near, far = u[0] - u[1], u[1] - u[2]
    last, before = y[0] - y[1], y[1] - y[2]
    steady = (last * before > 0) & (abs(last) > _floor(y))
    target = xp.log(xp.where(steady, before, 1) / xp.where(steady, last, 1))
    rate = 2 * (target - xp.log(far / near)) / (near + far)
    # Newton's method, from a start that is exact for evenly spaced rows. Its last step alone
    # carries the root's derivative.
    for _ in range(2):
        rate = frozen(rate.clip(SLOWEST / 4, FASTEST))
        a, b = -xp.expm1(-rate * near), -xp.expm1(-rate * far)
        rate = rate - (rate * far + xp.log(b / a) - target) / (far / b - near * (1 - a) / a)
    rate = xp.where(steady, rate.clip(0, FASTEST), KINK)
    decay = xp.maximum(rate, SLOWEST) * near
    return xp.where(steady, last, 0) * xp.exp(-decay) / -xp.expm1(-decay), rate


def extrapolated_vacuum(u: Values, m: Values, baseline: float = BASELINE) -> Values:
    """The limit of m in the broken phase. Modulus and phase settle each at its own rate."""
    rows = last_rows(u, baseline)
    rest, rate = approach(u[rows], excess(m[-1], m[rows]))
    # Rows that do not level off are noise on a plateau, or else the table is refused.
    rest = (rest * (2 * rate / SLOWEST - 1).clip(0, 1)).clip(-0.5, 0.5)
    return m[-1] * inverse(1 + rest[0] + 1j * rest[1])


def residual_mass(u: Values, m: Values) -> Values:
    """The limit of |m| in the symmetric phase, as the first rows have it."""
    rows = last_rows(-u[::-1])
    rest, _ = approach(-u[::-1][rows], size(m[::-1][rows]))
    return size(m[0]) + xp.minimum(rest, 0)


def broken_tail(u: Values, m: Values, vacuum: Values, reach: Values) -> BrokenTail:
    rows = last_rows(u)[:2]
    last, before = excess(vacuum, m[rows])
    falling = (last * before > 0) & (abs(last) > _floor(last))
    ratio = xp.where(falling, before, 1) / xp.where(falling, last, 1)
    rate = xp.where(falling, xp.log(ratio) / (u[-1] - u[rows[1]]), KINK)
    rate = rate.clip(SLOWEST, FASTEST) / reach
    fall = rate * last
    return BrokenTail(vacuum, last, rate, m[-1] * m[-1] * vacuum.conj() * (fall[0] + 1j * fall[1]))


def symmetric_tail(u: Values, m: Values, reach: Values) -> SymmetricTail:
    row = len(u) - 1 - last_rows(-u[::-1])[1]
    ends = xp.array([m[0], m[row]])
    height = xp.minimum(size(ends), 0.9)
    falling = (height[0] > _floor(u)) & (height[1] > height[0])
    odds, ratio = height / (1 - height), xp.where(falling, ends[1] * ends[0].conj(), 1)
    decay = xp.where(falling, xp.log(odds[1] / odds[0]) / (u[row] - u[0]), KINK)
    decay = decay.clip(SLOWEST, FASTEST) / reach
    turn = xp.arctan2(ratio.imag, ratio.real) / (u[row] - u[0])
    slope = -m[0] * (decay * (1 - height[0]) + 1j * turn)
    return SymmetricTail(m[0], height[0], decay, turn, slope)


def excess(vacuum: Values, m: Values) -> Values:
    """The real and imaginary parts of vacuum/m − 1, one row for each m."""
    ratio = vacuum * inverse(xp.where(size(m) > LEAST_DIVISOR, m, LEAST_DIVISOR)) - 1
    return xp.array([ratio.real, ratio.imag]).T


def _floor(like: Values) -> float:
    """Differences below this are the arithmetic's own."""
    return 100 * float(np.finfo(like.dtype).eps)
