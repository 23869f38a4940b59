"""One step of w' = ±A(x) w, by a constant-perturbation method of order 8.

On a step of length h, hA = A₀ + Σ Aₙ Pₙ in Legendre polynomials. The propagator is Dyson's series
about exp A₀, whose oscillating integrals are Ixaru's functions ηₙ(z), with A₀² = z·1. So a step is
exact where A is constant, and may span any number of wavelengths: one mesh serves all energies.
"""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..engine.fusion import fuse, rows_of
from ..numerics.series import cos_sin, horner
from .field import Wave
from .traceless import Traceless

ORDER = 8
MOMENTS = 6
BLOCK = 16
"""The propagators of so many steps are found side by side, and then applied in turn."""

_NEAR = 4.0  # the |z| up to which η is summed as a series
_DETERMINANT = 0.1  # A propagator's is 1. A step that errs by more is too long for the series.
_SHIFT = 48  # A block makes w grow by at most e^(2·BLOCK), which is a few powers of two less.


def across_block(moments: Sequence[Traceless], wave: Wave) -> Wave:
    """Written out, since on a CPU a loop's turns would cost more than their arithmetic."""
    ends = []
    for sector, steps in enumerate(fuse(propagators(moments))):
        w = [[part[None] for part in component] for component in wave.w[sector]]
        for matrix in zip(*map(rows_of, jax.tree.leaves(steps)), strict=True):
            w = [[a * w[0][n] + b * w[1][n] for n in range(2)] for a, b in (matrix[:2], matrix[2:])]
        ends.append(w)
    joined = jnp.concatenate(jax.tree.leaves(fuse(ends)))
    return bounded(Wave(joined.reshape(wave.w.shape), wave.shifts))


def bounded(wave: Wave) -> Wave:
    """By a power of two, which changes no digit."""
    (a, b), (c, d) = jnp.moveaxis(abs(wave.w), 0, 2)
    is_large = a + b + c + d > 2.0 ** (_SHIFT / 2)
    w = jnp.where(is_large[:, None, None], wave.w * 2.0**-_SHIFT, wave.w)
    return Wave(w, jnp.where(is_large, wave.shifts + _SHIFT, wave.shifts))


def propagators(moments: Sequence[Traceless]) -> list[list[list[Array]]]:
    """The 2×2 matrices for +A and for −A. They are NaN if the step is too long for the series."""
    a0, a1, a2, a3, a4, a5 = moments
    z = a0.square()
    cosh, e0, e1, e2, e3, e4, e5 = eta(z, MOMENTS - 1)
    d01, d02, d03, d11, d12 = a0.dot(a1), a0.dot(a2), a0.dot(a3), a1.dot(a1), a1.dot(a2)
    d4 = a2.dot(a2) - a1.dot(a3)

    # First order in the Aₙ, exactly. Only what anticommutes with A₀ acts.
    turned = a1 * e1 + a3 * (e3 * z) + a5 * (e5 * z * z)
    kept = a2 * e2 + a4 * (e4 * z)
    # The terms of second and third order, up to h⁸, sorted by whether they change sign with A.
    turned += a1 * (e3 * (d11 - d02)) + a2 * (-e3 * d01)
    even = turned.cross(a0) + a2.cross(a1 * e2 + a3 * (-3 * e3))
    odd = (
        a0 * (e0 - kept.dot(a0) + (d11 * (e1 + e2) - e3 * d01 * d01) * (1 / 6) + e3 * d4)
        + kept * z
        + a1 * (2 * e3 * (d12 - d03) - e2 * d01)
        + a2 * (-e3 * (d02 + 2 * d11))
        + a3 * (3 * e3 * d01)
    )
    even_diagonal = cosh + e2 * (z * d11 - d01 * d01) * (1 / 6)
    even_diagonal += e3 * (z * d4 + d01 * d03 - d02 * d02)
    odd_diagonal = e2 * a0.dot(a2.cross(a1))
    diagonal, rest = even_diagonal + odd_diagonal, even + odd
    # A wrong determinant betrays that. Unchecked, it would look like a barrier that reflects all.
    diagonal = jnp.where(jnp.abs(diagonal**2 - rest.square() - 1) < _DETERMINANT, diagonal, jnp.nan)
    return [rest.entries(diagonal), (even + -odd).entries(even_diagonal - odd_diagonal)]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def eta(z: Array, top: int) -> list[Array]:
    """η₋₁ = cosh √z, η₀ = sinh √z / √z, and z ηₙ = ηₙ₋₂ − (2n − 1) ηₙ₋₁ up to n = `top`."""
    near = z > -_NEAR
    # The recurrence is stable downwards near zero, and upwards far from it.
    small = jnp.where(z > _NEAR, jnp.nan, z)
    down = [_relative_eta(n, small) for n in (top, top - 1)]
    for n in range(top, 0, -1):
        down.append(down[-1] + small * down[-2] * (1 / (4 * n * n - 1)))
    down = [
        value * (1 / math.prod(range(1, 2 * n + 2, 2))) for n, value in enumerate(down[::-1], -1)
    ]

    root, inverse = jnp.sqrt(-z), -1 / z  # A CPU vectorises these, and `rsqrt` it does not.
    cos, sin = fuse(cos_sin(root))  # In one loop with the rest, they would stall it.
    up = [cos, sin * (root * inverse)]
    for n in range(1, top + 1):
        up.append(((2 * n - 1) * up[-1] - up[-2]) * inverse)
    return [lax.select(near, a, b) for a, b in zip(down, up, strict=True)]


@eta.defjvp
def _eta_jvp(top: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[list, list]:
    values = eta(primals[0], top + 1)
    return values[:-1], [value * (tangents[0] * 0.5) for value in values[1:]]


def _relative_eta(n: int, z: Array) -> Array:
    """ηₙ(z)/ηₙ(0)."""
    terms = [1.0]
    while terms[-1] * _NEAR ** (len(terms) - 1) > jnp.finfo(z.dtype).eps:
        terms.append(terms[-1] / (2 * len(terms) * (2 * len(terms) + 2 * n + 1)))
    return horner(terms[:-1], z)
