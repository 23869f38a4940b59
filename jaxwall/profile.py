"""The one form in which kernels see a wall: polynomials on panels, and what they miss."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from .engine.fusion import rows_of
from .numerics.segments import SEGMENT, part_of
from .numerics.series import legendre_sum

TERMS = 16
"""Legendre coefficients on a panel."""

ROOM = 1024
"""The slots of a profile, so that all walls share one kernel. Only those in use cost time."""

RESONANT = 16.0
"""A wave feels what a panel's series misses once the panel holds this phase."""

SIZES = 128, 512, ROOM, 4096
"""The slots for a wall's own pieces. Each size compiles anew, so they are few."""

NODES = (1 + np.r_[-1, legendre.Legendre.basis(TERMS - 1).deriv().roots().real, 1]) / 2
"""Lobatto's, on [0, 1]. They include the ends, so that no jump can hide between two panels."""

AT_NODES = legendre.legvander(2 * NODES - 1, TERMS - 1)
TO_SERIES = np.linalg.inv(AT_NODES)
TO_POWERS = np.transpose([np.r_[legendre.leg2poly(n), 0 * n][:TERMS] for n in np.eye(TERMS)])
_SIXTH = legendre.legder(np.eye(TERMS), 6)
BENDS = np.sqrt(1 / np.r_[1 : 2 * len(_SIXTH) : 2] @ _SIXTH**2) / _SIXTH[0, 6]
"""The root mean square of each Legendre polynomial's sixth derivative, over that of P₆."""
_ROUNDING = 32  # What rounding alone puts into the last coefficients, in units of eps·|m|.


class Varying(NamedTuple):
    """The fields of a profile that have derivatives, or a gradient by them."""

    edges: Array
    series: Array
    width: Array
    vacuum: Array


class Profile(NamedTuple):
    """f + ig = m/m(+∞), and h/h₀ if needed, in x = z/width. Beyond the edges they are constant.

    A mass matrix has other components: the real parts of M/`vacuum`, then the imaginary ones.
    The annotations are for one wall. A batch has axes before these.
    """

    edges: Float[Array, " room+1"]
    """Ascending. Any panel may be empty."""
    series: Float[Array, "room terms components"]
    width: Array
    vacuum: Array
    """The real and the imaginary part of m(+∞)/m₀. Of a matrix, its unit alone."""
    missed: Float[Array, "room components"]
    """The size of what lies beyond the last term. Its low moments vanish."""
    error: Float[Array, " components"]
    """∫ dx of any other error, the cut-off tails included."""
    used: Array
    """How many slots are in use. They come first."""
    is_smooth: Array
    """Whether the wall has no corner and no narrow feature, as far as these panels show."""
    is_analytic: Array
    """Whether the wall is known to have no faint feature."""
    is_slope_alike: Array
    """Whether a mesh that suits it suits its derivatives. Not so with a feature of height 0."""
    is_sound: Array
    """If not, the rest means nothing."""
    corners: Float[Array, " corners"] | None = None
    """With the Higgs field, the x at which the wall may not be smooth."""
    slope_edges: Float[Array, " edges"] | None = None
    """Likewise those that resolve its derivatives, which a mesh that follows the wall may miss."""

    @property
    def varying(self) -> Varying:
        return Varying(self.edges, self.series, self.width, self.vacuum)

    def moved_to(self, varying: Varying) -> "Profile":
        return self._make((*varying, *self[len(varying) :]))

    @property
    def room(self) -> int:
        return self.series.shape[-3]

    @property
    def is_fine(self) -> bool:
        return self.room >= SIZES[0]

    @property
    def is_plain(self) -> Array:
        """Whether neither the wall nor its derivatives have a feature that a mesh may miss."""
        return self.is_smooth & self.is_slope_alike

    @property
    def is_matrix(self) -> bool:
        return self.vacuum.shape[-1] == 1

    @property
    def lengths(self) -> Float[Array, " panels"]:
        return jnp.diff(self.edges)

    def with_room(self, room: int) -> "Profile":
        """Of a batch, with spare slots added or taken off."""

        def resized(array: Array, size: int, mode: str = "constant") -> Array:
            if array.shape[1] >= size:
                return array[:, :size]
            spare = [(0, 0), (0, size - array.shape[1])] + [(0, 0)] * (array.ndim - 2)
            return jnp.pad(array, spare, mode)

        edges = resized(self.edges, room + 1, "edge")
        return self._replace(
            edges=edges, series=resized(self.series, room), missed=resized(self.missed, room)
        )

    def segment(self, first: Array) -> "Profile":
        """Of a batch, from this slot on."""
        edges, series = part_of(self.edges, first, SEGMENT + 1), part_of(self.series, first)
        return self._replace(edges=edges, series=series, missed=part_of(self.missed, first))

    def at_nodes(self) -> Float[Array, "panels nodes fgh=3"]:
        return transformed(AT_NODES, self.series)

    def at(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape fgh=3"]:
        """Of one wall."""
        return value_at(self.edges, self.series, x)

    def residual_mass(self) -> Array:
        """What is left of m at the symmetric end, where it should vanish."""
        first = jnp.sum(self.series[..., 0, :, :2] * (1 - np.arange(TERMS) % 2 * 2)[:, None], -2)
        return abs(first).sum(axis=-1)

    def total_error(self) -> Float[Array, "fgh=3"]:
        return self.error + jnp.sum(self.missed * self.lengths[..., None], axis=-2)


def value_at(edges: Array, series: Float[Array, "panels terms components"], x: Array) -> Array:
    """Beyond the edges it is constant."""
    low, high = edges[0], edges[-1]
    x = jnp.where(x < low, low, jnp.where(x > high, high, x))
    method = "scan" if len(series) >= SIZES[0] else "compare_all"
    panel = jnp.searchsorted(jnp.where(edges[1:-1] > low, edges[1:-1], -np.inf), x, method=method)
    left, length = edges[panel], jnp.diff(edges)[panel]
    u = (2 * (x - left) / jnp.where(length > 0, length, 1) - 1)[..., None]
    return legendre_sum(jnp.moveaxis(series[panel], -2, 0), u)


def of_mass(components: Array) -> Array:
    """The sum over those of the mass, along the last axis."""
    return (
        components.sum(axis=-1)
        if components.shape[-1] > 3
        else components[..., 0] + components[..., 1]
    )


def size_for(panels: int) -> int:
    return next((size for size in SIZES if size >= panels), -(-panels // SIZES[-1]) * SIZES[-1])


def transformed(matrix: np.ndarray, columns: Float[Array, "*panels n fgh"]) -> Array:
    return jnp.einsum("mn,...nc->...mc", matrix.astype(columns.dtype), columns, precision="highest")


def written_out(matrix: np.ndarray, rows: Array) -> Array:
    """The matrix times the first axis, as one elementwise loop. That suits small arrays."""
    columns = matrix.T.astype(rows.dtype).reshape(*matrix.T.shape, *[1] * (rows.ndim - 1))
    first, *rest = (column * row for column, row in zip(columns, rows_of(rows), strict=True))
    return functools.reduce(jnp.add, rest, first)


def normalised(components: Float[Array, "*shape components"], vacuum: Array) -> Array:
    """A mass without the broken phase's constant, or a matrix in its unit."""
    if vacuum.shape[-1] == 1:
        return components * (1 / vacuum)
    inverse = vacuum * (1 / (vacuum[..., :1] ** 2 + vacuum[..., 1:] ** 2))
    f, g, real, imaginary = (
        components[..., :1],
        components[..., 1:2],
        inverse[..., :1],
        inverse[..., 1:],
    )
    which = np.arange(components.shape[-1])
    mass = jnp.where(which == 0, f * real + g * imaginary, g * real - f * imaginary)
    return jnp.where(which < 2, mass, components)


def hairline(x: Array) -> Array:
    """The shortest length that the arithmetic resolves at x."""
    return 4 * jnp.finfo(x.dtype).eps * jnp.maximum(jnp.abs(x), 1)


def nodes_between(left: Array, right: Array) -> Array:
    """The outer two lie just inside, so that each panel sees its own side of a jump."""
    inwards = lax.stop_gradient(jnp.minimum(hairline(abs(left) + abs(right)), (right - left) / 2))
    shift = inwards[..., None] * jnp.asarray(1.0 * (NODES == 0) - (NODES == 1), float)
    return left[..., None] + (right - left)[..., None] * jnp.asarray(NODES, float) + shift


def series_of(values: Float[Array, "*panels nodes fgh"]) -> Array:
    """Taking out a constant keeps the rounding of a plateau out of the coefficients."""
    level = values[..., -1:, :]
    return transformed(TO_SERIES, values - level) + level * (np.arange(TERMS) == 0)[:, None]


def last_terms(series: Float[Array, "*panels terms fgh"]) -> Float[Array, "*panels fgh"]:
    """Their size, beyond rounding."""
    size = jnp.maximum(abs(series[..., 0, :1]) + abs(series[..., 0, 1:2]), 1)
    last = jnp.maximum(abs(series[..., -1, :]), abs(series[..., -2, :]))
    return jnp.maximum(last - _ROUNDING * jnp.finfo(series.dtype).eps * size, 0)


def truncation(series: Float[Array, "*panels terms components"]) -> tuple[Array, Array]:
    """The size of what lies beyond the last term, and of its part in the lowest ones.

    Both are read off the decay of the coefficients. The nodes mistake terms of order 30 for those.
    """
    last, middle = last_terms(series), jnp.maximum(abs(series[..., 6, :]), abs(series[..., 7, :]))
    decay = last / jnp.maximum(middle, jnp.finfo(last.dtype).tiny)  # over eight orders
    return last * jnp.minimum(4 * jnp.sqrt(jnp.sqrt(decay)), 1), last * jnp.minimum(4 * decay, 1)


def from_series(
    edges: Array, series: Array, width: Array, vacuum: Array, is_sound: Array | bool
) -> Profile:
    known, lengths = lax.stop_gradient((series, jnp.diff(edges)))
    missed, aliased = truncation(known)
    error = jnp.sum(aliased * lengths[..., None], axis=-2)
    count = jnp.where(lengths > 0, np.arange(1, lengths.shape[-1] + 1, dtype=np.int32), 0).max(-1)
    is_sound = jnp.isfinite(of_mass(error)) & is_sound
    no = jnp.zeros_like(is_sound)
    return Profile(edges, series, width, vacuum, missed, error, count, no, no, ~no, is_sound)
