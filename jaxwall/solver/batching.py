"""Any number of points, under any `vmap`, through code compiled for a few fixed sizes."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array

from .device import layout


class Split(NamedTuple):
    """Arguments or results, apart by whether they belong to the wall or to the points."""

    shared: Any
    each: Any
    """Arrays whose last axis runs over points."""


Kernel = Callable[..., Split]
"""Takes a Split, `chunk` and static options. Its shared results are sums over the points."""


def call(primitive: Primitive, arguments: Split, **options: Hashable) -> Split:
    leaves, structure = jax.tree.flatten(arguments)
    parameters = {"structure": structure, "options": tuple(options.items())}
    shapes = _SHAPES[primitive](arguments, **options)
    return jax.tree.unflatten(jax.tree.structure(shapes), primitive.bind(*leaves, **parameters))


_SHAPES: dict[Primitive, Callable[..., Split]] = {}


def define(name: str, kernel: Kernel, shapes: Callable[..., Split]) -> Primitive:
    """A primitive that runs `kernel`, whose results are like those of `shapes`.

    JAX's own `vmap` would give each point a mesh of its own, and make all wait for the slowest.
    Ours adds the mapped axis to the points, and maps only over walls.
    """
    primitive = Primitive(name)
    primitive.multiple_results = True
    _SHAPES[primitive] = shapes

    def run(*leaves: Array, structure: Any, options: tuple) -> list[Array]:
        return jax.tree.leaves(_in_batches(kernel, structure.unflatten(leaves), dict(options)))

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
    mlir.register_lowering(primitive, mlir.lower_fun(run, multiple_results=True))
    batching.primitive_batchers[primitive] = batch
    return primitive


def like(array: Any, *rows: int, dtype: Any = None) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((*rows, *array.shape), dtype or array.dtype)


def _mapped_axis_last(array: Array, axis: int | None, size: int) -> Array:
    if axis is None:
        return jnp.broadcast_to(array[..., None], (*array.shape, size))
    return jnp.moveaxis(array, axis, -1)


@partial(jax.jit, static_argnames=("primitive", "axes", "structure", "options"))
def _over_walls(primitive: Primitive, axes: tuple, leaves: list, **parameters: Any) -> list[Array]:
    def one(mapped: list) -> list[Array]:
        own = [a if part is None else part for a, part in zip(leaves, mapped, strict=True)]
        return primitive.bind(*own, **parameters)

    pairs = zip(leaves, axes, strict=True)
    return lax.map(one, [None if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in pairs])


def _in_batches(kernel: Kernel, arguments: Split, options: dict[str, Any]) -> Split:
    points = jax.tree.leaves(arguments.each)[0].shape[-1]
    size, chunk = layout(points)
    count = max(-(-points // size), 1)

    def run(each: Any) -> Split:
        return kernel(Split(arguments.shared, each), chunk=chunk, **options)

    each = _pad(arguments.each, count * size)
    if count == 1:
        results = run(each)
    else:
        results = _join(lax.map(run, _cut(each, size)))
    return Split(results.shared, _trim(results.each, points))


@partial(jax.jit, static_argnums=1)
def _pad(tree: Any, size: int) -> Any:
    """Kernels skip a point that is all zeros."""
    return jax.tree.map(
        lambda a: jnp.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, size - a.shape[-1])]), tree
    )


@partial(jax.jit, static_argnums=1)
def _trim(tree: Any, size: int) -> Any:
    return jax.tree.map(lambda a: a[..., :size], tree)


def _cut(tree: Any, size: int) -> Any:
    return jax.tree.map(lambda a: jnp.moveaxis(a.reshape(*a.shape[:-1], -1, size), -2, 0), tree)


def _join(batches: Split) -> Split:
    return Split(
        jax.tree.map(lambda a: a.sum(axis=0), batches.shared),
        jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), batches.each),
    )
