"""Kernels over walls × points as JAX primitives, so that `vmap` widens their batch.

JAX's own `vmap` would make every wall wait for the slowest, in each turn of each loop.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array

from .tiles import Layout, layout_for


class Batch(NamedTuple):
    walls: Any
    """Arrays whose first axis runs over walls. Among arguments it may be 1, for all walls."""
    points: Any
    """Arrays whose last two axes run over walls and points."""


class Kernel(NamedTuple):
    function: Callable[[Batch, Layout], Batch]
    arguments: Any
    """Their tree structure."""
    results: Any
    like: tuple[jax.ShapeDtypeStruct, ...]
    """Each result, without the axes of the batch."""


def call(primitive: Primitive, function: Callable, arguments: Batch, like: Batch) -> Batch:
    leaves, structure = jax.tree.flatten(arguments)
    kernel = Kernel(function, structure, jax.tree.structure(like), tuple(jax.tree.leaves(like)))
    return kernel.results.unflatten(primitive.bind(*leaves, kernel=kernel))


def define(name: str) -> Primitive:
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(lambda *leaves, kernel: _run(jax.default_backend(), *leaves, kernel=kernel))
    primitive.def_abstract_eval(_shapes)
    mlir.register_lowering(primitive, mlir.lower_fun(partial(_run, "gpu")))
    mlir.register_lowering(primitive, mlir.lower_fun(partial(_run, "cpu")), platform="cpu")
    batching.primitive_batchers[primitive] = partial(_widen, primitive)
    return primitive


def _run(platform: str, *leaves: Array, kernel: Kernel) -> list[Array]:
    if not leaves[-1].size:
        return [jnp.zeros(like.shape, like.dtype) for like in _shapes(*leaves, kernel=kernel)]
    arguments = kernel.arguments.unflatten(leaves)
    return jax.tree.leaves(kernel.function(arguments, layout_for(platform)))


def _shapes(*leaves: Any, kernel: Kernel) -> list[Any]:
    size, count = leaves[-1].shape[-2:], _wall_leaves(kernel.results)
    shapes = [
        (size[0], *a.shape) if n < count else a.shape + size for n, a in enumerate(kernel.like)
    ]
    return [jax.core.ShapedArray(s, a.dtype) for s, a in zip(shapes, kernel.like, strict=True)]  # pyright: ignore[reportAttributeAccessIssue]


def _wall_leaves(structure: Any) -> int:
    return structure.children()[0].num_leaves


def _widen(primitive: Primitive, leaves: Sequence, axes: Sequence, kernel: Kernel) -> tuple:
    """The mapped axis joins the points if no wall varies along it, and else the walls."""
    size = next(a.shape[axis] for a, axis in zip(leaves, axes, strict=True) if axis is not None)
    taken, given = _wall_leaves(kernel.arguments), _wall_leaves(kernel.results)
    over_walls = given > 0 or any(axis is not None for axis in axes[:taken])
    mapped = [batching.bdim_at_front(a, axis, size) for a, axis in zip(leaves, axes, strict=True)]
    walls, points = mapped[-1].shape[-2:]
    place = -3 if over_walls else -2
    merged = (size * walls, points) if over_walls else (walls, size * points)

    def of_walls(n: int) -> Array:
        if axes[n] is None and (len(leaves[n]) == 1 or not over_walls):
            return leaves[n]
        rest = mapped[n].shape[2:]
        return jnp.broadcast_to(mapped[n], (size, walls, *rest)).reshape(size * walls, *rest)

    of_points = (jnp.moveaxis(a, 0, place).reshape(*a.shape[1:-2], *merged) for a in mapped[taken:])
    found = primitive.bind(*map(of_walls, range(taken)), *of_points, kernel=kernel)
    apart = (size, walls, points) if over_walls else (walls, size, points)
    results = [a.reshape(size, walls, *a.shape[1:]) for a in found[:given]]
    results += [a.reshape(*a.shape[:-2], *apart) for a in found[given:]]
    return results, [0] * given + [a.ndim + place for a in results[given:]]
