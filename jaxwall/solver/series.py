"""The Magnus series: the logarithm Ω of a step's propagator, as a polynomial in ε and ξ.

Its coefficients depend on the wall alone, so a batch shares them, and each point then pays only
for a polynomial. Keeping all terms up to degree 8 gives a method of order 10.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from . import legendre
from .field import Traceless, generator
from .survey import MOMENTS

DEGREE = 8
ORDER = DEGREE + 2

Series = Float[Array, "steps coefficients"]
"""By class of terms, then by component, then by term."""

# The terms ε^i ξ^j. Odd j make the components a and b of Ω, even j make c. The sectors differ by
# the signs of whole classes, so they share the work.
_TERMS = [(i, j) for j in range(DEGREE + 1) for i in range(DEGREE + 1 - j) if i + j]
_PARITIES = [(0, 1), (1, 1), (0, 0), (1, 0)]
_CLASSES = [
    [(i, j) for i, j in _TERMS if (i % 2, j % 2) == parity and (j or i == 1)]
    for parity in _PARITIES
]
_LAYOUT = [
    (terms, row)
    for terms, (_, odd) in zip(_CLASSES, _PARITIES, strict=True)
    for row in range(1 - odd, 2)
]
CLASSES = len(_LAYOUT)
_STARTS = np.cumsum([0] + [len(terms) for terms, _ in _LAYOUT])
# Degree and power of ξ of each term in the propagator's trace.
_TRACE = [(i + j, j) for i, j in _TERMS if j % 2 == 0 and (j or i % 2 == 0) and i + j < DEGREE]

_NODES = np.polynomial.legendre.leggauss(MOMENTS)[0]
_TO_VALUES = legendre.to_values(_NODES, MOMENTS)
_TO_INTEGRALS = legendre.to_integrals(_NODES, np.append(_NODES, 1.0)) / 2


def magnus_series(moments: Float[Array, "steps 2 moments"], length: Array) -> Series:
    """The coefficients of Ω for steps of this signed length in x."""
    column = _dyson_series(moments)
    # The propagator is cosh s + (sinh s / s) Ω, and s / sinh s is a series in u = cosh s − 1.
    u = column[:, :1, ::2]
    traceless = column * np.array([np.arange(DEGREE + 1) % 2, [1] * (DEGREE + 1)])[..., None]

    def nest(ratio: Array, factor: Array) -> tuple[Array, None]:
        return factor * (u + _product(u, ratio, stride=2)), None

    n = np.arange((DEGREE - 1) // 2, 0, -1)
    factors = jnp.asarray(-n / (2 * n + 1), u.dtype)
    ratio, _ = lax.scan(nest, factors[0] * u, factors[1:])  # s / sinh s − 1
    omega = traceless + _product(ratio, traceless, stride=1)
    powers = jnp.stack([length**degree for degree in range(1, DEGREE + 1)])
    degree, component, j = np.transpose([(i + j, c, j) for terms, c in _LAYOUT for i, j in terms])
    return (omega * powers[:, None, None])[degree - 1, component, j].T


def _product(even: Array, other: Array, stride: int) -> Array:
    """Of two series. `even` has the even powers of ξ, and `other` every `stride`-th."""

    def shifted(degree: int, j: int) -> Array:
        lower = other[: DEGREE - degree, :, : other.shape[2] - j]
        return jnp.pad(lower, ((degree, 0), (0, 0), (j, 0), (0, 0)))

    return jnp.asarray(sum(even[d - 1, 0, j // 2] * shifted(d, j // stride) for d, j in _TRACE))


def _dyson_series(moments: Array) -> Float[Array, "degree 2 powers steps"]:
    """The first column of the propagator over a unit step, less 1, by Picard iteration."""
    f, g = jnp.einsum("qn,scn->cqs", _TO_VALUES, moments, precision="highest")[:, :, None]

    def next_degree(w: Array, _: None) -> tuple[Array, Array]:
        # w is indexed by node (the step's end is the last), component, power of ξ and step.
        same = w[:-1, 0], w[:-1, 1]
        lower = jax.tree.map(lambda part: jnp.pad(part[:, :-1], ((0, 0), (1, 0), (0, 0))), same)
        parts = generator(1, 0, 0, 0).apply(same), generator(0, 1, f, g).apply(lower)
        slope = jnp.stack(
            [by_energy + by_mass for by_energy, by_mass in zip(*parts, strict=True)], 1
        )
        w = jnp.tensordot(_TO_INTEGRALS.astype(w.dtype), slope, 1, precision="highest")
        return w, w[-1]

    start = jnp.zeros((MOMENTS + 1, 2, DEGREE + 1, len(moments)), moments.dtype)
    return lax.scan(next_degree, start.at[:, 0, 0].set(1), length=DEGREE)[1]


def horner(coefficients: Any, x: Array) -> Array:
    """The polynomial with these coefficients, lowest first."""
    *lower, total = coefficients
    for coefficient in reversed(lower):
        total = total * x + coefficient
    return total


def class_sums(row: Float[Array, " coefficients"], epsilon: Array, xi: Array) -> list[Array]:
    """One step's series at each point, by class and component."""

    def polynomial(start: int, terms: list[tuple[int, int]]) -> Array:
        by_mass: dict[int, list[Array]] = {}
        for n, (_, j) in enumerate(terms):
            by_mass.setdefault(j, []).append(row[start + n])
        i, j = terms[0]
        inner = [horner(group, epsilon * epsilon) for group in by_mass.values()]
        return horner(inner, xi * xi) * (epsilon**i * xi**j)

    return [polynomial(start, terms) for start, (terms, _) in zip(_STARTS, _LAYOUT, strict=False)]


def pull_back(
    by_sums: Float[Array, "classes steps points"], series: Series, epsilon: Array, xi: Array
) -> tuple[Series, Array, Array]:
    """The transpose of `class_sums`, for a whole block at once: by the series, by ε and by ξ."""
    # Shorter classes repeat their last term, so that one batched product serves all.
    sizes = np.diff(_STARTS)[:, None]
    place = np.arange(sizes.max())
    columns, is_term = _STARTS[:-1, None] + np.minimum(place, sizes - 1), place < sizes
    terms = [term for terms, _ in _LAYOUT for term in terms]
    i, j = np.transpose(terms)[:, columns]
    powers = jnp.stack([jnp.stack([epsilon, xi]) ** n for n in range(DEGREE + 1)])
    monomials = powers[i, 0] * powers[j, 1]
    by_series = jnp.einsum("ctp,csp->cts", monomials, by_sums, precision="highest")
    by_terms = jnp.einsum("sct,csp->ctp", series[:, columns], by_sums, precision="highest")
    weighted = list(zip(zip(*np.nonzero(is_term), strict=True), terms, strict=True))
    by_epsilon = sum(by_terms[n] * i * epsilon ** (i - 1) * xi**j for n, (i, j) in weighted if i)
    by_xi = sum(by_terms[n] * j * epsilon**i * xi ** (j - 1) for n, (i, j) in weighted if j)
    return by_series[is_term].T, jnp.asarray(by_epsilon), jnp.asarray(by_xi)


def logarithms(sums: list[Array]) -> tuple[Traceless, Traceless]:
    """Ω in each sector. Conjugating the wall is the same as reversing ε and reflecting w₂."""
    a_even, b_even, a_odd, b_odd, c_even, c_odd = sums
    return (
        Traceless(a_even + a_odd, b_even + b_odd, c_even + c_odd),
        Traceless(a_even - a_odd, b_odd - b_even, c_odd - c_even),
    )
