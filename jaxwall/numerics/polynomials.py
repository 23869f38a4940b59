"""Polynomials in several variables. Coefficients lie along the last axis, by rising degree."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

_NODES = np.array([0, 1, -1, 0.5, -0.5, 0.75, -0.75, 0.25, -0.25])
MOST_DEGREE = len(_NODES) - 1
# A term of high degree shows best far out, where a huge coefficient of lower degree has faded.
_RADII = 2.0 ** np.array([0, 8, 16, 32])
_ROUNDING = 1e-14  # A coefficient below this share of the terms that make it is 0.


class Basis(NamedTuple):
    """All monomials up to a degree."""

    variables: int
    degree: int

    @property
    def places(self) -> dict[tuple[int, ...], int]:
        """Of each monomial, which is known by its factors: x₀ x₂² is (0, 2, 2)."""
        return _places(self)

    def lowered(self, by: int) -> "Basis":
        return Basis(self.variables, self.degree - by)

    def at(self, x: Float[Array, " variables"]) -> Float[Array, " monomials"]:
        # A product picks the factors, since the derivative of an index would be a slow scatter.
        factors = np.array([[*m, *[-1] * (self.degree - len(m))] for m in self.places])
        picks = factors.T[..., None] == np.arange(self.variables)
        columns = (jnp.sum(jnp.where(p, x, 0), axis=1) + ~p.any(axis=1) for p in picks)
        return math.prod(columns, start=jnp.ones(len(factors)))

    def gradient(self, series: Array) -> Float[Array, "*shape variables monomials"]:
        rows = [[(*m, i) for m in self.lowered(1).places] for i in range(self.variables)]
        index = np.array([[self.places[tuple(sorted(m))] for m in row] for row in rows])
        return series[..., index] * np.array([[m.count(m[-1]) for m in row] for row in rows])

    def hessian(self, series: Array) -> Float[Array, "*shape variables variables monomials"]:
        return self.lowered(1).gradient(self.gradient(series))

    def restricted(self, series: Array, variables: int) -> Array:
        """With all but the first variables at 0."""
        return series[
            ..., np.array([self.places[m] for m in _places(Basis(variables, self.degree))])
        ]

    def as_form(self, series: Array, factors: "Basis") -> Float[Array, "monomials monomials"]:
        """A, such that the polynomial is q·Aq in the monomials q of a smaller basis."""
        index = np.full((len(factors.places),) * 2, -1)
        for m, place in self.places.items():
            index[factors.places[m[::2]], factors.places[m[1::2]]] = place
        return jnp.where(index < 0, 0, series[index])

    def nodes(self) -> Float[np.ndarray, "radii monomials variables"]:
        return _RADII[:, None, None] * _NODES[_powers(self)]

    def through(self, values: Float[Array, "*shape radii monomials"], unit: Array) -> Array:
        """The polynomial with these values at `unit` times the nodes.

        A coefficient is found from nodes at which all other variables are 0, and at the radius
        that rounds it least. One that is only rounding is 0, so that symmetries stay exact.
        """
        index, weights = _interpolation(self)
        sizes = (unit * _RADII[:, None]) ** -_powers(self).sum(axis=1).astype(float)
        terms = lax.stop_gradient(values)[..., index] * weights
        found, bounds = terms.sum(axis=-1) * sizes, abs(terms).sum(axis=-1) * sizes
        found = jnp.where(abs(found) <= _ROUNDING * bounds, 0, found)
        best = jnp.take_along_axis(found, bounds.argmin(axis=-2, keepdims=True), -2)[..., 0, :]
        # The best radius for a value need not suit its derivative.
        near = jnp.sum(values[..., 0, index] * weights, axis=-1) * sizes[0]
        return lax.stop_gradient(best) + (near - lax.stop_gradient(near))


@functools.cache
def _places(basis: Basis) -> dict[tuple[int, ...], int]:
    of_degree = functools.partial(itertools.combinations_with_replacement, range(basis.variables))
    monomials = itertools.chain(*map(of_degree, range(basis.degree + 1)))
    return {monomial: place for place, monomial in enumerate(monomials)}


@functools.cache
def _powers(basis: Basis) -> np.ndarray:
    return np.array([[m.count(i) for i in range(basis.variables)] for m in basis.places])


@functools.cache
def _interpolation(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """For each coefficient, the nodes that it needs and their weights: by Newton, axis by axis."""
    from scipy import sparse

    nodes, powers = _NODES[: basis.degree + 1], _powers(basis)
    newton = np.zeros((len(nodes),) * 2)
    for k in range(len(nodes)):
        newton[: k + 1, k] = np.polynomial.polynomial.polyfromroots(nodes[:k])
    differences = np.tril(np.linalg.inv(np.vander(nodes, increasing=True) @ newton))
    places = {tuple(row): place for place, row in enumerate(powers.tolist())}
    total: Any = sparse.eye_array(len(places), format="csr")
    for matrix, axis in itertools.product((differences, newton), range(basis.variables)):
        entries = [
            (matrix[row[axis], power], place, places[other])
            for row, place in places.items()
            for power in range(len(nodes))
            if (other := (*row[:axis], power, *row[axis + 1 :])) in places
        ]
        data, *at = zip(*entries, strict=True)
        step: Any = sparse.csr_array((data, at), shape=total.shape)
        total = step @ total
    total.eliminate_zeros()
    slots = total.indptr[:-1, None] + np.arange(np.diff(total.indptr).max())
    is_used = slots < total.indptr[1:, None]
    slots = np.where(is_used, slots, total.indptr[:-1, None])
    return total.indices[slots], total.data[slots] * is_used
