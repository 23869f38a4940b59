"""The two kinds of step. Both are exact where the wall is flat, and conserve the current."""

import math
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .field import SECTORS, Pair, State, Traceless, generator
from .mesh import MAX_PHASE
from .series import horner, logarithms
from .survey import MOMENTS


def short_step(sums: list[Array], w: State) -> State:
    """exp(Ω) w, for a step over which the wave turns by at most MAX_PHASE."""

    def advance(omega: Traceless, parts: tuple[Pair, Pair]) -> tuple[Pair, Pair]:
        z = omega.square()
        sinhc = _eta_series(0, z)
        return _apply(_eta_series(-1, z), Traceless(*(sinhc * entry for entry in omega)), parts)

    plus, minus = map(advance, logarithms(sums), w)
    return plus, minus


def long_step(moments: Any, epsilon: Array, xi: Array, w: State) -> State:
    """A step over any number of wavelengths, with ε and ξ already multiplied by its length.

    This is the Magnus series about the step's mean wall W, to first order in the rest. The
    oscillating integrals are done exactly, so the error falls as the energy rises.
    """
    f, g = moments[0], moments[1]
    z = generator(epsilon, xi, f[0], g[0]).square()
    cosh, sinhc, *weights = _long_step_functions(z)

    def moment_sum(first: int) -> tuple[Array, Array]:
        orders = range(first, MOMENTS, 2)
        f_sum, g_sum = (sum(weights[n - 1] * part[n] for n in orders) for part in (f, g))
        return jnp.asarray(f_sum), jnp.asarray(g_sum)

    (f_odd, g_odd), (f_even, g_even) = moment_sum(1), moment_sum(2)

    def advance(sign: int, parts: tuple[Pair, Pair]) -> tuple[Pair, Pair]:
        mean = generator(epsilon, xi, f[0], sign * g[0])
        odd, even = generator(0, xi, f_odd, sign * g_odd), generator(0, xi, f_even, sign * g_even)
        along = even.a * mean.a + even.b * mean.b
        # z·even − (even·W) W − [W, odd]/2: only what anticommutes with W acts at first order.
        change = Traceless(
            z * even.a - along * mean.a + mean.c * odd.b,
            z * even.b - along * mean.b - mean.c * odd.a,
            -along * mean.c + mean.a * odd.b - mean.b * odd.a,
        )
        norm = 1 + change.square() / 2  # restores the determinant
        rest = Traceless(*(norm * (sinhc * m + c) for m, c in zip(mean, change, strict=True)))
        return _apply(norm * cosh, rest, parts)

    plus, minus = map(advance, SECTORS, w)
    return plus, minus


def cos_sin(angle: Array) -> tuple[Array, Array]:
    """By polynomials, which vectorise on a CPU where XLA's own sine does not."""
    turns = angle / (2 * math.pi)
    half = math.pi * (turns - jnp.floor(turns + 0.5))
    cos, sin = _eta_series(-1, -half * half), half * _eta_series(0, -half * half)
    return (cos - sin) * (cos + sin), 2 * cos * sin


def _apply(diagonal: Array, rest: Traceless, parts: tuple[Pair, Pair]) -> tuple[Pair, Pair]:
    p11, p12, p21, p22 = diagonal + rest.a, rest.b - rest.c, rest.b + rest.c, diagonal - rest.a
    real, imaginary = ((p11 * w1 + p12 * w2, p21 * w1 + p22 * w2) for w1, w2 in parts)
    return real, imaginary


def _eta_series(n: int, z: Array) -> Array:
    """η₋₁ = cosh √z, η₀ = sinh √z / √z, and ηₙ = iₙ(√z)/√zⁿ, for |z| ≤ MAX_PHASE²."""
    terms = [1 / math.prod(range(1, 2 * n + 2, 2))]
    while terms[-1] * MAX_PHASE ** (2 * len(terms) - 2) > terms[0] * jnp.finfo(z.dtype).eps:
        terms.append(terms[-1] / (2 * len(terms) * (2 * len(terms) + 2 * n + 1)))
    return horner(terms[:-1], z)


def _long_step_functions(z: Array) -> list[Array]:
    """η₋₁, η₀, and z^⌊(n − 1)/2⌋ ηₙ for n from 1, for any z up to MAX_PHASE²."""
    near = z > -(MAX_PHASE**2)
    # The recurrence is stable downwards near zero, and upwards far from it.
    small = jnp.where(near, z, 0)
    eta = {n: _eta_series(n, small) for n in (MOMENTS - 1, MOMENTS - 2)}
    for n in range(MOMENTS - 1, 0, -1):
        eta[n - 2] = small * eta[n] + (2 * n - 1) * eta[n - 1]
    by_series = [eta[n] * small ** max((n - 1) // 2, 0) for n in range(-1, MOMENTS)]

    square = jnp.where(near, 1, -z)
    inverse = lax.rsqrt(square)
    cos, sin = cos_sin(square * inverse)
    bessel = [cos * inverse, sin * inverse]
    for n in range(1, MOMENTS):
        bessel.append((2 * n - 1) * inverse * bessel[-1] - bessel[-2])
    by_bessel = [cos, bessel[1]] + [
        (-1) ** ((n - 1) // 2) * bessel[n + 1] * inverse ** (2 - n % 2) for n in range(1, MOMENTS)
    ]
    return [jnp.where(near, a, b) for a, b in zip(by_series, by_bessel, strict=True)]
