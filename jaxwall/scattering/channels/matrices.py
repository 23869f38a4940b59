"""Complex matrices along the first two axes. The rest run over points."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.fusion import once
from ...numerics.matrices import identity
from .pairs import Pair, product


@jax.jit  # so that it is traced once
def times(a: Array, b: Array) -> Array:
    return once(product(once(Pair.of(a)), once(Pair.of(b)))).joined()


def dagger(a: Array) -> Array:
    return a.swapaxes(0, 1).conj()


def diagonal(a: Array) -> Array:
    return jnp.sum(a * identity(a), axis=1)


def blocks(rows: list[list[Array]]) -> Array:
    return jnp.concatenate([jnp.concatenate(row, axis=1) for row in rows])


def mapped(matrix: np.ndarray, columns: Array) -> Array:
    """A real matrix times the first axis."""
    matrix = matrix.astype(columns.real.dtype)
    return Pair.of(columns).map(lambda a: jnp.tensordot(matrix, a, 1, precision="highest")).joined()
