"""Small matrices along the first two axes. The rest run over points, which a device vectorises."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...engine.fusion import once
from .pairs import Pair, product


@jax.jit  # so that it is traced once
def times(a: Array, b: Array) -> Array:
    return once(product(once(Pair.of(a)), once(Pair.of(b)))).joined()


def dagger(a: Array) -> Array:
    return a.swapaxes(0, 1).conj()


def identity(like: Array) -> np.ndarray:
    return np.eye(len(like), dtype=bool).reshape(len(like), len(like), *[1] * (like.ndim - 2))


def diagonal(a: Array) -> Array:
    return jnp.sum(a * identity(a), axis=1)


def square(z: Array) -> Array:
    return z.real * z.real + z.imag * z.imag


def blocks(rows: list[list[Array]]) -> Array:
    return jnp.concatenate([jnp.concatenate(row, axis=1) for row in rows])


def inverse(a: Array) -> Array:
    """By Gauss and Jordan. Ours are 1 plus a contraction, up to a phase, and need no pivoting."""
    index = np.arange(len(a)).reshape(-1, *[1] * (a.ndim - 2))

    def eliminate(a: Array, n: Array) -> tuple[Array, None]:
        is_pivot = index == n
        row, column = (lax.dynamic_index_in_dim(a, n, axis, False) for axis in (0, 1))
        pivot = lax.dynamic_index_in_dim(row, n, 0, False)
        row = jnp.where(is_pivot, 1, row) * (pivot.conj() * (1 / square(pivot)))
        rest = jnp.where(is_pivot[None], 0, a) - column[:, None] * row
        return jnp.where(is_pivot[:, None], row, rest), None

    return lax.scan(eliminate, a, jnp.arange(len(a)))[0]


def mapped(matrix: np.ndarray, columns: Array) -> Array:
    """A real matrix times the first axis."""
    matrix = matrix.astype(columns.real.dtype)
    return Pair.of(columns).map(lambda a: jnp.tensordot(matrix, a, 1, precision="highest")).joined()
