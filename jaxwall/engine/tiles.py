"""Within a piece: a kernel on the tiles that need it, and another round for walls that failed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from .pieces import bucket, padded
from .stages import compiled, fori_loop, is_eager, is_wide, namespace, when

Wanted = Bool[Any, "walls points"]

_TILES_IN_A_CALL = 16  # Enough to hide the call's cost, and few enough to copy for a single point.
_RETRIED = 8, 256  # The walls that go round again together, on a CPU and on an accelerator.


def each_tile(
    kernel: Callable[[Any, Any, Wanted], tuple[Any, Any]],
    tile: int,
    walls: Any,
    points: Any,
    wanted: Wanted,
    effort: Callable[[], Any] | None = None,
    most: int | None = None,
) -> tuple[Any, Any]:
    """`kernel(walls, points, wanted)`, on `tile` points at a time; on an accelerator, the `most`.

    It gives arrays by wall, which are summed over the tiles, and arrays by point. Where nothing is
    wanted they mean nothing. One program serves any number of points. A tile takes as long as its
    hardest point, so they are sorted by `effort()`, if that gives a guess.
    """
    xp, (rows, lanes) = namespace(walls, points, wanted), wanted.shape
    tile = (most or 2**62) if is_wide() else tile
    solve = partial(_in_calls if xp is np else _in_tiles, kernel, tile)
    is_line = min(rows, lanes) == 1 and wanted.size > tile and not is_wide()
    if not (is_line and effort) or (guess := effort()) is None:
        return solve(walls, points, wanted)
    order, axis = xp.argsort(xp.where(wanted, guess, np.inf).ravel()), int(rows == 1)

    def arranged(order: Any, walls: Any, *rest: Any) -> tuple:
        take = partial(jax.tree.map, lambda array: xp.take(array, order, axis))
        return walls if axis else take(walls), *take(rest)

    back = _with_rows(order, order, xp.arange(order.size, dtype=order.dtype))
    return arranged(back, *solve(*arranged(order, walls, points, wanted)))


def _in_calls(kernel: Callable, tile: int, walls: Any, points: Any, wanted: Wanted) -> tuple:
    """Each call has one of a few shapes."""
    wanted = np.asarray(wanted)
    (rows, lanes), needed = wanted.shape, np.flatnonzero(wanted.any(axis=0))
    length = tile * _TILES_IN_A_CALL if rows == 1 else tile if 2 * lanes > tile else 1
    length = bucket(max(len(needed), 1)) if is_wide() else length
    by_walls = by_points = None
    for start in range(0, max(len(needed), 1), length):
        count = len(part := needed[start : start + length])
        index = padded(part if count else np.zeros(1, int), length)
        given, asked = jax.tree.map(partial(np.take, indices=index, axis=1), (points, wanted))
        asked[:, count:] = False
        more, found = _in_tiles(kernel, tile, walls, given, asked)
        by_walls = jax.tree.map(np.add, by_walls, more) if start else more
        if count == lanes:
            return by_walls, jax.tree.map(lambda a: np.asarray(a)[:, :lanes], found)
        if not start:
            by_points = jax.tree.map(
                lambda a: np.zeros((rows, lanes, *a.shape[2:]), a.dtype), found
            )
        for whole, new in zip(*map(jax.tree.leaves, (by_points, found)), strict=True):
            whole[:, part] = np.asarray(new)[:, :count]
    return by_walls, by_points


@compiled
def _in_tiles(kernel: Callable, tile: int, walls: Any, points: Any, wanted: Wanted) -> tuple:
    rows, lanes = wanted.shape
    length = min(tile, lanes)
    height = min(tile // length, rows)
    if (height, length) == (rows, lanes):
        return kernel(walls, points, wanted)
    bands, columns = -(-rows // height), -(-lanes // length)
    walls = jax.tree.map(lambda a: padded(a, bands * height), walls)
    points = jax.tree.map(lambda a: padded(padded(a, bands * height), columns * length, 1), points)
    wanted = jnp.pad(wanted, ((0, -rows % height), (0, -lanes % length)))
    is_busy = wanted.reshape(bands, height, columns, length).any(axis=(1, 3)).ravel()
    numbers = jnp.arange(is_busy.size, dtype=jnp.int32)
    busy = jnp.pad(jnp.where(is_busy, numbers, numbers.size), (0, 1), constant_values=numbers.size)
    following = lax.cummin(busy, reverse=True)
    kernel = jax.jit(kernel)  # so that it is traced once

    def take(tree: Any, *corner: Any) -> Any:
        sizes = (height, length)[: len(corner)]
        return jax.tree.map(
            lambda a: lax.dynamic_slice(a, _at(corner, a), sizes + a.shape[len(sizes) :]), tree
        )

    def put(tree: Any, new: Any, *corner: Any) -> Any:
        return jax.tree.map(lambda a, b: lax.dynamic_update_slice(a, b, _at(corner, a)), tree, new)

    def solve(row: Any, lane: Any) -> tuple[Any, Any]:
        return kernel(take(walls, row), *take((points, wanted), row, lane))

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


def _at(corner: tuple, array: Array) -> tuple:
    return *corner, *[np.int32(0)] * (array.ndim - len(corner))


def again(
    function: Callable[[Any, Any, Wanted, tuple], tuple],
    walls: Any,
    points: Any,
    wanted: Wanted,
    found: tuple,
) -> tuple:
    """`function(walls, points, wanted, found)`, on the walls with a wanted point, a few at a time.

    It gives their rows of `found` anew.
    """
    rows, xp = len(wanted), namespace(wanted)
    height, is_needed = min(rows, _RETRIED[is_wide()]), xp.any(wanted, axis=1)
    if height == rows:
        return when(is_needed.any(), lambda: function(walls, points, wanted, found), found)
    order = xp.argsort(~is_needed, stable=True)
    order = xp.concatenate([order, np.full(-rows % height, rows)]).reshape(-1, height)

    def visit(number: Any, found: tuple) -> tuple:
        index = xp.minimum(order[number], rows - 1)

        def take(tree: Any) -> Any:
            return jax.tree.map(lambda a: _rows(a, index) if eqx.is_array(a) else a, tree)

        asked = take(wanted) & (order[number] < rows)[:, None]
        new = function(take(walls), take(points), asked, take(found))
        return jax.tree.map(partial(_with_rows, order[number]), found, new)

    return fori_loop(-(-is_needed.sum() // height), visit, found)


def choose(flags: Any, chosen: Any, other: Any) -> Any:
    """Between two pytrees, whose arrays begin with the axes of `flags`."""
    xp = namespace(flags, chosen, other)
    if xp is np and np.all(flags):
        return chosen

    def one(a: Any, b: Any) -> Any:
        return xp.where(flags.reshape(flags.shape + (1,) * (a.ndim - flags.ndim)), a, b)

    return jax.tree.map(one, chosen, other)


def _rows(array: Any, index: Any) -> Any:
    return (array if is_eager(index) else jnp.asarray(array))[index]


def _with_rows(index: Any, array: Any, rows: Any) -> Any:
    if not is_eager(index, array, rows):
        return jnp.asarray(array).at[index].set(rows, mode="drop")
    array, inside = np.array(array), index < len(array)
    array[index[inside]] = np.asarray(rows)[inside]
    return array
