"""Within a piece: a kernel on the tiles that need it, and another round for walls that failed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from . import arrays
from .blocks import Found, Function, Wanted, bucket, each_block
from .stages import compiled, fori_loop, is_eager, is_wide, when

_TILES_IN_A_CALL = 16  # Enough to hide the call's cost, and few enough to copy for a single point.
_RETRIED = 8, 256  # The walls that go round again together, on a CPU and on an accelerator.


def each_tile(
    kernel: Function,
    tile: int,
    walls: PyTree,
    points: PyTree,
    wanted: Wanted,
    effort: Callable[[], Array | None] | None = None,
    most: int | None = None,
) -> Found:
    """`kernel(walls, points, wanted)`, on `tile` points at a time; on an accelerator, the `most`.

    One program serves any number of points. A tile takes as long as its hardest point, so they are
    sorted by `effort()`, if that gives a guess.
    """
    (rows, lanes), tile = wanted.shape, (most or 2**62) if is_wide() else tile
    # The calls have one of a few shapes. A wide tile is chosen for many points, and takes more.
    longest = tile * max(_TILES_IN_A_CALL, tile // 2)
    length = longest if rows == 1 else tile if 2 * lanes > tile else 1
    length = bucket(lanes) if is_wide() else length
    block = rows, length if is_eager(walls, points, wanted) else lanes
    is_line = min(rows, lanes) == 1 and wanted.size > tile and not is_wide()

    def solve(rows: Array | None, points: PyTree, wanted: Wanted) -> Found:
        return each_block(partial(_in_tiles, kernel, tile), block, (walls, rows), points, wanted)

    if not (is_line and effort) or (guess := effort()) is None:
        return solve(None, points, wanted)
    order, axis = arrays.argsort(arrays.where(wanted, guess, np.inf).ravel()), int(rows == 1)
    back = _with_rows(order, order, np.arange(order.size, dtype=order.dtype))
    by_walls, by_points = solve(None if axis else order, *_taken((points, wanted), order, axis))
    return by_walls if axis else _taken(by_walls, back), _taken(by_points, back, axis)


@compiled
def _in_tiles(kernel: Function, tile: int, walls: tuple, points: PyTree, wanted: Wanted) -> tuple:
    """The walls may come with their order. Sorting a tile at a time keeps them in the cache."""
    (walls, order), length = walls, min(tile, wanted.shape[1])
    block = min(tile // length, len(wanted)), length
    if order is None:
        return each_block(kernel, block, walls, points, wanted)
    return each_block(
        lambda a, *rest: kernel(_taken(walls, a), *rest), block, order, points, wanted
    )


def _taken(tree: PyTree, index: ArrayLike, axis: int = 0) -> PyTree:
    def take(leaf: Any) -> Any:
        if not eqx.is_array(leaf):
            return leaf
        return (leaf if is_eager(index) else jnp.asarray(leaf))[(slice(None),) * axis + (index,)]

    return jax.tree.map(take, tree)


def again(
    function: Callable[[PyTree, PyTree, Wanted, tuple], tuple],
    walls: PyTree,
    points: PyTree,
    wanted: Wanted,
    found: tuple,
) -> tuple:
    """`function(walls, points, wanted, found)`, on the walls with a wanted point, a few at a time.

    It gives their rows of `found` anew.
    """
    rows, is_needed = len(wanted), arrays.any(wanted, axis=1)
    height = min(rows, _RETRIED[is_wide()])
    if height == rows:
        return when(is_needed.any(), lambda: function(walls, points, wanted, found), found)
    order = arrays.argsort(~is_needed, stable=True)
    order = arrays.concatenate([order, np.full(-rows % height, rows)]).reshape(-1, height)

    def visit(number: ArrayLike, found: tuple) -> tuple:
        index = arrays.minimum(order[number], rows - 1)

        own, given, due, before = _taken((walls, points, wanted, found), index)
        new = function(own, given, due & (order[number] < rows)[:, None], before)
        return jax.tree.map(partial(_with_rows, order[number]), found, new)

    return fori_loop(-(-is_needed.sum() // height), visit, found)


def only_where(wanted: Array, function: Callable[..., PyTree], *given: Array) -> PyTree:
    """`function(*given)`, whose arrays begin with the axes of `wanted`. The rest mean nothing."""
    if not is_eager(wanted):
        return function(*given)
    back = np.cumsum(wanted).reshape(wanted.shape) - 1
    found = function(*(array[wanted] for array in given))
    return jax.tree.map(lambda array: arrays.asarray(array)[back], found)


def with_shortcut(
    shortcut: Callable,
    function: Callable,
    walls: PyTree,
    points: PyTree,
    state: PyTree,
    always: bool,
) -> PyTree:
    """`function(walls, points, state)`, on the walls that a quicker one like it leaves over.

    The state says what is still `wanted`. Under a caller's `jit` both would be compiled,
    which one wall does not repay, unless the shortcut is `always` to be taken.
    """
    if not (always or len(state.wanted) > 1 or is_eager()):
        return function(walls, points, state)
    state = shortcut(walls, points, state)
    return again(lambda w, p, _, own: function(w, p, own), walls, points, state.wanted, state)


def choose(flags: Array | np.ndarray, chosen: PyTree, other: PyTree) -> PyTree:
    """Between two pytrees, whose arrays begin with the axes of `flags`."""
    if is_eager(flags) and flags.all():
        return chosen

    def one(a: Array, b: Array) -> Array:
        return arrays.where(flags.reshape(flags.shape + (1,) * (a.ndim - flags.ndim)), a, b)

    return jax.tree.map(one, chosen, other)


def filled(one: PyTree, wanted: Wanted) -> PyTree:
    """The arrays of one point, for each."""
    full = np.full if is_eager(wanted) else jnp.full
    return jax.tree.map(lambda a: full(wanted.shape + a.shape, a, a.dtype), one)


def _with_rows(index: Array, array: Array, rows: ArrayLike) -> Array | np.ndarray:
    if not is_eager(index, array, rows):
        return jnp.asarray(array).at[index].set(rows, mode="drop")
    whole, inside = np.array(array), index < len(array)
    whole[index[inside]] = np.asarray(rows)[inside]
    return whole
