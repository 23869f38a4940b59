"""One loop for many outputs. Nothing here changes a number.

On a CPU, XLA gives each output of an elementwise computation a loop of its own, and repeats or
stores all that they share. A reduction with several operands is the exception: its inputs are
computed in one loop. Passing a step's results through a trivial one makes it several times faster.
"""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Tree = TypeVar("Tree")


def once(arrays: Tree) -> Tree:
    """`fuse`, for arrays whose many users XLA would each have compute them again."""
    return _once(arrays)


@jax.custom_jvp
def _once(arrays: Any) -> Any:
    return fuse(arrays)


@_once.defjvp
def _once_jvp(primals: tuple, tangents: tuple) -> tuple:
    return once(*primals), tangents[0]  # Unlike that of `fuse`, this rule can be transposed.


def once_complex(z: Array) -> Array:
    return lax.complex(*once((z.real, z.imag)))


def fuse(arrays: Tree) -> Tree:
    """The identity, on a pytree of real arrays of one shape and type."""
    leaves, structure = jax.tree.flatten(arrays)
    return jax.tree.unflatten(structure, _fuse(leaves))


@jax.custom_jvp
def _fuse(arrays: list[Array]) -> list[Array]:
    return lax.platform_dependent(arrays, cpu=_add_nothing, default=lambda arrays: arrays)


@_fuse.defjvp
def _fuse_jvp(primals: tuple[list[Array]], tangents: tuple[list[Array]]) -> tuple[list, list]:
    return fuse((primals[0], tangents[0]))


def _add_nothing(arrays: list[Array]) -> list[Array]:
    # x + (−0) is x for every x, so the compiler drops the additions and keeps the loop.
    nothing = jnp.asarray(-0.0, arrays[0].dtype)
    pairs = [jnp.where(jnp.arange(2) == 0, array[..., None], nothing) for array in arrays]
    return lax.reduce(
        pairs,
        [nothing] * len(pairs),
        lambda left, right: [a + b for a, b in zip(left, right, strict=True)],
        (arrays[0].ndim,),
    )
