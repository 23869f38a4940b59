"""Polynomials, and functions made of them."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array


def horner(coefficients: Sequence[float | Array], x: Array) -> Array:
    """The polynomial with these coefficients, lowest first."""
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def legendre_sum(terms: Array, u: Array, unroll: int | bool = 4) -> Array:
    """Σ terms[n] Pₙ(u), by Clenshaw's recurrence. Unrolled whole, it has a slow gradient."""

    def following(pair: tuple[Array, Array], step: tuple) -> tuple[tuple[Array, Array], None]:
        term, rise, fall = step
        return (term + rise * u * pair[0] - fall * pair[1], pair[0]), None

    n, zero = np.arange(len(terms), dtype=terms.dtype), jnp.zeros_like(terms[0] * u)
    steps = terms, (2 * n + 1) / (n + 1), (n + 1) / (n + 2)
    return lax.scan(following, (zero, zero), steps, reverse=True, unroll=unroll)[0][0]


@jax.custom_jvp
def cos_sin(angle: Array) -> tuple[Array, Array]:
    """On a CPU these vectorise, where XLA's own call the C library for each element."""
    turns = angle * (0.5 / math.pi)
    half = math.pi * (turns - jnp.floor(turns + 0.5))
    terms = range(11 if half.dtype == jnp.float64 else 7)
    cos = horner([(-1) ** n / math.factorial(2 * n) for n in terms], half * half)
    sin = horner([(-1) ** n / math.factorial(2 * n + 1) for n in terms], half * half) * half
    return (cos - sin) * (cos + sin), 2 * cos * sin


@cos_sin.defjvp
def _cos_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    cos, sin = cos_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])


def power_of_two(n: Array) -> Array:
    """2ⁿ for whole n, or 0 if that underflows, with no derivative."""
    kind = jnp.finfo(n.dtype)
    exponent = jnp.clip(n + (kind.maxexp - 1), 0, 2 * kind.maxexp - 1).astype(f"int{kind.bits}")
    return lax.bitcast_convert_type(exponent << kind.nmant, n.dtype)


def power_above(size: Array) -> Array:
    """Of two, which as a unit changes no digit. It is 1 for 0."""
    kind = jnp.finfo(size.dtype)
    exponent = lax.bitcast_convert_type(size, f"int{kind.bits}") >> kind.nmant
    return jnp.where(exponent > 0, power_of_two((exponent + 2 - kind.maxexp).astype(size.dtype)), 1)


def hermite(knots: Array, values: Array, slopes: Array, x: Array) -> Array:
    """The cubics through these values and slopes, and beyond the knots their tangents.

    The knots ascend, and may repeat. The values may have further axes.
    """
    inside = jnp.clip(x, knots[0], knots[-1])
    index = jnp.searchsorted(knots[1:-1], x, method="scan")
    step = knots[index + 1] - knots[index]
    t = (inside - knots[index]) / jnp.where(step > 0, step, 1)
    t, step, beyond = (a.reshape(a.shape + (1,) * (values.ndim - 1)) for a in (t, step, x - inside))
    rise = values[index + 1] - values[index]
    first, second = slopes[index] * step - rise, slopes[index + 1] * step - rise
    cubic = values[index] + t * rise + t * (1 - t) * ((1 - t) * first - t * second)
    return cubic + beyond * jnp.where(beyond < 0, slopes[0], slopes[-1])
