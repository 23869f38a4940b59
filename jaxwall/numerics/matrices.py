"""Small matrices along the first two axes. The rest run over a batch, which a device vectorises.

At these sizes a call to LAPACK, as JAX and Lineax make, costs more than the arithmetic.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Inexact

from ..engine.fusion import once, summed

Matrix = Inexact[Array, "n n *batch"]

_SWEEPS = 7  # Jacobi's method converges quadratically, and takes six for eight rows.


class Inverse(NamedTuple):
    matrix: Matrix
    least_pivot: Float[Array, "*batch"]
    """Positive just if a symmetric matrix is positive definite, unless rows were exchanged."""


class Modes(NamedTuple):
    eigenvalues: Float[Array, " n"]
    """In no order."""
    axes: Float[Array, "n n"]


def abs2(z: Array) -> Array:
    return z.real * z.real + z.imag * z.imag


def identity(like: Matrix) -> np.ndarray:
    return np.eye(len(like), dtype=bool).reshape(len(like), len(like), *[1] * (like.ndim - 2))


def invert(matrix: Matrix, *, pivoting: bool = False, unroll: bool = False) -> Inverse:
    """By Gauss and Jordan. `pivoting` takes no batch, and a dominant diagonal needs none.

    Were the loop unrolled on a CPU, XLA would fuse its steps and repeat their work.
    """
    size, corner = len(matrix), matrix[0, 0].real
    if size == 1:
        return Inverse(1 / matrix, corner)
    if size == 2:
        (a, b), (c, d) = matrix
        determinant = a * d - b * c
        inverse = _divided(jnp.array([[d, -b], [-c, a]]), determinant)
        return Inverse(inverse, jnp.minimum(corner, determinant.real))
    index = np.arange(size).reshape(-1, *[1] * (matrix.ndim - 2))

    def eliminate(state: tuple, k: Array) -> tuple[tuple, None]:
        a, least, order = state
        if pivoting:
            best = jnp.argmax(jnp.where(index >= k, abs(a[:, k]), -1))
            exchange = jnp.where(index == k, best, jnp.where(index == best, k, index))
            a, order = a[exchange], order[exchange]
        here = index == k
        # Under `vmap` an index would be a gather, which XLA turns into a loop of its own.
        row, column = (summed(jnp.where(here[:, None], b, 0)) for b in (a, a.swapaxes(0, 1)))
        pivot = summed(jnp.where(here, a.reshape(-1, *a.shape[2:])[:: size + 1], 0))
        # Else each entry of the matrix would repeat the picking and the division.
        row, column = _divided(jnp.where(here, 1, row), pivot), jnp.where(here, -1, column)
        row, column, pivot = once((row, column, jnp.broadcast_to(pivot, row.shape)))
        a = jnp.where(here[:, None] | here, 0, a) - column[:, None] * row
        return (a, jnp.minimum(least, pivot[0].real), order), None

    start = matrix, corner, jnp.arange(size) if pivoting else None
    inverse, least, order = lax.scan(eliminate, start, jnp.arange(size), unroll=unroll)[0]
    return Inverse(inverse if order is None else inverse[:, jnp.argsort(order)], least)


def eigen(matrix: Float[Array, "n n"]) -> Modes:
    """Of a symmetric matrix. Unlike LAPACK's reflections, rotations never mix uncoupled rows."""
    images, axes = jacobi(matrix, is_symmetric=True)
    return Modes(summed(axes * images), axes)


def jacobi(m: Matrix, is_symmetric: bool, floor: ArrayLike = 0) -> tuple[Matrix, Matrix]:
    """MV and a unitary V, by rotations of their columns, which leave a diagonal M as it is.

    They make V†MV diagonal if M `is_symmetric`. Else they make the columns of MV orthogonal, as
    far as rounding and the `floor` tell, so that their lengths are the singular values.
    """
    n, eps = len(m), jnp.finfo(m.dtype).eps
    index = np.arange(n).reshape(-1, *[1] * (m.ndim - 2))
    state = jnp.concatenate([m, jnp.zeros_like(m) + identity(m)])

    def product(p: Array, q: Array) -> Array:
        return summed((p[n:] if is_symmetric else p[:n]).conj() * q[:n])

    def rotate(state: Array, pair: Array) -> tuple[Array, None]:
        p, q = (lax.dynamic_index_in_dim(state, k, 1, False) for k in pair)
        first, second, overlap = product(p, p).real, product(q, q).real, product(p, q)
        turns = abs(overlap) > (0 if is_symmetric else 2 * eps * jnp.sqrt(first * second) + floor)
        half = (second - first) / 2
        root = half + jnp.where(half < 0, -1, 1) * jnp.hypot(half, abs(overlap))
        # Between equal eigenvalues this is rounding, which must not differ between its uses.
        tangent = once(jnp.where(turns, overlap, 0) / jnp.where(turns, root, 1))
        cosine = lax.rsqrt(1 + abs2(tangent))
        p, q = cosine * (p - tangent.conj() * q), cosine * (q + tangent * p)
        state = jnp.where(index == pair[0], p[:, None], state)
        return jnp.where(index == pair[1], q[:, None], state), None

    # One rotation settles two columns, but for the rounding of their squares.
    sweeps = _SWEEPS if n > 2 else 1 if is_symmetric else 2
    if pairs := list(itertools.combinations(range(n), 2)):
        state = once(lax.scan(rotate, state, jnp.array(pairs * sweeps))[0])
    return state[:n], state[n:]


def _divided(a: Array, b: Array) -> Array:
    """XLA's complex quotient guards against overflow, and is slow."""
    return a * (b.conj() * (1 / abs2(b))) if jnp.iscomplexobj(b) else a / b
