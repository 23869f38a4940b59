"""The one form in which kernels see a wall: polynomials on panels, and what they miss."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

TERMS = 16
"""Legendre coefficients on a panel."""

SEGMENT = 16
"""Panels are sampled and solved so many at a time. A profile of one segment serves most walls."""

RESONANT = 16.0
"""A wave feels what a panel's series misses once the panel holds this phase."""

SIZES = 128, 512, 1024, 4096
"""The panels of a finer one. Each size compiles anew, so they are few."""

NODES = (1 + np.r_[-1, legendre.Legendre.basis(TERMS - 1).deriv().roots().real, 1]) / 2
"""Lobatto's, on [0, 1]. They include the ends, so that no jump can hide between two panels."""

AT_NODES = legendre.legvander(2 * NODES - 1, TERMS - 1)
TO_SERIES = np.linalg.inv(AT_NODES)
TO_POWERS = np.transpose([np.r_[legendre.leg2poly(n), 0 * n][:TERMS] for n in np.eye(TERMS)])
_ROUNDING = 32  # What rounding alone puts into the last coefficients, in units of eps·|m|.

Varying = tuple[Any, Any, Any, Any]


class Profile(NamedTuple):
    """f + ig = m/m(+∞), and h/h₀, in x = z/width. Beyond the edges they are constant.

    A mass matrix has other components: the real parts of M/`vacuum`, then the imaginary ones.
    The annotations are for one wall. A batch has axes before these.
    """

    edges: Float[Array, " panels+1"]
    """Ascending. Spare panels come last, and are empty."""
    series: Float[Array, "panels terms fgh=3"]
    width: Array
    vacuum: Float[Array, "2"]
    """The real and the imaginary part of m(+∞)/m₀."""
    missed: Float[Array, "panels fgh=3"]
    """The size of what lies beyond the last term. Its low moments vanish."""
    error: Float[Array, "fgh=3"]
    """∫ dx of any other error, the cut-off tails included."""
    is_analytic: Array
    """Whether the wall is known to have no faint feature."""
    is_sound: Array
    """If not, the rest means nothing."""
    corners: Float[Array, " corners"] | None = None
    """Of a fine profile, the x at which the wall may not be smooth."""

    @property
    def varying(self) -> Varying:
        """The fields that have derivatives."""
        return self.edges, self.series, self.width, self.vacuum

    def moved_to(self, varying: Varying) -> "Profile":
        return self._make((*varying, *self[len(varying) :]))

    @property
    def is_fine(self) -> bool:
        return self.series.shape[-3] > SEGMENT

    @property
    def is_matrix(self) -> bool:
        return self.series.shape[-1] % 2 == 0

    @property
    def lengths(self) -> Float[Array, " panels"]:
        return jnp.diff(self.edges)

    def at_nodes(self) -> Float[Array, "panels nodes fgh=3"]:
        return transformed(AT_NODES, self.series)

    def at(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape fgh=3"]:
        """Of one wall."""
        low, high = self.edges[0], self.edges[-1]
        x = jnp.where(x < low, low, jnp.where(x > high, high, x))
        method = "scan" if self.is_fine else "compare_all"
        inner = jnp.where(self.edges[1:-1] > low, self.edges[1:-1], -np.inf)
        panel = jnp.searchsorted(inner, x, method=method)
        left, length = self.edges[panel], self.lengths[panel]
        u = (2 * (x - left) / jnp.where(length > 0, length, 1) - 1)[..., None]
        terms = jnp.moveaxis(self.series[panel], -2, 0)

        def clenshaw(pair: tuple[Array, Array], step: tuple) -> tuple[tuple[Array, Array], None]:
            term, rise, fall = step
            return (term + rise * u * pair[0] - fall * pair[1], pair[0]), None

        n = np.arange(TERMS, dtype=terms.dtype)
        steps = terms, (2 * n + 1) / (n + 1), (n + 1) / (n + 2)
        zero = jnp.zeros_like(terms[0])
        return lax.scan(clenshaw, (zero, zero), steps, reverse=True, unroll=4)[0][0]

    def residual_mass(self) -> Array:
        """What is left of m at the symmetric end, where it should vanish."""
        first = jnp.sum(self.series[..., 0, :, :2] * (1 - np.arange(TERMS) % 2 * 2)[:, None], -2)
        return abs(first).sum(axis=-1)

    def total_error(self) -> Float[Array, "fgh=3"]:
        return self.error + jnp.sum(self.missed * self.lengths[..., None], axis=-2)


def of_mass(components: Array) -> Array:
    """The sum over those of the mass, along the last axis."""
    is_matrix = components.shape[-1] % 2 == 0
    return components.sum(axis=-1) if is_matrix else components[..., 0] + components[..., 1]


def size_for(panels: int) -> int:
    return next((size for size in SIZES if size >= panels), -(-panels // SIZES[-1]) * SIZES[-1])


def transformed(matrix: np.ndarray, columns: Float[Array, "*panels n fgh"]) -> Array:
    return jnp.einsum("mn,...nc->...mc", matrix.astype(columns.dtype), columns, precision="highest")


def hairline(x: Array) -> Array:
    """The shortest length that the arithmetic resolves at x."""
    return 4 * jnp.finfo(x.dtype).eps * jnp.maximum(jnp.abs(x), 1)


def nodes_between(left: Array, right: Array, nodes: np.ndarray = NODES) -> Array:
    """The outer two lie just inside, so that each panel sees its own side of a jump."""
    inwards = lax.stop_gradient(jnp.minimum(hairline(abs(left) + abs(right)), (right - left) / 2))
    shift = inwards[..., None] * jnp.asarray(1.0 * (nodes == 0) - (nodes == 1), float)
    return left[..., None] + (right - left)[..., None] * jnp.asarray(nodes, float) + shift


def series_of(values: Float[Array, "*panels nodes fgh"], matrix: np.ndarray = TO_SERIES) -> Array:
    """Taking out a constant keeps the rounding of a plateau out of the coefficients."""
    level = values[..., -1:, :]
    return transformed(matrix, values - level) + level * (np.arange(TERMS) == 0)[:, None]


def last_terms(series: Float[Array, "*panels terms fgh"]) -> Float[Array, "*panels fgh"]:
    """Their size, beyond rounding."""
    size = jnp.maximum(abs(series[..., 0, :1]) + abs(series[..., 0, 1:2]), 1)
    last = jnp.maximum(abs(series[..., -1, :]), abs(series[..., -2, :]))
    return jnp.maximum(last - _ROUNDING * jnp.finfo(series.dtype).eps * size, 0)


def from_series(edges: Array, series: Array, width: Any, vacuum: Array, is_sound: Any) -> Profile:
    """The errors are read off the decay of the coefficients."""
    known, lengths = lax.stop_gradient((series, jnp.diff(edges)[..., None]))
    last, middle = last_terms(known), jnp.maximum(abs(known[..., 6, :]), abs(known[..., 7, :]))
    decay = last / jnp.maximum(middle, jnp.finfo(last.dtype).tiny)  # over eight orders
    missed = last * jnp.minimum(4 * jnp.sqrt(jnp.sqrt(decay)), 1)
    # The nodes mistake terms of order 30 for the lowest ones.
    aliased = jnp.sum(last * jnp.minimum(4 * decay, 1) * lengths, axis=-2)
    is_sound &= jnp.isfinite(of_mass(aliased))
    return Profile(
        edges, series, width, vacuum, missed, aliased, jnp.zeros_like(is_sound), is_sound
    )
