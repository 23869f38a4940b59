"""y_a A + y_b B = right between the ends of each cell of a chain, by a Riccati sweep.

The odd moments vanish at a chain's start and the even ones at its end. A cell's unknowns are the
even moments at its start and the odd ones at its end. Several chains may follow one another.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from ..engine.fusion import once, rows_of, summed
from ..engine.stages import is_wide
from ..numerics.matrices import Inverse, invert
from ..numerics.tridiagonal import Pivot, eliminate, from_the_start, substitute
from .thermal import product

Cell = TypeVar("Cell")
Cells = Float[Array, "cells moments 4"]
_LONG = 256  # From so many cells on, an accelerator does ten times the work to save the turns.
_SMALL = 8  # Up to this size a call to LAPACK costs more than the arithmetic.


def solve(
    residual: Callable[[Cell, Array, Array], Array],
    matrices: Callable[[Cell], tuple[Array, Array]],
    cells: Cell,
    right: Cells,
    starts: Bool[np.ndarray, " cells"],
) -> tuple[Cells, Cells]:
    """y at each cell's start and end, such that the linear residual(cell, y_a, y_b) = right.

    `matrices(cell)` are that residual's transposed matrices for y_a and y_b.
    Derivatives follow by the implicit rule, and use the same factors.
    """
    count, moments, species = right.shape
    half = moments * species // 2
    goes_on, onward = (jnp.asarray(np.roll(~starts, n), right.dtype) for n in (0, -1))

    def joined(even: Array, odd: Array) -> Array:
        pair = [part.reshape(*part.shape[:-1], -1, 1, species) for part in (even, odd)]
        return jnp.concatenate(pair, axis=-2).reshape(*even.shape[:-1], moments, species)

    def ends(x: Array) -> tuple[Cells, Cells]:
        even, odd = x[:, :half], x[:, half:]
        before = goes_on[:, None] * jnp.roll(odd, 1, axis=0)
        return joined(even, before), joined(onward[:, None] * jnp.roll(even, -1, axis=0), odd)

    def blocks(cell: Cell, on: Array, onward: Array) -> tuple[Array, Array, Array]:
        """Of the odd moments behind a cell, its own unknowns, and the even moments that follow."""
        start, end = (m.reshape(-1, 2, species, 2 * half).swapaxes(0, 1) for m in matrices(cell))
        start, end = start.reshape(2, half, -1), end.reshape(2, half, -1)
        return on * start[1], jnp.concatenate([start[0], end[1]]), onward * end[0]

    def factorise(riccati: Array, step: tuple[Cell, Array, Array]) -> tuple[Array, Pivot]:
        """odd = riccati · even + …, carried from a cell's start to its end."""
        return eliminate(riccati, blocks(*step), times, _invert)

    def by_itself(step: tuple[Cell, Array, Array]) -> Array:
        """A cell's unknowns, from the moments that its two neighbours give it."""
        behind, own, following = blocks(*step)
        return -times(jnp.concatenate([behind, following]), _invert(own).matrix)

    known, doubles = lax.stop_gradient((cells, goes_on, onward)), is_wide() and count > _LONG
    if doubles:
        riccati = from_the_start(_joined, jax.vmap(by_itself)(known))[:, half:, half:]
        pivots = jax.vmap(factorise)(jnp.roll(riccati, 1, axis=0), known)[1]
    else:
        pivots = lax.scan(factorise, jnp.zeros((half, half)), known)[1]

    def operator(x: Cells) -> Cells:
        return jax.vmap(residual)(cells, *ends(x.reshape(count, -1)))

    def solved(b: Cells) -> Cells:
        return substitute(pivots, b.reshape(count, 1, -1), times, doubles).reshape(b.shape)

    def backward(_: object, b: Cells) -> Cells:
        return jax.vjp(solved, b)[1](b)[0]

    x = lax.custom_linear_solve(operator, once(right), lambda _, b: solved(b), backward)
    return ends(x.reshape(count, -1))


def _joined(first: Array, second: Array) -> Array:
    """Two stretches of cells as one, by Redheffer's star product."""
    half = len(first) // 2
    (p, q), (u, r) = (jnp.split(rows, 2, axis=1) for rows in jnp.split(first, 2))
    # The even moments between the two, and then the odd ones.
    given = jnp.concatenate([times(q, second[:half, :half]), second[half:, :half]])
    even = times(given, _invert(jnp.eye(half) - times(r, second[:half, :half])).matrix)
    odd = times(even, r).at[:half].add(q)
    right = times(odd, second[:half, half:]).at[half:].add(second[half:, half:])
    return jnp.concatenate([times(even, u).at[:half].add(p), right], axis=1)


def times(a: Array, b: Array) -> Array:
    if len(b) > _SMALL:
        return product(a, b)
    if len(a) == 1:  # Gradients pass through these, and would undo what is written out.
        return jnp.sum(a[:, :, None] * b, axis=1)
    return once(summed(a.T[:, :, None] * b[:, None]))


def _invert(matrix: Array) -> Inverse:
    if len(matrix) > _SMALL:
        return Inverse(_by_lapack(matrix), jnp.asarray(np.nan))
    # Two moments make a diffusion problem, whose diagonal needs no pivoting.
    return invert(matrix, unroll=is_wide())


def _by_lapack(matrix: Array) -> Array:
    """`jnp.linalg.inv` exchanges the rows in a loop, which takes as long as its arithmetic."""
    (factors, pivots, _), rows = lax.linalg.lu(matrix), np.arange(len(matrix), dtype=np.int32)
    places = rows
    for row, pivot in enumerate(rows_of(pivots)):
        places = jnp.where(places == row, pivot, jnp.where(places == pivot, row, places))
    exchanged = (rows[:, None] == once(places)).astype(matrix.dtype)
    lower = solve_triangular(factors, exchanged, lower=True, unit_diagonal=True)
    return solve_triangular(factors, lower)
