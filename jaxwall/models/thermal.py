"""The thermal functions of one loop, for any real y = m²/T². For y < 0 they are the real parts."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import chebyshev

_HEAVY, _TACHYONIC = 16.0, -400.0  # Between them the sum over Matsubara's modes is used.
_MODES = 2 * np.pi * np.arange(1, 7)  # These are summed as they stand, and the rest as a series.
_TERMS, _DEGREE, _ORDERS, _POWERS = 20, 32, 12, 52  # Each leaves an error below 1e-13.
_LOG = 1.5 - 2 * np.euler_gamma + 2 * math.log(4 * np.pi)


def j_b(y: ArrayLike) -> Float[Array, "*shape"]:
    """J_b(y) = ∫ dk k² ln(1 − e^(−√(k² + y))), to 1e-10, and differentiable."""
    return _j_b(_checked(y))


def j_f(y: ArrayLike) -> Float[Array, "*shape"]:
    """J_f(y) = −∫ dk k² ln(1 + e^(−√(k² + y))), to 1e-10, and differentiable."""
    y = _checked(y)
    both = _j_b(jnp.stack([y, 4 * y]))
    return both[0] - both[1] / 8


def three_halves(y: Array) -> Array:
    """Re y^(3/2), with a finite slope at 0."""
    safe = jnp.where(y > 0, y, 1)
    return jnp.where(y > 0, safe * jnp.sqrt(safe), 0 * y)


def square_log(y: Array) -> Array:
    """y² ln|y|, with a finite slope at 0."""
    return y**2 * jnp.log(jnp.where(y == 0, 1, abs(y)))


def _checked(y: ArrayLike) -> Array:
    if jnp.iscomplexobj(y := jnp.asarray(y)):
        raise ValueError("y = m²/T² must be real. For a negative one the real part of J is given.")
    return y.astype(jnp.result_type(y, float) if y.dtype.kind != "f" else y.dtype)


@jax.jit
def _j_b(y: Array) -> Array:
    is_heavy, is_tachyonic = y > _HEAVY, y < _TACHYONIC
    light = _light(jnp.where(is_heavy | is_tachyonic, 1, y))
    heavy = _heavy(jnp.sqrt(jnp.clip(jnp.where(is_heavy, y, 2 * _HEAVY), max=1e7)))
    tachyonic = _tachyonic(jnp.sqrt(-jnp.where(is_tachyonic, y, _TACHYONIC)))
    return jnp.where(is_heavy, heavy, jnp.where(is_tachyonic, tachyonic, light)).astype(y.dtype)


@functools.cache
def _tables() -> tuple[np.ndarray, ...]:
    from scipy import special

    n = np.arange(3, 3 + _TERMS)
    tail = special.binom(1.5, n) * special.zeta(2.0 * n - 3, len(_MODES) + 1)
    tail *= (2 * np.pi) ** (3.0 - 2 * n) * _TACHYONIC ** n.astype(float)

    def scaled(t: Any) -> Any:
        x, k = 2 * _HEAVY**0.5 / (t + 1), np.arange(1, 13)[:, None]
        return np.sum(np.sqrt(x) * special.kve(2, k * x) * np.exp((1 - k) * x) / k**2, axis=0)

    j, m = np.arange(_ORDERS), np.arange(_POWERS)[:, None]
    hankel = np.cumprod(np.r_[1, (16 - (2 * j[1:] - 1) ** 2) / (8 * j[1:])])
    hankel = hankel * np.sqrt(np.pi / 2) * 1j ** (-0.5 - j)
    regular = (hankel * special.zeta(2.5 + j - m) * (-1j) ** m / special.factorial(m)).real
    singular = hankel * special.gamma(-1.5 - j) * np.array([[1j], [-1j]]) ** (1.5 + j)
    heavy = chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, _DEGREE))
    return tail, heavy, regular, singular.real


def _powers(x: Array, count: int) -> Array:
    """x⁰ … x^(count − 1) along a new axis, by doubling: a short program, smooth at 0."""
    powers = jnp.ones_like(x)[..., None]
    while powers.shape[-1] < count:
        powers, x = jnp.concatenate([powers, powers * x[..., None]], axis=-1), x * x
    return powers[..., :count]


def _light(y: Array) -> Array:
    total = -(np.pi**4) / 45 + np.pi**2 / 12 * y - np.pi / 6 * three_halves(y)
    total -= (square_log(y) - _LOG * y**2) / 32
    # Each mode's (ω² + y)^(3/2), less its series to y², in a form that keeps its digits.
    each, is_real = y[..., None], y[..., None] > -(_MODES**2)
    d = each / (jnp.sqrt(jnp.where(is_real, _MODES**2 + each, 1)) + _MODES)
    series = _MODES**3 + 1.5 * _MODES * each + 3 * each**2 / (8 * _MODES)
    modes = jnp.where(is_real, d**3 * (0.5 + 3 * d / (8 * _MODES)), series).sum(axis=-1)
    tail = (y / _TACHYONIC) ** 3 * jnp.sum(_powers(y / _TACHYONIC, _TERMS) * _tables()[0], axis=-1)
    return total + np.pi / 3 * (modes - tail)


def _heavy(x: Array) -> Array:
    """−y Σ K₂(kx)/k², from a polynomial in 1/x."""
    series = jnp.sum(_powers(2 * _HEAVY**0.5 / x - 1, _DEGREE + 1) * _tables()[1], axis=-1)
    return -x * jnp.sqrt(x) * jnp.exp(-x) * series


def _tachyonic(x: Array) -> Array:
    """The same sum at imaginary x: Hankel's series, whose terms are polylogarithms of e^(−ix)."""
    regular, (above, below) = _tables()[2:]
    angle = x - 2 * np.pi * jnp.round(x / (2 * np.pi))
    singular = jnp.where(angle[..., None] > 0, above, below) * _powers(abs(angle), _ORDERS)
    terms = _powers(angle, _POWERS) @ regular + three_halves(abs(angle))[..., None] * singular
    return x * jnp.sqrt(x) * jnp.sum(terms * _powers(1 / x, _ORDERS), axis=-1)
