"""What a table's last rows say about the wall beyond them. Every formula is exact for a kink.

The samples run from the symmetric to the broken phase, and u is z in units of `thickness`.
These functions take NumPy or JAX arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from .spline import constant, inverse, namespace, size

# Decay rates, per thickness.
SLOWEST, KINK, FASTEST = 0.3, 2.0, 12.0
# Rows are compared across at least this distance, so that rounding does not set the rate.
BASELINE = 0.5


class BrokenTail(NamedTuple):
    """vacuum/m − 1 decays exponentially, its two parts each at its own rate. |vacuum| is 1."""

    vacuum: Any
    excess: Any
    rate: Any
    slope: Any

    def value(self, t: Any) -> Any:
        """At a distance t ≥ 0 beyond the last row."""
        real, imaginary = (self.excess[n] * namespace(t).exp(-self.rate[n] * t) for n in range(2))
        return self.vacuum * inverse(1 + real + 1j * imaginary)


class SymmetricTail(NamedTuple):
    """m/(1 − |m|) decays exponentially. The phase keeps turning at a steady rate."""

    m: Any
    height: Any
    decay: Any
    turn: Any
    slope: Any

    def value(self, t: Any) -> Any:
        """At a distance t ≥ 0 beyond the first row."""
        xp = namespace(t)
        fall, turned = xp.exp(-self.decay * t), xp.cos(self.turn * t) - 1j * xp.sin(self.turn * t)
        return self.m * turned * (fall / (1 + self.height * (fall - 1)))


def thickness(z: Any, m: Any) -> Any:
    """The width of the kink that rises from ¼ to ¾ of the last modulus in the same distance."""
    xp = namespace(z, m)
    height = xp.clip(xp.abs(m) / xp.abs(m[-1]), 0.01, 0.99)
    logit = xp.log(height / (1 - height))
    levels = xp.asarray([-1.0, 1.0], dtype=z.dtype) * float(np.log(3))
    after = xp.maximum(xp.argmax(logit >= levels[:, None], axis=1), 1)
    rise = xp.maximum(logit[after] - logit[after - 1], 1e-9)
    crossing = z[after] - (z[after] - z[after - 1]) * (logit[after] - levels) / rise
    return xp.abs(crossing[1] - crossing[0]) / levels[1]


def last_rows(u: Any, baseline: float = BASELINE) -> Any:
    """The indices of the last row and of two before it, each a baseline from the next."""
    xp = namespace(u)
    second = xp.maximum(xp.sum(u <= u[-1] - baseline) - 1, 1)
    third = xp.maximum(xp.sum(u <= u[second] - baseline) - 1, 0)
    return xp.stack([xp.full_like(second, len(u) - 1), second, third])


def approach(u: Any, y: Any) -> tuple[Any, Any]:
    """The change still to come, and its rate, of an exponential through three real `last_rows`."""
    xp = namespace(u, y)
    near, far = u[0] - u[1], u[1] - u[2]
    last, before = y[0] - y[1], y[1] - y[2]
    steady = (last * before > 0) & (xp.abs(last) > _floor(y))
    target = xp.log(xp.where(steady, before, 1) / xp.where(steady, last, 1))
    rate = 2 * (target - xp.log(far / near)) / (near + far)
    # Newton's method, from a start that is exact for evenly spaced rows. Its last step alone
    # carries the root's derivative.
    for _ in range(2):
        rate = constant(xp.clip(rate, SLOWEST / 4, FASTEST))
        a, b = -xp.expm1(-rate * near), -xp.expm1(-rate * far)
        rate = rate - (rate * far + xp.log(b / a) - target) / (far / b - near * (1 - a) / a)
    rate = xp.where(steady, xp.clip(rate, 0, FASTEST), KINK)
    decay = xp.maximum(rate, SLOWEST) * near
    return xp.where(steady, last, 0) * xp.exp(-decay) / -xp.expm1(-decay), rate


def extrapolated_vacuum(u: Any, m: Any, baseline: float = BASELINE) -> Any:
    """The limit of m in the broken phase. Modulus and phase settle each at its own rate."""
    xp = namespace(u, m)
    rows = last_rows(u, baseline)
    rest, rate = approach(u[rows], excess(m[-1], m[rows]))
    # Rows that do not level off are noise on a plateau, or else the table is refused.
    rest = xp.clip(rest * xp.clip(2 * rate / SLOWEST - 1, 0, 1), -0.5, 0.5)
    return m[-1] * inverse(1 + rest[0] + 1j * rest[1])


def residual_mass(u: Any, m: Any) -> Any:
    """The limit of |m| in the symmetric phase, as the first rows have it."""
    xp = namespace(u, m)
    rows = last_rows(-u[::-1])
    rest, _ = approach(-u[::-1][rows], size(m[::-1][rows]))
    return size(m[0]) + xp.minimum(rest, 0)


def broken_tail(u: Any, m: Any, vacuum: Any, reach: Any) -> BrokenTail:
    xp = namespace(u, m, vacuum)
    rows = last_rows(u)[:2]
    last, before = excess(vacuum, m[rows])
    falling = (last * before > 0) & (xp.abs(last) > _floor(last))
    ratio = xp.where(falling, before, 1) / xp.where(falling, last, 1)
    rate = xp.where(falling, xp.log(ratio) / (u[-1] - u[rows[1]]), KINK)
    rate = xp.clip(rate, SLOWEST, FASTEST) / reach
    fall = rate * last
    return BrokenTail(vacuum, last, rate, m[-1] * m[-1] * vacuum.conj() * (fall[0] + 1j * fall[1]))


def symmetric_tail(u: Any, m: Any, reach: Any) -> SymmetricTail:
    xp = namespace(u, m)
    row = len(u) - 1 - last_rows(-u[::-1])[1]
    ends = xp.stack([m[0], m[row]])
    height = xp.minimum(size(ends), 0.9)
    falling = (height[0] > _floor(u)) & (height[1] > height[0])
    odds, ratio = height / (1 - height), xp.where(falling, ends[1] * ends[0].conj(), 1)
    decay = xp.where(falling, xp.log(odds[1] / odds[0]) / (u[row] - u[0]), KINK)
    decay = xp.clip(decay, SLOWEST, FASTEST) / reach
    turn = xp.arctan2(ratio.imag, ratio.real) / (u[row] - u[0])
    slope = -m[0] * (decay * (1 - height[0]) + 1j * turn)
    return SymmetricTail(m[0], height[0], decay, turn, slope)


def excess(vacuum: Any, m: Any) -> Any:
    """The real and imaginary parts of vacuum/m − 1, one row for each m."""
    xp = namespace(vacuum, m)
    ratio = vacuum * inverse(xp.where(size(m) > 0.02, m, 0.02)) - 1
    return xp.stack([ratio.real, ratio.imag], axis=-1)


def _floor(like: Any) -> float:
    """Differences below this are the arithmetic's own."""
    return 100 * float(namespace(like).finfo(like.dtype).eps)
