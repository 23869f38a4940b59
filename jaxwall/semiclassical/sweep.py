"""A two-point problem y_b ↔ y_a over a chain of cells, by a Riccati sweep.

The odd moments vanish at a chain's start and the even ones at its end. A cell's unknowns are the
even moments at its start and the odd ones at its end. Several chains may follow one another.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..engine.stages import is_wide
from .thermal import product

Cells = Float[Array, "cells moments 4"]
_SMALL = 8  # Up to this size a call to LAPACK costs more than the arithmetic.


def solve(
    residual: Callable[[Any, Array, Array], Array],
    matrices: Callable[[Any], tuple[Array, Array]],
    cells: Any,
    right: Cells,
    starts: Bool[np.ndarray, " cells"],
) -> tuple[Cells, Cells]:
    """y at each cell's start and end, such that the linear residual(cell, y_a, y_b) = right.

    `matrices(cell)` are that residual's transposed matrices for y_a and y_b.
    Derivatives follow by the implicit rule, and use the same factors.
    """
    count, moments, species = right.shape
    half = moments * species // 2
    goes_on = (~starts).astype(right.dtype)
    onward = np.roll(goes_on, -1)

    def joined(even: Any, odd: Any) -> Array:
        pair = [part.reshape(*part.shape[:-1], -1, 1, species) for part in (even, odd)]
        return jnp.concatenate(pair, axis=-2).reshape(*even.shape[:-1], moments, species)

    def ends(x: Array) -> tuple[Cells, Cells]:
        even, odd = x[:, :half], x[:, half:]
        before = goes_on[:, None] * jnp.roll(odd, 1, axis=0)
        return joined(even, before), joined(onward[:, None] * jnp.roll(even, -1, axis=0), odd)

    def factorise(riccati: Array, step: Any) -> tuple[Array, tuple[Array, ...]]:
        """odd = riccati · even + …, carried from a cell's start to its end. All is transposed."""
        cell, on = step
        start, end = (m.reshape(-1, 2, species, 2 * half).swapaxes(0, 1) for m in matrices(cell))
        start, end = start.reshape(2, half, -1), end.reshape(2, half, -1)
        behind = on * start[1]
        inverse = _invert(jnp.concatenate([start[0] + times(riccati, behind), end[1]]))
        ahead = -times(end[0], inverse)
        return ahead[:, half:], (inverse, behind, ahead)

    known = lax.stop_gradient((cells, goes_on))
    inverse, behind, ahead = lax.scan(factorise, jnp.zeros((half, half)), known)[1]

    def substitute(b: Cells) -> Array:
        def down(odd: Array, step: Any) -> tuple[Array, Array]:
            inverse, behind, b = step
            x = _apply(inverse, b - _apply(behind, odd))
            return x[half:], x

        def up(even: Array, step: Any) -> tuple[Array, Array]:
            ahead, x, on = step
            x = x + on * _apply(ahead, even)
            return x[:half], x

        b = b.reshape(count, -1)
        x = lax.scan(down, jnp.zeros(half), (inverse, behind, b))[1]
        return lax.scan(up, jnp.zeros(half), (ahead, x, onward), reverse=True)[1]

    def operator(x: Cells) -> Cells:
        return jax.vmap(residual)(cells, *ends(x.reshape(count, -1)))

    def forward(_: Any, b: Cells) -> Cells:
        return substitute(b).reshape(b.shape)

    def backward(_: Any, b: Cells) -> Cells:
        return jax.vjp(substitute, b)[1](b.reshape(count, -1))[0]

    return ends(lax.custom_linear_solve(operator, right, forward, backward).reshape(count, -1))


def _apply(matrix: Array, vector: Array) -> Array:
    return times(vector[None], matrix)[0]


def times(a: Array, b: Array) -> Array:
    if len(b) > _SMALL:
        return product(a, b)
    return jnp.sum(a[:, :, None] * b, axis=1)


def _invert(matrix: Array) -> Array:
    if len(matrix) > _SMALL:
        return jnp.linalg.inv(matrix)

    # Two moments make a diffusion problem, whose diagonal needs no pivoting. Were the loop
    # unrolled on a CPU, XLA would fuse its steps and repeat their work.
    def eliminate(k: int, matrix: Array) -> Array:
        unit = jnp.arange(len(matrix)) == k
        row, column = (lax.dynamic_index_in_dim(matrix, k, axis, False) for axis in (0, 1))
        row = jnp.where(unit, 1, row) / lax.dynamic_index_in_dim(row, k, 0, False)
        return jnp.where(unit[:, None], row, jnp.where(unit, 0, matrix) - column[:, None] * row)

    return lax.fori_loop(0, len(matrix), eliminate, matrix, unroll=is_wide())
