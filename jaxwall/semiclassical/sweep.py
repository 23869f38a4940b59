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
_LONG = 256  # From so many cells on, an accelerator does ten times the work to save the turns.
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

    def blocks(cell: Any, on: Array) -> tuple[Array, ...]:
        """Of the even and the odd moments at a cell's start, and at its end. All is transposed."""
        start, end = (m.reshape(-1, 2, species, 2 * half).swapaxes(0, 1) for m in matrices(cell))
        start, end = start.reshape(2, half, -1), end.reshape(2, half, -1)
        return start[0], on * start[1], end[0], end[1]

    def factorise(riccati: Array, step: Any) -> tuple[Array, tuple[Array, ...]]:
        """odd = riccati · even + …, carried from a cell's start to its end."""
        even, behind, following, odd = blocks(*step)
        inverse = _invert(jnp.concatenate([even + times(riccati, behind), odd]))
        ahead = -times(following, inverse)
        return ahead[:, half:], (inverse, behind, ahead)

    def by_itself(step: Any) -> Array:
        """A cell's unknowns, from the moments that its two neighbours give it."""
        even, behind, following, odd = blocks(*step)
        return -times(jnp.concatenate([behind, following]), _invert(jnp.concatenate([even, odd])))

    known, doubles = lax.stop_gradient((cells, goes_on)), is_wide() and count > _LONG
    if doubles:
        riccati = _from_the_start(_joined, jax.vmap(by_itself)(known))[:, half:, half:]
        inverse, behind, ahead = jax.vmap(factorise)(jnp.roll(riccati, 1, axis=0), known)[1]
    else:
        inverse, behind, ahead = lax.scan(factorise, jnp.zeros((half, half)), known)[1]
    down, up = -jax.vmap(times)(behind, inverse), ahead * onward[:, None, None]

    def substitute(b: Cells) -> Array:
        x = jax.vmap(_apply)(inverse, b.reshape(count, -1))
        x = _carried(down, x, slice(half, None), doubles)
        return _carried(up[::-1], x[::-1], slice(half), doubles)[::-1]

    def operator(x: Cells) -> Cells:
        return jax.vmap(residual)(cells, *ends(x.reshape(count, -1)))

    def forward(_: Any, b: Cells) -> Cells:
        return substitute(b).reshape(b.shape)

    def backward(_: Any, b: Cells) -> Cells:
        return jax.vjp(substitute, b)[1](b.reshape(count, -1))[0]

    return ends(lax.custom_linear_solve(operator, right, forward, backward).reshape(count, -1))


def _carried(matrices: Array, x: Array, part: slice, doubles: bool) -> Array:
    """To each x, a matrix adds what follows from this part of the x before it."""

    def following(before: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        x = step[1] + _apply(step[0], before)
        return x[part], x

    def composed(first: tuple, second: tuple) -> tuple[Array, Array]:
        return times(first[0][:, part], second[0]), following(first[1][part], second)[1]

    if doubles:
        return _from_the_start(composed, (matrices, x))[1]
    return lax.scan(following, jnp.zeros_like(x[0, part]), (matrices, x))[1]


def _from_the_start(combine: Callable[[Any, Any], Any], cells: Any) -> Any:
    """Each combined with all before it, by doubling. Nothing passes the start of a chain."""

    def doubled(cells: Any, distance: Array) -> tuple[Any, None]:
        before = jax.tree.map(lambda array: jnp.roll(array, distance, axis=0), cells)
        return jax.vmap(combine)(before, cells), None

    turns = (len(jax.tree.leaves(cells)[0]) - 1).bit_length()
    return lax.scan(doubled, cells, 2 ** jnp.arange(turns))[0]


def _joined(first: Array, second: Array) -> Array:
    """Two stretches of cells as one, by Redheffer's star product."""
    half = len(first) // 2
    (p, q), (u, r) = (jnp.split(rows, 2, axis=1) for rows in jnp.split(first, 2))
    # The even moments between the two, and then the odd ones.
    given = jnp.concatenate([times(q, second[:half, :half]), second[half:, :half]])
    even = times(given, _invert(jnp.eye(half) - times(r, second[:half, :half])))
    odd = times(even, r).at[:half].add(q)
    right = times(odd, second[:half, half:]).at[half:].add(second[half:, half:])
    return jnp.concatenate([times(even, u).at[:half].add(p), right], axis=1)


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
