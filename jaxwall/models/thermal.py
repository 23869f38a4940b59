"""The thermal functions of one loop, for any real y = m²/T². For y < 0 they are the real parts.

J_b is singular where y = −ω² for a Matsubara frequency ω. Less the nearest such term it is smooth,
and so a polynomial. Each derivative has polynomials of its own, which keeps programs short.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import Polynomial, chebyshev

from ..engine.fusion import once

Real = Array | np.ndarray

_HEAVY = 16.0  # Above it, Bessel's functions are summed.
_LIGHT = (_HEAVY - np.pi**2) / 2, (_HEAVY + np.pi**2) / 2  # The middle and half of ω = 0's range.
_MODES = 4  # So many frequencies have a polynomial each. The others share Hankel's series.
_DEGREE, _ORDERS, _TERMS = 25, 10, 60  # Each leaves an error below 1e-10.
_LOG = 1.5 - 2 * np.euler_gamma + 2 * math.log(4 * np.pi)


def j_b(y: ArrayLike) -> Float[Array, "*shape"]:
    """J_b(y) = ∫ dk k² ln(1 − e^(−√(k² + y))), to 1e-10, and differentiable."""
    return _derivative(0, True, _checked(y))


def j_f(y: ArrayLike) -> Float[Array, "*shape"]:
    """J_f(y) = −∫ dk k² ln(1 + e^(−√(k² + y))), to 1e-10, and differentiable."""
    y = _checked(y)
    both = _derivative(0, True, jnp.stack([y, 4 * y]))
    return both[0] - both[1] / 8


def is_light(y: Array) -> Array:
    """Whether ω = 0 is the nearest frequency, and Bessel's sum is not taken."""
    return abs(y - _LIGHT[0]) <= _LIGHT[1]


def j_b_regular(y: Array) -> Array:
    """J_b, but where y `is_light` without its singular terms −π y^(3/2)/6 − y² ln|y|/32."""
    return _derivative(0, False, y)


def three_halves(y: Real, order: int = 0) -> Real:
    """Re y^(3/2), or a derivative. At 0 all are 0."""
    xp = np if isinstance(y, np.ndarray) else jnp
    is_positive = y > xp.finfo(y.dtype).tiny ** 0.5
    safe, factor = xp.where(is_positive, y, 1), math.prod(1.5 - n for n in range(order))
    return xp.where(is_positive, factor * safe ** (1 - order) * xp.sqrt(safe), 0 * y)


def square_log(y: Real, order: int = 0) -> Real:
    """y² ln|y|, or a derivative. At 0 all are finite."""
    xp = np if isinstance(y, np.ndarray) else jnp
    safe = xp.where(abs(y) > xp.finfo(y.dtype).tiny ** 0.5, y, 1)
    if order > 2:
        return -2 * (-1) ** order * math.factorial(order - 3) * safe ** (2 - order)
    return y ** (2 - order) * ((1, 2, 2)[order] * xp.log(abs(safe)) + (0, 1, 3)[order])


def _checked(y: ArrayLike) -> Array:
    if jnp.iscomplexobj(y := jnp.asarray(y)):
        raise ValueError("y = m²/T² must be real. For a negative one the real part of J is given.")
    return y.astype(jnp.result_type(y, float) if y.dtype.kind != "f" else y.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _derivative(order: int, is_whole: bool, y: Array) -> Array:
    # Or XLA would evaluate the polynomial anew for each entry of a Hessian.
    return _evaluated(order, True, y) if is_whole else once(_evaluated(order, False, y))


@_derivative.defjvp
def _next_derivative(order: int, is_whole: bool, primals: tuple, tangents: tuple) -> tuple:
    value, slope = (_derivative(n, is_whole, *primals) for n in (order, order + 1))
    return value, slope * tangents[0]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _evaluated(order: int, is_whole: bool, y: Array) -> Array:
    light, x = is_light(y), jnp.sqrt(jnp.clip(abs(y), 1, jnp.finfo(y.dtype).max ** 0.5))
    mode = jnp.where(light | (y > 0), 0, jnp.maximum(jnp.round(x / (2 * np.pi)), 1))
    is_heavy, is_far = ~light & (y > 0), mode >= _MODES
    place = jnp.where(light, (y - _LIGHT[0]) / _LIGHT[1], x / np.pi - 2 * mode)
    place = jnp.where(is_heavy, 2 * _HEAVY**0.5 / x - 1, place)

    rows = [is_heavy, light, *(mode == n for n in range(1, _MODES))]
    rows += [is_far * (1 / x) ** n for n in range(_ORDERS)]
    table = jnp.asarray(_table(order), y.dtype)
    terms = jnp.tensordot(table, jnp.stack(rows).astype(y.dtype), (0, 0), precision="highest")
    smooth = jnp.polyval(terms[::-1], place, unroll=_DEGREE + 1)

    size = x ** (1 - order) * jnp.sqrt(x) * jnp.exp(jnp.where(is_heavy, -x, 0))
    cusp = three_halves(y + (2 * np.pi * mode) ** 2, order)
    at_zero = np.pi / 6 * cusp + square_log(y, order) / 32 if is_whole else 0
    singular = jnp.where(light, at_zero, np.pi / 3 * cusp)
    return jnp.where(is_heavy | is_far, size, 1) * smooth - jnp.where(is_heavy, 0, singular)


@functools.cache
def _table(order: int) -> np.ndarray:
    """The polynomials of heavy particles, of each frequency, and of each order of Hankel's."""
    pieces: list = [functools.partial(_bessel, order)]
    pieces += [functools.partial(_matsubara, order, mode) for mode in range(_MODES)]
    pieces += [functools.partial(_hankel, order, power) for power in range(_ORDERS)]
    rows = (chebyshev.cheb2poly(chebyshev.chebinterpolate(piece, _DEGREE)) for piece in pieces)
    return np.array([np.pad(row, (0, _DEGREE + 1 - len(row))) for row in rows])


def _bessel(order: int, place: np.ndarray) -> np.ndarray:
    """From J_b = −y Σ K₂(k√y)/k²."""
    from scipy import special

    x, k = 2 * _HEAVY**0.5 / (place + 1), np.arange(1.0, 13)[:, None]
    terms = (-k / 2) ** order / k**2 * special.kve(2 - order, k * x) * np.exp((1 - k) * x)
    return -np.sqrt(x) * terms.sum(axis=0)


def _matsubara(order: int, mode: int, place: np.ndarray) -> np.ndarray:
    """From the sum of (ω² + y)^(3/2). Its distant terms are taken as a series in y."""
    from scipy import special

    y = -((np.pi * (place + 2 * mode)) ** 2) if mode else _LIGHT[0] + _LIGHT[1] * place
    near, n = 2 * np.pi * np.arange(1, mode + 2), np.arange(_TERMS)
    sums = -np.sum(near[:, None] ** (3 - 2 * n[:3]), axis=0)
    distant = special.zeta(2.0 * n[3:] - 3, len(near) + 1) * (2 * np.pi) ** (3 - 2 * n[3:])
    series = Polynomial([-(np.pi**4) / 45, np.pi**2 / 12, _LOG / 32])
    series -= np.pi / 3 * Polynomial(special.binom(1.5, n) * np.r_[sums, distant])
    total = series.deriv(order)(y) - (square_log(y, order) / 32 if mode else 0)
    others = (frequency for number, frequency in enumerate(near, 1) if number != mode)
    return total - np.pi / 3 * sum(three_halves(y + frequency**2, order) for frequency in others)


def _hankel(order: int, power: int, place: np.ndarray) -> np.ndarray:
    """From Bessel's sum at imaginary √y, where each order is a polylogarithm of e^(−iπ·place)."""
    from scipy import special

    steps, m = range(1, power + 1), np.arange(_TERMS)
    size = math.prod((4 * (2 - order) ** 2 - (2 * n - 1) ** 2) / (8 * n) for n in steps)
    size *= -np.sqrt(np.pi / 2) * (-0.5) ** order * 1j ** (1.5 - order - power)
    regular = special.zeta(2.5 - order + power - m) * (-1j * np.pi) ** m / special.factorial(m)
    return Polynomial((size * regular).real)(place)
