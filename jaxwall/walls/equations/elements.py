"""Chebyshev collocation on a row of elements, for −y'' − drift·y' + stiffness·y = source.

A function is one flat array of its values, in which neighbouring elements share a node. Each
element is solved apart, and then the joints, so the cost is linear in their number.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

DEGREE = 16

_NODES = chebyshev.chebpts2(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_WEIGHTS = (-1.0) ** np.arange(DEGREE + 1) * np.r_[0.5, np.ones(DEGREE - 1), 0.5]
_FIRST = _WEIGHTS / _WEIGHTS[:, None] / (_NODES[:, None] - _NODES + np.eye(DEGREE + 1))
_FIRST -= np.diag(_FIRST.sum(axis=1))
_SECOND = _FIRST @ _FIRST

Values = Float[Array, " nodes"]


class Operator(NamedTuple):
    """Its rows: −y'' − drift·y' inside an element, the jump of −y' at a joint, y at both ends."""

    inner: Float[Array, "elements DEGREE-1 DEGREE+1"]
    slopes: Float[Array, "elements 2 DEGREE+1"]

    def __call__(self, y: Values) -> Values:
        # Constants have no derivative; leaving them out spares their rounding.
        local = _by_element(y) - y[:-1:DEGREE, None]
        joints = _jumps(jnp.einsum("eij,ej->ei", self.slopes, local))
        joints = jnp.concatenate([y[:1], joints, y[-1:]])
        return _flat(joints, jnp.einsum("eij,ej->ei", self.inner, local))

    def solve(self, stiffness: Values, source: Values) -> Values:
        """The y for which self(y) + stiffness·y = source. `stiffness` counts inside elements."""
        diagonal = _by_element(stiffness)[:, 1:-1, None] * np.eye(DEGREE - 1)
        inverse = jnp.linalg.inv(self.inner[..., 1:-1] + diagonal)
        # Inside an element, y = driven + following·(the values at its two ends).
        following = -inverse @ self.inner[..., ::DEGREE]
        driven = jnp.einsum("eij,ej->ei", inverse, _by_element(source)[:, 1:-1])
        coupling = self.slopes[..., ::DEGREE] + self.slopes[..., 1:-1] @ following
        unit = np.eye(len(coupling) + 1)
        rows = _jumps(coupling @ np.stack([unit[:-1], unit[1:]], axis=1))
        jumps = _jumps(jnp.einsum("eij,ej->ei", self.slopes[..., 1:-1], driven))
        joints = jnp.linalg.solve(
            jnp.concatenate([unit[:1], rows, unit[-1:]]), source[::DEGREE] - jnp.pad(jumps, 1)
        )
        ends = jnp.stack([joints[:-1], joints[1:]], axis=1)
        return _flat(joints, driven + jnp.einsum("eij,ej->ei", following, ends))


def nodes(edges: Float[Array, " elements+1"]) -> Values:
    return _flat(edges, edges[:-1, None] + jnp.diff(edges)[:, None] * (_NODES[1:-1] + 1) / 2)


def is_inner(y: Values) -> np.ndarray:
    """Where the differential equation is imposed."""
    return np.arange(len(y)) % DEGREE != 0


def operator(edges: Float[Array, " elements+1"], drift: Values) -> Operator:
    scale = 2 / jnp.diff(edges)[:, None, None]
    whole = -(scale**2) * _SECOND - _by_element(drift)[..., None] * scale * _FIRST
    return Operator(whole[:, 1:-1], scale * _FIRST[::DEGREE])


def series(y: Values) -> Float[Array, "elements DEGREE+1"]:
    """Each element's Chebyshev coefficients."""
    return _by_element(y) @ _TO_SERIES.T


def evaluate(edges: Array, series: Array, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The series at `x`, by Clenshaw's recurrence. Beyond the edges it is constant."""
    x = jnp.clip(x, edges[0], edges[-1])
    index = jnp.searchsorted(edges[1:-1], x, method="compare_all")
    t = (2 * x - edges[index] - edges[index + 1]) / (edges[index + 1] - edges[index])
    terms = series[index]
    first = second = jnp.zeros_like(t)
    for order in range(DEGREE, 0, -1):
        first, second = terms[..., order] + 2 * t * first - second, first
    return terms[..., 0] + t * first - second


def _by_element(y: Values) -> Array:
    return jnp.concatenate([y[:-1].reshape(-1, DEGREE), y[DEGREE::DEGREE, None]], axis=1)


def _flat(joints: Array, inner: Array) -> Values:
    return jnp.append(jnp.concatenate([joints[:-1, None], inner], axis=1), joints[-1])


def _jumps(slopes: Array) -> Array:
    return slopes[:-1, 1] - slopes[1:, 0]
