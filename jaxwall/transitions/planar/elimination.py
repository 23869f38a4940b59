"""The linearised field equations, solved directly.

Each element is solved apart, and then the joints, so the cost is linear in their number. There is
no pivoting, so the pivots are all positive just if no perturbation lowers the energy.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .elements import Mesh, contract, joined


class Factors(NamedTuple):
    """Call it to solve for several sources at once. The first three have the elements last."""

    inverse: Array
    following: Array
    """Inside an element, y = inverse·source − following·(the values at its two ends)."""
    to_ends: Array
    lower: Array
    pivots: Array
    upper: Array
    is_stable: Array
    is_stable_inside: Array
    """Whether each element is, with its ends held."""

    def negative_modes(self) -> Array:
        """How many there are, by Sylvester's law. An unstable element counts as too many."""
        blocks, count = self.pivots, jnp.where(self.is_stable_inside, 0, self.pivots.size)
        while blocks.shape[1]:
            count += jnp.sum(blocks[:, 0, 0] < 0)
            blocks = blocks[:, 1:, 1:] - blocks[:, 1:, :1] * blocks[:, :1, 1:] / blocks[:, :1, :1]
        return count

    def __call__(self, source: Float[Array, "nodes fields sources"]) -> Array:
        elements, (_, n, count) = self.inverse.shape[-1], source.shape
        degree = len(source) // elements
        inner = source[:-1].reshape(elements, degree * n, count)[:, n:]
        driven = _product(self.inverse, jnp.moveaxis(inner, 0, -1))
        pull = jnp.moveaxis(_product(self.to_ends, driven), -1, 0)
        right = source[::degree] - _padded(pull[:, :n], 0, 1) - _padded(pull[:, n:], 1, 0)

        def down(before: Array, row: tuple) -> tuple[Array, Array]:
            lower, pivot, right = row
            return (y := _product(pivot, right - _product(lower, before))), y

        def up(after: Array, row: tuple) -> tuple[Array, Array]:
            return (y := row[1] - _product(row[0], after)), y

        zero = jnp.zeros_like(right[0])
        partial = lax.scan(down, zero, (self.lower, self.pivots, right))[1]
        joints = lax.scan(up, zero, (self.upper, partial), reverse=True)[1]
        ends = jnp.moveaxis(jnp.concatenate([joints[:-1], joints[1:]], axis=1), 0, -1)
        inner = jnp.moveaxis(driven - _product(self.following, ends), -1, 0)
        return joined(joints, inner.reshape(elements, degree - 1, n, count))


def factorise(mesh: Mesh, operator: Array, stiffness: Float[Array, "nodes n n"]) -> Factors:
    """Those of `mesh.apply(operator, y)` + stiffness·y."""
    degree, n = mesh.degree, stiffness.shape[-1]
    operator, inside, ends = jnp.moveaxis(operator, 0, -1), slice(1, -1), slice(None, None, degree)

    def block(rows: slice, columns: slice, diagonal: Array | float = 0.0) -> Array:
        full = operator[rows, None, columns, None] * np.eye(n)[:, None, :, None] + diagonal
        return full.reshape(len(full) * n, -1, operator.shape[-1])

    local = jnp.moveaxis(mesh.by_element(stiffness)[:, inside], 0, -1)[:, :, None]
    inverse, least = invert(
        block(inside, inside, local * np.eye(degree - 1)[:, None, :, None, None])
    )
    following, to_ends = _product(inverse, block(inside, ends)), block(ends, inside)
    coupling = jnp.moveaxis(block(ends, ends) - _product(to_ends, following), -1, 0)
    diagonal = stiffness[ends] + _padded(coupling[:, :n, :n], 0, 1)
    diagonal += _padded(coupling[:, n:, n:], 1, 0)
    lower, upper = _padded(coupling[:, n:, :n], 1, 0), _padded(coupling[:, :n, n:], 0, 1)

    def eliminate(before: Array, row: tuple) -> tuple[Array, tuple]:
        lower, diagonal, upper = row
        pivot, least = invert(diagonal - _product(lower, before))
        return (upper := _product(pivot, upper)), (pivot, upper, least)

    pivots, upper, others = lax.scan(eliminate, jnp.zeros((n, n)), (lower, diagonal, upper))[1]
    is_stable = jnp.concatenate([least, others]).min() > 0
    return Factors(inverse, following, to_ends, lower, pivots, upper, is_stable, least.min() > 0)


def invert(matrix: Float[Array, "n n *rest"]) -> tuple[Array, Float[Array, "*rest"]]:
    """The inverse by Gauss and Jordan, and the least pivot."""
    size = len(matrix)
    if size == 1:
        return 1 / matrix, matrix[0, 0]
    if size == 2:
        (a, b), (c, d) = matrix
        determinant = a * d - b * c
        return jnp.array([[d, -b], [-c, a]]) / determinant, jnp.minimum(a, determinant)
    index = np.arange(size).reshape(-1, *[1] * (matrix.ndim - 2))

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        a, least = state
        here, pivot = index == k, a[k, k]
        row, column = jnp.where(here, 1, a[k]) / pivot, jnp.where(here, -1, a[:, k])
        a = jnp.where(here[:, None] | here, 0, a) - column[:, None] * row
        return a, jnp.minimum(least, pivot)

    return lax.fori_loop(0, size, sweep, (matrix, matrix[0, 0]))


def _product(a: Array, b: Array) -> Array:
    """Over the first two axes."""
    return contract(a[:, :, None], b, 1)


def _padded(blocks: Array, before: int, after: int) -> Array:
    return jnp.pad(blocks, ((before, after), (0, 0), (0, 0)))
