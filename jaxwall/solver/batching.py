"""The solver as a JAX primitive, so that `vmap` can add to its batch of points."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array

from ..checks import is_traced
from .dispatch import Kernel, Split, at_once, in_turn, wanted

_LONGEST_LOOP = 2048


def call(primitive: Primitive, arguments: Split, **options: Hashable) -> Split:
    leaves, structure = jax.tree.flatten(arguments)
    parameters = {"structure": structure, "options": tuple(options.items())}
    shapes = _SHAPES[primitive](arguments, **options)
    return jax.tree.unflatten(jax.tree.structure(shapes), primitive.bind(*leaves, **parameters))


_SHAPES: dict[Primitive, Callable[..., Split]] = {}


def define(
    name: str,
    kernel: Kernel,
    shapes: Callable[..., Split],
    known: Callable[[Split], Split | None] = lambda _: None,
) -> Primitive:
    """A primitive that runs `kernel`, unless its results, like those of `shapes`, are `known`.

    JAX's own `vmap` would give each point a mesh of its own, and make all wait for the slowest.
    Ours adds the mapped axis to the points, and maps only over walls.
    """
    primitive = Primitive(name)
    primitive.multiple_results = True
    _SHAPES[primitive] = shapes

    def run(*leaves: Array, structure: Any, options: tuple) -> list[Array]:
        arguments = structure.unflatten(leaves)
        like = shapes(arguments, **dict(options))
        return jax.tree.leaves(known(arguments) or at_once(kernel, arguments, options, like))

    def staged(*leaves: Array, structure: Any, options: tuple) -> list[Array]:
        arguments = structure.unflatten(leaves)
        like = shapes(arguments, **dict(options))
        return jax.tree.leaves(
            known(arguments) or wanted(like, in_turn(kernel, arguments, options))
        )

    def abstract(*leaves: Any, structure: Any, options: tuple) -> list[Any]:
        results = jax.tree.leaves(shapes(structure.unflatten(leaves), **dict(options)))
        return [jax.core.ShapedArray(result.shape, result.dtype) for result in results]  # pyright: ignore[reportAttributeAccessIssue]

    def batch(leaves: Sequence[Array], axes: Sequence[Any], **parameters: Any) -> tuple[list, list]:
        structure, options = parameters["structure"], dict(parameters["options"])
        shared = structure.children()[0].num_leaves
        sums = jax.tree.leaves(shapes(structure.unflatten(leaves), **options).shared)
        if sums or any(axis is not None for axis in axes[:shared]):
            results = _over_walls(primitive, tuple(axes), leaves, **parameters)
            return results, [0] * len(results)
        size = next(a.shape[axis] for a, axis in zip(leaves, axes, strict=True) if axis is not None)
        grids = [
            _mapped_axis_last(a, axis, size)
            for a, axis in zip(leaves[shared:], axes[shared:], strict=True)
        ]
        flat = [grid.reshape(*grid.shape[:-2], grid.shape[-2] * size) for grid in grids]
        results = primitive.bind(*leaves[:shared], *flat, **parameters)
        results = [result.reshape(*result.shape[:-1], *grids[0].shape[-2:]) for result in results]
        return results, [result.ndim - 1 for result in results]

    primitive.def_impl(run)
    primitive.def_abstract_eval(abstract)
    mlir.register_lowering(primitive, mlir.lower_fun(staged, multiple_results=True))
    batching.primitive_batchers[primitive] = batch
    return primitive


def like(array: Any, *rows: int, dtype: Any = None) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((*rows, *array.shape), dtype or array.dtype)


def _mapped_axis_last(array: Array, axis: int | None, size: int) -> Array:
    if axis is None:
        return jnp.broadcast_to(array[..., None], (*array.shape, size))
    return jnp.moveaxis(array, axis, -1)


def _over_walls(primitive: Primitive, axes: tuple, leaves: Sequence, **parameters: Any) -> list:
    pairs = zip(leaves, axes, strict=True)
    mapped = [None if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in pairs]
    count = len(jax.tree.leaves(mapped)[0])
    is_compiling = is_traced(jnp.negative(0))  # Only then is a constant traced.
    if is_compiling or not 0 < count <= _LONGEST_LOOP:
        return _in_one_program(primitive, mapped, leaves, **parameters)
    # A plain loop reuses the kernels, where a program for each new shape would take seconds.
    columns = jax.tree.map(lambda a: a if is_traced(a) else np.asarray(a), mapped)
    rows = (jax.tree.map(itemgetter(n), columns) for n in range(count))
    results = zip(*(_one_wall(primitive, row, leaves, parameters) for row in rows), strict=True)
    return [jnp.stack(r) if is_traced(r) else jnp.asarray(np.stack(r)) for r in results]


@partial(jax.jit, static_argnames=("primitive", "structure", "options"))
def _in_one_program(
    primitive: Primitive, mapped: list, leaves: Sequence, **parameters: Any
) -> list:
    return lax.map(lambda row: _one_wall(primitive, row, leaves, parameters), mapped)


def _one_wall(primitive: Primitive, row: list, leaves: Sequence, parameters: dict) -> list[Array]:
    own = [a if part is None else part for a, part in zip(leaves, row, strict=True)]
    return primitive.bind(*own, **parameters)
