"""A function of walls × points on a larger batch, one block at a time."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, PyTree

from . import arrays
from .stages import is_eager, is_wide

Wanted = Bool[Array, "walls points"]
Found = tuple[PyTree, PyTree]
"""Arrays by wall, and arrays by point."""
Function = Callable[[PyTree, PyTree, Wanted], Found]
"""Of walls, points and the wanted ones."""

_BANDS_IN_A_CALL = 16  # With fewer, the calls would cost more than the cache saves.


def bucket(count: int) -> int:
    """The next power of √2. With two axes padded so, the work at most doubles."""
    return next(size for n in range(128) if (size := math.floor(2 ** (n / 2))) >= count)


def padded(array: Array | np.ndarray, size: int, axis: int = 0) -> Array | np.ndarray:
    """The last entry is repeated, so that the padding computes nothing strange."""
    if (count := array.shape[axis]) == size:
        return array
    return array[(slice(None),) * axis + (np.minimum(np.arange(size), count - 1),)]


def each_block(
    function: Function,
    block: tuple[int, int],
    walls: PyTree,
    points: PyTree,
    wanted: Wanted,
    each: Callable = map,
) -> Found:
    """Arrays by wall are summed over the blocks. Where nothing is wanted they mean nothing.

    On concrete arrays each block is a call, which `each` makes as `map` would.
    """
    if is_eager(walls, points, wanted):
        return _in_calls(function, block, walls, points, np.asarray(wanted), each)
    if block == wanted.shape:
        return function(walls, points, wanted)
    return _in_a_loop(function, block, walls, points, wanted)


def in_bands(function: Callable[..., PyTree], height: int, *trees: PyTree) -> PyTree:
    """`function(*trees)`, on so many rows at a time that its arrays stay in a CPU's cache."""
    rows = next(len(leaf) for leaf in jax.tree.leaves(trees) if eqx.is_array(leaf))
    height *= _BANDS_IN_A_CALL if is_eager() else 1
    # A derivative that is pushed through kept stages must not compile a loop around them.
    if rows <= height or is_wide() or (is_eager() and not is_eager(trees)):
        return function(*trees)
    own, rest = eqx.partition(trees, eqx.is_array)

    def on_band(own: PyTree, *_: object) -> Found:
        return function(*eqx.combine(own, rest)), None

    return each_block(on_band, (height, 1), own, None, arrays.ones((rows, 1), bool))[0]


def _in_calls(
    function: Callable,
    block: tuple,
    walls: PyTree,
    points: PyTree,
    wanted: np.ndarray,
    each: Callable,
) -> Found:
    (height, length), (rows, lanes) = block, wanted.shape
    if block == wanted.shape:
        return next(each(function, [walls], [points], [wanted]))
    corners = ((row, lane) for row in range(0, rows, height) for lane in range(0, lanes, length))
    parts = [np.s_[row : row + height, lane : lane + length] for row, lane in corners]
    parts = [part for part in parts if wanted[part].any()] or parts[:1]

    def solve(part: tuple[slice, slice]) -> Found:
        inside, (count, width) = np.zeros(block, bool), wanted[part].shape
        inside[:count, :width] = wanted[part]
        own = walls if height == rows else jax.tree.map(lambda a: padded(a[part[0]], height), walls)
        index = part[1].start + np.minimum(np.arange(length), width - 1)
        given = jax.tree.map(
            lambda a: padded(np.asarray(a)[part[0]], height).take(index, 1), points
        )
        by_walls, by_points = function(own, given, inside)
        return (
            jax.tree.map(lambda a: np.asarray(a)[:count], by_walls),
            jax.tree.map(lambda a: np.asarray(a)[:count, :width], by_points),
        )

    if rows <= height and lanes <= length:
        return next(each(solve, parts))

    def added(*found: np.ndarray) -> np.ndarray:
        whole = np.zeros((rows, *found[0].shape[1:]), found[0].dtype)
        for part, array in zip(parts, found, strict=True):
            whole[part[0]] += array
        return whole

    def joined(*found: np.ndarray) -> np.ndarray:
        whole = np.zeros((rows, lanes, *found[0].shape[2:]), found[0].dtype)
        for part, array in zip(parts, found, strict=True):
            whole[part] = array
        return whole

    by_walls, by_points = zip(*each(solve, parts), strict=True)
    return jax.tree.map(added, *by_walls), jax.tree.map(joined, *by_points)


def _in_a_loop(
    function: Function, block: tuple, walls: PyTree, points: PyTree, wanted: Wanted
) -> tuple:
    (height, length), (rows, lanes) = block, wanted.shape
    bands, columns = -(-rows // height), -(-lanes // length)
    walls = jax.tree.map(lambda a: padded(a, bands * height), walls)
    points = jax.tree.map(lambda a: padded(padded(a, bands * height), columns * length, 1), points)
    wanted = jnp.pad(wanted, ((0, -rows % height), (0, -lanes % length)))
    is_busy = wanted.reshape(bands, height, columns, length).any(axis=(1, 3)).ravel()
    numbers = jnp.arange(is_busy.size, dtype=jnp.int32)
    busy = jnp.pad(jnp.where(is_busy, numbers, numbers.size), (0, 1), constant_values=numbers.size)
    following = lax.cummin(busy, reverse=True)
    traced = jax.jit(lambda *given: function(*given))  # so that it is traced once

    def at(corner: tuple, array: Array) -> tuple:
        return *corner, *[np.int32(0)] * (array.ndim - len(corner))

    def take(tree: PyTree, *corner: Array) -> PyTree:
        sizes = block[: len(corner)]
        return jax.tree.map(
            lambda a: lax.dynamic_slice(a, at(corner, a), sizes + a.shape[len(sizes) :]), tree
        )

    def put(tree: PyTree, new: PyTree, *corner: Array) -> PyTree:
        return jax.tree.map(lambda a, b: lax.dynamic_update_slice(a, b, at(corner, a)), tree, new)

    def solve(row: Array, lane: Array) -> Found:
        return traced(take(walls, row), *take((points, wanted), row, lane))

    def visit(state: tuple) -> tuple:
        number, by_walls, by_points = state
        row, lane = lax.div(number, np.int32(columns)) * height, lax.rem(number, np.int32(columns))
        more, found = solve(row, lane * length)
        by_walls = put(by_walls, jax.tree.map(jnp.add, take(by_walls, row), more), row)
        return following[number + 1], by_walls, put(by_points, found, row, lane * length)

    like = jax.eval_shape(solve, np.int32(0), np.int32(0))
    start = (
        following[0],
        jax.tree.map(lambda a: jnp.zeros(wanted.shape[:1] + a.shape[1:], a.dtype), like[0]),
        jax.tree.map(lambda a: jnp.zeros(wanted.shape + a.shape[2:], a.dtype), like[1]),
    )
    _, by_walls, by_points = lax.while_loop(lambda state: state[0] < numbers.size, visit, start)
    return (
        jax.tree.map(lambda a: a[:rows], by_walls),
        jax.tree.map(lambda a: a[:rows, :lanes], by_points),
    )
