"""One loop for many outputs. Nothing here changes a number.

On a CPU, XLA gives each output of an elementwise computation a loop of its own, and repeats or
stores all that they share. A reduction with several operands is the exception: its inputs are
computed in one loop. Each loop takes some 30 ms to compile, so this saves time twice.

XLA may fail to vectorise a loop that is very long, or that holds a slice at a traced index. So
`fuse` also serves to split such a loop, or to take the slice beforehand.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike

Tree = TypeVar("Tree")

_NEUTRAL = {jnp.add: 0, jnp.multiply: 1, jnp.maximum: -np.inf, jnp.minimum: np.inf}
_FEW = 16  # terms are written out. A reduction of its own would cost more than their arithmetic.


def fuse(arrays: Tree) -> Tree:
    """The identity, on a pytree of arrays. They come back broadcast to one shape.

    Their derivatives share the loop, so they have none in reverse mode or by `jacfwd`. If flags or
    counts are among them, they have none at all.
    """
    return _in_one_loop(arrays, with_tangents=True)


def once(arrays: Tree) -> Tree:
    """`fuse`, for arrays whose derivatives may be taken in reverse, and stay out of the loop."""
    return _in_one_loop(arrays, with_tangents=False)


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


def _in_one_loop(arrays: Tree, with_tangents: bool) -> Tree:
    leaves, structure = jax.tree.flatten(arrays)
    parts = [(a.real, a.imag) if jnp.iscomplexobj(a) else (a,) for a in leaves]
    real = jnp.broadcast_arrays(*jax.tree.leaves(parts))
    real = real if all(map(eqx.is_inexact_array, real)) else lax.stop_gradient(real)
    found = iter(_loop.bind(*real, with_tangents=with_tangents))
    joined = (lax.complex(next(found), next(found)) if own[1:] else next(found) for own in parts)
    return structure.unflatten(joined)


def _jvp(primals: Sequence[Array], tangents: Sequence, with_tangents: bool) -> tuple:
    if with_tangents:
        return fuse((primals, list(map(ad.instantiate_zeros, tangents))))
    return once(primals), tangents


def _batched(new: Any, arrays: Sequence[Array], axes: Sequence, with_tangents: bool) -> tuple:
    if all(axis is None for axis in axes):
        return _loop.bind(*arrays, with_tangents=with_tangents), axes
    moved = (batching.bdim_at_front(*pair, new.size) for pair in zip(arrays, axes, strict=True))
    return _loop.bind(*moved, with_tangents=with_tangents), [0] * len(arrays)


def _times_one(*arrays: Array, with_tangents: bool) -> list[Array]:
    # The compiler drops the products and keeps the loop. A sum it would hand to a slow library.
    shape = (*arrays[0].shape, 2)
    is_own = lax.broadcasted_iota(np.int32, shape, len(shape) - 1) == 0
    pairs = (
        lax.select(is_own, lax.broadcast_in_dim(a, shape, range(a.ndim)), jnp.ones(shape, a.dtype))
        for a in arrays
    )
    return at_once(-1, *((jnp.multiply, pair) for pair in pairs))


_loop = Primitive("one_loop")
_loop.multiple_results = True
_loop.def_impl(lambda *arrays, **_: list(map(jnp.asarray, arrays)))
_loop.def_abstract_eval(lambda *avals, **_: [aval.update(weak_type=False) for aval in avals])
mlir.register_lowering(_loop, lambda context, *arrays, **_: arrays)
mlir.register_lowering(_loop, mlir.lower_fun(_times_one), platform="cpu")
batching.fancy_primitive_batchers[_loop] = _batched
ad.primitive_jvps[_loop] = _jvp
ad.primitive_transposes[_loop] = lambda cotangents, *_, **__: cotangents
