"""The two kinds of step. Both are exact where the wall is flat, and conserve the current."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .field import SECTORS, Pair, Traceless, generator
from .fusion import fuse
from .mesh import MAX_PHASE
from .series import horner
from .survey import MOMENTS


class Propagator(NamedTuple):
    """The matrix diagonal·1 + rest, of determinant 1."""

    diagonal: Array
    rest: Traceless

    def apply(self, parts: tuple[Pair, Pair]) -> tuple[Pair, Pair]:
        diagonal, (a, b, c) = self
        p11, p12, p21, p22 = diagonal + a, b - c, b + c, diagonal - a
        real, imaginary = ((p11 * w1 + p12 * w2, p21 * w1 + p22 * w2) for w1, w2 in parts)
        return real, imaginary


def short_step(omega: Traceless) -> Propagator:
    """exp(Ω), for a step over which the wave turns by at most MAX_PHASE."""
    z = omega.dot(omega)
    return Propagator(eta_series(-1, z), omega.times(eta_series(0, z)))


def long_step(moments: Any, epsilon: Array, xi: Array) -> list[Propagator]:
    """A step over any number of wavelengths, with ε and ξ already multiplied by its length.

    This is the Magnus series about the step's mean wall W, to first order in the rest. The
    oscillating integrals are done exactly, so the error falls as the energy rises.
    """
    f, g = moments[0], moments[1]
    either = generator(epsilon, xi, f[0], g[0])  # The sectors share its square.
    z = either.dot(either)
    cosh, sinhc, *weights = _long_step_functions(z)

    def moment_sum(first: int) -> tuple[Array, Array]:
        orders = range(first, MOMENTS, 2)
        f_sum, g_sum = (sum(weights[n - 1] * part[n] for n in orders) for part in (f, g))
        return jnp.asarray(f_sum), jnp.asarray(g_sum)

    (f_odd, g_odd), (f_even, g_even) = moment_sum(1), moment_sum(2)

    def sector(sign: int) -> Propagator:
        mean = generator(epsilon, xi, f[0], sign * g[0])
        odd, even = generator(0, xi, f_odd, sign * g_odd), generator(0, xi, f_even, sign * g_even)
        # Only what anticommutes with the mean acts at first order.
        change = even.times(z).plus(mean.times(-even.dot(mean))).plus(odd.cross(mean))
        norm = 1 + change.dot(change) / 2  # restores the determinant
        return Propagator(norm * cosh, mean.times(sinhc).plus(change).times(norm))

    return [sector(sign) for sign in SECTORS]


def cos_sin(angle: Array) -> tuple[Array, Array]:
    """By polynomials, which vectorise on a CPU where XLA's own sine does not."""
    turns = angle / (2 * math.pi)
    half = math.pi * (turns - jnp.floor(turns + 0.5))
    cos, sin = eta_series(-1, -half * half), half * eta_series(0, -half * half)
    return (cos - sin) * (cos + sin), 2 * cos * sin


def eta_series(n: int, z: Array) -> Array:
    """η₋₁ = cosh √z, η₀ = sinh √z / √z, and ηₙ = iₙ(√z)/√zⁿ, for |z| ≤ MAX_PHASE²."""
    terms = [1 / math.prod(range(1, 2 * n + 2, 2))]
    while terms[-1] * MAX_PHASE ** (2 * len(terms) - 2) > terms[0] * jnp.finfo(z.dtype).eps:
        terms.append(terms[-1] / (2 * len(terms) * (2 * len(terms) + 2 * n + 1)))
    return horner(terms[:-1], z)


@jax.custom_jvp
def _long_step_functions(z: Array) -> list[Array]:
    return _eta_functions(z)


@_long_step_functions.defjvp
def _with_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[list, list]:
    # They have one argument, so forward mode is far cheaper than running the recurrences backwards.
    values, slopes = fuse(jax.jvp(_eta_functions, primals, (jnp.ones_like(primals[0]),)))
    return values, [slope * tangents[0] for slope in slopes]


def _eta_functions(z: Array) -> list[Array]:
    """η₋₁, η₀, and z^⌊(n − 1)/2⌋ ηₙ for n from 1, for any z up to MAX_PHASE²."""
    near = z > -(MAX_PHASE**2)
    # The recurrence is stable downwards near zero, and upwards far from it.
    small = jnp.where(near, z, 0)
    eta = {n: eta_series(n, small) for n in (MOMENTS - 1, MOMENTS - 2)}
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
