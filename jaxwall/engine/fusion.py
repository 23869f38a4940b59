"""One loop for many outputs. Nothing here changes a number.

On a CPU, XLA gives each output of an elementwise computation a loop of its own, and repeats or
stores all that they share. A reduction with several operands is the exception: its inputs are
computed in one loop. Each loop takes some 30 ms to compile, so this saves time twice.

XLA may fail to vectorise a loop that is very long, or that holds a slice at a traced index. So
`fuse` also serves to split such a loop, or to take the slice beforehand.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

Tree = TypeVar("Tree")

_NEUTRAL = {jnp.add: 0, jnp.multiply: 1, jnp.maximum: -np.inf, jnp.minimum: np.inf}
_FEW = 16  # terms are written out. A reduction of its own would cost more than their arithmetic.


def fuse(arrays: Tree) -> Tree:
    """The identity, on a pytree of arrays. They come back broadcast to one shape.

    If flags or counts are among them, none has a derivative.
    """
    leaves, structure = jax.tree.flatten(arrays)
    parts = [(a.real, a.imag) if jnp.iscomplexobj(a) else (a,) for a in leaves]
    real = list(jnp.broadcast_arrays(*jax.tree.leaves(parts)))
    found = iter(_fuse(real if all(map(eqx.is_inexact_array, real)) else lax.stop_gradient(real)))
    joined = (lax.complex(next(found), next(found)) if own[1:] else next(found) for own in parts)
    return structure.unflatten(joined)


def once(arrays: Tree) -> Tree:
    """`fuse`, for arrays of one shape whose derivatives may be taken in reverse."""
    return _once(arrays)


def at_once(axis: int | tuple[int, ...], *pairs: tuple[Callable, ArrayLike]) -> list[Array]:
    """Several reductions in one loop, as `(jnp.add, a), (jnp.minimum, b)`. The arrays broadcast."""
    operations, arrays = zip(*pairs, strict=True)
    arrays = list(jnp.broadcast_arrays(*arrays))
    starts = [np.asarray(_NEUTRAL[f], a.dtype) for f, a in zip(operations, arrays, strict=True)]

    def combined(left: list[Array], right: list[Array]) -> list[Array]:
        return [f(a, b) for f, a, b in zip(operations, left, right, strict=True)]

    return lax.reduce(arrays, starts, combined, (np.atleast_1d(axis) % arrays[0].ndim).tolist())


def summed(array: Array) -> Array:
    """Along the first axis."""
    if len(array) > _FEW:
        return array.sum(axis=0)
    first, *rest = rows_of(array)
    return sum(rest, first)[0]


def rows_of(array: Array) -> list[Array]:
    """Each keeps its axis. XLA would push a reshape through a long formula, one pass to a term."""
    return [lax.slice_in_dim(array, n, n + 1) for n in range(len(array))]


def stacked(arrays: Sequence[ArrayLike], axis: int = 0) -> Array:
    """As `jnp.stack`, which XLA compiles into a loop for each array."""
    arrays = [jnp.expand_dims(a, axis) for a in jnp.broadcast_arrays(*arrays)]
    shape = list(arrays[0].shape)
    shape[axis] = len(arrays)
    which = lax.broadcasted_iota(np.int32, shape, axis % len(shape))
    return lax.select_n(which, *(jnp.broadcast_to(a, shape) for a in arrays))


@jax.custom_jvp
def _once(arrays: Tree) -> Tree:
    return fuse(arrays)


@_once.defjvp
def _once_jvp(primals: tuple, tangents: tuple) -> tuple:
    return once(*primals), tangents[0]  # Unlike that of `fuse`, this rule can be transposed.


@jax.custom_jvp
def _fuse(arrays: list[Array]) -> list[Array]:
    return lax.platform_dependent(arrays, cpu=_times_one, default=lambda arrays: arrays)


@_fuse.defjvp
def _fuse_jvp(primals: tuple[list[Array]], tangents: tuple[list[Array]]) -> tuple[list, list]:
    return fuse((primals[0], tangents[0]))


def _times_one(arrays: list[Array]) -> list[Array]:
    # The compiler drops the products and keeps the loop. A sum it would hand to a slow library.
    shape = (*arrays[0].shape, 2)
    is_own = lax.broadcasted_iota(np.int32, shape, len(shape) - 1) == 0
    pairs = (
        lax.select(is_own, lax.broadcast_in_dim(a, shape, range(a.ndim)), jnp.ones(shape, a.dtype))
        for a in arrays
    )
    return at_once(-1, *((jnp.multiply, pair) for pair in pairs))
