"""Kernels are written for one model, and run on the rows of a piece."""

import functools
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..engine.stages import Function, compiled

Tree = TypeVar("Tree")


def by_row(function: Function) -> Function:
    """A stage, whose arrays all have one more axis in front."""

    @functools.wraps(function)
    def mapped(*arguments: Any) -> Any:
        arrays, rest = eqx.partition(arguments, eqx.is_array)
        return jax.vmap(lambda arrays: function(*eqx.combine(arrays, rest)))(arrays)

    return cast(Function, compiled(mapped))


def with_lane(tree: Tree) -> Tree:
    """The engine's results run over walls and their points, and a model is its own one point."""
    return jax.tree.map(lambda array: array[:, None], tree)


def without_lane(tree: Tree) -> Tree:
    return jax.tree.map(lambda array: array[:, 0], tree)


def zeros(*shape: int, dtype: Any = float) -> Any:
    """In NumPy, which compiles nothing, and in JAX's precision."""
    return np.zeros(shape, jnp.result_type(dtype))
