"""Thomas's algorithm for blocks: x[i−1][−k:] L[i] + x[i] D[i] + x[i+1][:k] U[i] = b[i].

Unknowns are rows. Only k of them reach each neighbour, and L and U have that many rows. JAX and
Lineax solve tridiagonal systems of numbers alone.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .matrices import Inverse

Blocks = TypeVar("Blocks")
Product = Callable[[Array, Array], Array]
"""Of two matrices. Which way of writing it is fastest depends on their size."""
_LARGE = 24  # From this k on, a product of two blocks costs more than it saves of each turn.


class Pivot(NamedTuple):
    """One row of blocks, with those before it eliminated."""

    inverse: Inverse
    lower: Float[Array, "k n"]
    """−L."""
    upward: Float[Array, "k n"]
    """−U times the inverse."""


def eliminate(
    carry: Float[Array, "k k"],
    blocks: tuple[Array, Array, Array],
    times: Product,
    invert: Callable[[Array], Inverse],
) -> tuple[Array, Pivot]:
    """A step of a scan over L, D and U, from 0. It carries x[i−1][−k:] = x[i][:k] carry + …"""
    (lower, diagonal, upper), k = blocks, len(carry)
    inverse = invert(jnp.concatenate([diagonal[:k] + times(carry, lower), diagonal[k:]]))
    upward = -times(upper, inverse.matrix)
    return upward[:, -k:], Pivot(inverse, -lower, upward)


def substitute(
    pivots: Pivot, right: Float[Array, "blocks sources n"], times: Product, doubles: bool = False
) -> Float[Array, "blocks sources n"]:
    """If it `doubles`, it takes log₂ of the turns, and that many times the work."""
    inverse, k = pivots.inverse.matrix, pivots.lower.shape[1]

    def swept(factors: list[Array], x: Array, reverse: bool) -> Array:
        """To each x, a product of matrices adds what follows from the x before it."""
        reaching, order = (slice(k), -1) if reverse else (slice(-k, None), 1)

        def following(before: Array, block: tuple[list, Array]) -> tuple[Array, Array]:
            x = block[1] + reduce(times, block[0], before)
            return x[:, reaching], x

        def composed(first: tuple, second: tuple) -> tuple[Array, Array]:
            matrix, x = (a[:, reaching] for a in first)
            return times(matrix, second[0]), second[1] + times(x, second[0])

        if doubles:
            return from_the_start(composed, (factors[0][::order], x[::order]))[1][::order]
        zero = jnp.zeros_like(x[0, :, reaching])
        return lax.scan(following, zero, (factors, x), reverse=reverse)[1]

    downward, x = [pivots.lower, inverse], jax.vmap(times)(right, inverse)
    if doubles or k < _LARGE:
        downward = [jax.vmap(times)(*downward)]
    return swept([pivots.upward], swept(downward, x, False), True)


def from_the_start(combine: Callable[[Blocks, Blocks], Blocks], blocks: Blocks) -> Blocks:
    """Each combined with all before it, by doubling. Nothing must pass through the first.

    `lax.associative_scan` would compile `combine` anew for each turn.
    """

    def doubled(blocks: Blocks, distance: Array) -> tuple[Blocks, None]:
        before = jax.tree.map(lambda array: jnp.roll(array, distance, axis=0), blocks)
        return jax.vmap(combine)(before, blocks), None

    turns = (len(jax.tree.leaves(blocks)[0]) - 1).bit_length()
    return lax.scan(doubled, blocks, 2 ** jnp.arange(turns))[0]
