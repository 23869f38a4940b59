"""Spectral elements for the equations −y'' + drift·y' + force(y) = 0, in n fields.

A function is an array of its values at the Gauss-Lobatto nodes, in which neighbouring elements
share a node. The equations are in Galerkin's form, so a free end has y' = 0.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev, legendre

Values = Float[Array, "nodes fields"]


class _Rule(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray
    derivative: np.ndarray
    to_series: np.ndarray


@functools.cache
def _rule(degree: int) -> _Rule:
    polynomial = legendre.Legendre.basis(degree)
    nodes = np.r_[-1, polynomial.deriv().roots().real, 1]  # complex from NumPy 2.5 on
    values = polynomial(nodes)
    derivative = values[:, None] / values / (nodes[:, None] - nodes + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    weights = 2 / (degree * (degree + 1) * values**2)
    return _Rule(nodes, weights, derivative, np.linalg.inv(chebyshev.chebvander(nodes, degree)))


def even_nodes(elements: int, degree: int) -> np.ndarray:
    """Those of equal elements from 0 to 1."""
    return (
        np.append(np.arange(elements)[:, None] + (_rule(degree).nodes[:-1] + 1) / 2, elements)
        / elements
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Mesh:
    edges: Float[Array, " elements+1"]
    degree: int = dataclasses.field(metadata={"static": True})

    def nodes(self) -> Float[Array, " nodes"]:
        within = self._halves() * (_rule(self.degree).nodes[:-1] + 1)
        return jnp.append(self.edges[:-1, None] + within, self.edges[-1])

    def weights(self) -> Float[Array, " nodes"]:
        """Those of the quadrature over the whole mesh."""
        return self._assembled(self._halves()[..., None] * _rule(self.degree).weights[:, None])[
            :, 0
        ]

    def rises(self, y: Values, slope: Values) -> tuple[Array, Array]:
        """Each element's ∫ slope·dy, and the length of its stretch of y."""
        rule, local = _rule(self.degree), self.by_element(y) - y[: -1 : self.degree, None]
        steps = contract((rule.weights[:, None] * rule.derivative)[..., None], local[:, None], 2)
        return jnp.sum(steps * self.by_element(slope), axis=(1, 2)), abs(steps).sum(axis=(1, 2))

    def slope(self, y: Values) -> Values:
        """y', which at a joint is the weighted mean of its two sides."""
        rule = _rule(self.degree)
        return self.apply(rule.weights[:, None] * rule.derivative, y) / self.weights()[:, None]

    def operator(self, drift: Array) -> Float[Array, "elements degree+1 degree+1"]:
        """Each element's matrix of −y'' + drift·y', times the weights."""
        rule = _rule(self.degree)
        first = rule.weights[:, None] * rule.derivative
        drift = self.by_element(drift[:, None]) if drift.ndim else drift
        return jnp.divide(rule.derivative.T @ first, self._halves()[..., None]) + drift * first

    def radial_operator(self) -> Float[Array, "elements degree+1 degree+1"]:
        """Each element's matrix of −(r² y')', times the weights."""
        rule = _rule(self.degree)
        pairs = rule.weights[:, None, None] * rule.derivative[..., None] * rule.derivative[:, None]
        squares = self.by_element(self.nodes()) ** 2 / self._halves()
        return contract(pairs, squares[..., None, None], 1)

    def apply(self, matrices: Array | np.ndarray, y: Values) -> Values:
        # Constants have no derivative; leaving them out spares their rounding.
        local = self.by_element(y) - y[: -1 : self.degree, None]
        return self._assembled(contract(matrices[..., None], local[:, None], 2))

    def series(self, y: Values) -> Float[Array, "elements degree+1 fields"]:
        """Each element's Chebyshev coefficients."""
        return contract(_rule(self.degree).to_series[..., None], self.by_element(y)[:, None], 2)

    def by_element(self, y: Array) -> Array:
        first = y[:-1].reshape(-1, self.degree, *y.shape[1:])
        return jnp.concatenate([first, y[self.degree :: self.degree, None]], axis=1)

    def _assembled(self, local: Array) -> Values:
        joints = jnp.pad(local[:, 0], ((0, 1), (0, 0))) + jnp.pad(local[:, -1], ((1, 0), (0, 0)))
        return joined(joints, local[:, 1:-1])

    def _halves(self) -> Array:
        return jnp.diff(self.edges)[:, None] / 2


def contract(a: Array | np.ndarray, b: Array, axis: int) -> Array:
    """The sum of a·b over a short axis, written out: XLA's own sums are far slower there."""
    rank = max(a.ndim, b.ndim)
    a, b = a[(None,) * (rank - a.ndim)], b[(None,) * (rank - b.ndim)]
    # A long sum is quicker to compile as one. In float32 that spoils the elimination on a CPU.
    if a.shape[axis] > 24 and b.dtype == np.float64:
        return jnp.sum(a * b, axis=axis)

    def part(array: Array | np.ndarray, k: int) -> Array | np.ndarray:
        if isinstance(array, np.ndarray):
            return array.take([k], axis).astype(b.dtype)
        return lax.slice_in_dim(array, k, k + 1, axis=axis)  # traced faster than an index

    terms = (lax.mul(part(a, k), part(b, k)) for k in range(a.shape[axis]))
    return lax.squeeze(functools.reduce(lax.add, terms), [axis])


def last_terms(series: Float[Array, "elements terms n"]) -> Float[Array, "elements n"]:
    """About what each element's series misses."""
    return jnp.maximum(0.2 * abs(series[:, -2]), abs(series[:, -1]))


def joined(joints: Array, inner: Array) -> Array:
    """The values at all nodes, from those at the joints and those inside the elements."""
    most = jnp.concatenate([joints[:-1, None], inner], axis=1)
    return jnp.concatenate([most.reshape(-1, *joints.shape[1:]), joints[-1:]])


def evaluate(edges: Array, series: Array, x: Float[Array, "*shape"]) -> Float[Array, "*shape n"]:
    """The series at `x`, by Clenshaw's recurrence. Beyond the edges it is constant."""
    edges, series = jnp.asarray(edges), jnp.asarray(series)
    x = jnp.clip(x, edges[0], edges[-1])
    index = jnp.searchsorted(edges[1:-1], x, method="compare_all")
    t = ((2 * x - edges[index] - edges[index + 1]) / (edges[index + 1] - edges[index]))[..., None]
    terms = series[index]
    first = second = jnp.zeros_like(t)
    for order in range(series.shape[1] - 1, 0, -1):
        first, second = terms[..., order, :] + 2 * t * first - second, first
    return terms[..., 0, :] + t * first - second


evaluate_each = jax.jit(jnp.vectorize(evaluate, signature="(k),(e,t,n),()->(n)"))
"""For a batch of series, which broadcasts with x."""
