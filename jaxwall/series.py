"""Polynomials, and a sine and cosine made of them."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """The polynomial with these coefficients, lowest first."""
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def cos_sin(angle: Array) -> tuple[Array, Array]:
    """On a CPU these vectorise, where XLA's own call the C library for each element."""
    turns = angle * (0.5 / math.pi)
    half = math.pi * (turns - jnp.floor(turns + 0.5))
    terms = range(11 if half.dtype == jnp.float64 else 7)
    cos = horner([(-1) ** n / math.factorial(2 * n) for n in terms], half * half)
    sin = horner([(-1) ** n / math.factorial(2 * n + 1) for n in terms], half * half) * half
    return (cos - sin) * (cos + sin), 2 * cos * sin
