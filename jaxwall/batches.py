"""From a function of one wall and flat arrays to one that broadcasts, walls included."""

import math
import warnings
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from . import checks
from .compiling import compiler_options, is_staging
from .engine.cores import cores
from .walls.base import Wall


def wall_axes(wall: Wall) -> dict[str, np.ndarray]:
    """For `checks.broadcast_shape`, whose message names the wall only if it is a batch."""
    return {"wall": np.empty(shape, bool)} if (shape := wall.batch_shape()) else {}


def warn_of_faults(is_faulty: np.ndarray) -> None:
    warnings.warn(
        f"{is_faulty.sum()} of {is_faulty.size} results are NaN, the first at index "
        f"{np.argwhere(is_faulty)[0].tolist()}: their walls have a fault. A call with that wall "
        "alone names it.",
        stacklevel=4,
    )


def broadcast(
    function: Callable[..., Any],
    wall: Wall,
    arrays: dict[str, Any],
    given: Sequence[Any],
    sizes: Sequence[int],
    *options: Hashable,
) -> Any:
    """`function(wall, *flat arrays, *options)`, compiled, with its results in the joint shape.

    Concrete points are padded with NaN up to one of `sizes`, or cut into pieces of the largest. So
    a new number of points or walls seldom recompiles, memory stays bounded, and all cores work.
    Results go to the device of what the caller has `given`.
    """
    device = None if checks.is_traced(wall, given) else _device([*given, *jax.tree.leaves(wall)])
    wall = wall.prepared()
    own = wall.batch_shapes()
    leaves, structure = jax.tree.flatten(wall)
    shape = checks.broadcast_shape(**(wall_axes(wall) if any(own) else {}), **arrays)
    of_walls = np.broadcast_shapes((1,) * len(shape), *own)
    # The axes along which the wall varies come first.
    order = sorted(range(len(shape)), key=lambda axis: of_walls[axis] == 1)
    walls = math.prod(of_walls)
    points = math.prod(n for n, m in zip(shape, of_walls, strict=True) if m == 1)
    xp: Any = jnp if checks.is_traced(leaves, arrays) or is_staging() else np

    def by_wall(leaf: Any, batch: tuple[int, ...]) -> Any:
        rest = leaf.shape[len(batch) :]
        return xp.broadcast_to(leaf, of_walls + rest).reshape(walls, *rest)

    mapped = [by_wall(a, batch) if batch else None for a, batch in zip(leaves, own, strict=True)]
    shared = [a if eqx.is_array(a) and not b else None for a, b in zip(leaves, own, strict=True)]
    static = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    run = partial(_compiled(xp is np), function, structure, static, options, shared)
    flat = [
        xp.broadcast_to(a, shape).transpose(order).reshape(walls, points) for a in arrays.values()
    ]

    def restored(array: Any) -> Any:
        array = array.reshape([shape[axis] for axis in order])
        return xp.moveaxis(array, range(len(order)), order)

    if xp is jnp:
        return jax.tree.map(restored, run(mapped, flat))
    if not any(own) and shape == (points,) and points in sizes and device is None:
        return run(mapped, flat)  # With nothing to pad or to cut, the results are ready.
    found = _in_pieces(run, mapped, flat, sizes, device)
    return jax.device_put(jax.tree.map(restored, found), device)


@cache
def _compiled(is_alone: bool) -> Callable:
    options = compiler_options() if is_alone else None
    return jax.jit(_run, static_argnums=(0, 1, 2, 3), compiler_options=options)


def _run(
    function: Callable,
    structure: Any,
    static: tuple,
    options: tuple,
    shared: list,
    mapped: list,
    flat: list,
) -> Any:
    def one(mapped: list, flat: list) -> Any:
        leaves = (
            next((a for a in choices if a is not None), None)
            for choices in zip(mapped, shared, static, strict=True)
        )
        return function(structure.unflatten(leaves), *flat, *options)

    if not jax.tree.leaves(mapped):
        return one(mapped, [array[0] for array in flat])
    return jax.tree.map(lambda a: a.reshape(a.size), jax.vmap(one)(mapped, flat))


def fitting(count: float, sizes: Sequence[int]) -> int:
    """The smallest size that holds `count`, or else the largest."""
    return next((size for size in sizes if size >= count), sizes[-1])


def _in_pieces(run: Callable, mapped: list, flat: list, sizes: Sequence[int], device: Any) -> Any:
    walls, points = flat[0].shape

    rows, columns = 1, fitting(points, sizes)
    if jax.tree.leaves(mapped):
        columns = fitting(points, sorted({1, min(4, sizes[0]), *sizes}))
        rows = fitting(walls, [min(size, sizes[-1] // columns) for size in (32, 256, 2048, 2**20)])
    x64 = jax.config.jax_enable_x64  # pyright: ignore[reportAttributeAccessIssue]

    def piece(corner: tuple[int, int]) -> Any:
        row, column = corner
        parts = [array[row : row + rows, column : column + columns] for array in flat]
        filled = tuple(map(slice, parts[0].shape))
        padded = [np.full((rows, columns), np.nan, part.dtype) for part in parts]
        for whole, part in zip(padded, parts, strict=True):
            whole[filled] = part
        index = np.minimum(np.arange(row, row + rows), walls - 1)
        own = jax.tree.map(
            lambda a: a[index] if walls else np.ones((rows, *a.shape[1:]), a.dtype), mapped
        )
        # A caller's context does not reach other threads. The padding is no NaN to debug.
        with jax.enable_x64(x64), jax.debug_nans(False):
            found = run(own, padded if device is None else jax.device_put(padded, device))
        return jax.tree.map(lambda a: np.asarray(a).reshape(rows, columns)[filled], found)

    starts = range(0, max(points, 1), columns)
    corners = [(row, column) for row in range(0, max(walls, 1), rows) for column in starts]
    if len(corners) == 1:
        return piece(corners[0])
    # XLA keeps a loop to one core of a CPU, so threads share the pieces.
    with ThreadPoolExecutor(cores() if jax.default_backend() == "cpu" else 1) as pool:
        pieces = list(pool.map(piece, corners))

    def joined(*parts: np.ndarray) -> np.ndarray:
        bands = (parts[n : n + len(starts)] for n in range(0, len(parts), len(starts)))
        return np.concatenate([np.concatenate(band, axis=1) for band in bands])

    return jax.tree.map(joined, *pieces)


def _device(arrays: Sequence[Any]) -> Any:
    """Where the caller has put the inputs, if anywhere."""
    placed = (a.devices() for a in arrays if isinstance(a, jax.Array) and a.committed)
    return next((next(iter(devices)) for devices in placed if len(devices) == 1), None)
