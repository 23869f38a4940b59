"""Any batch, as pieces of walls × points in a few shapes, spread over cores and devices."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from . import arrays
from .blocks import Function, bucket, each_block
from .stages import is_eager, is_wide
from .workers import capacity, shared_map

Shape = tuple[int, ...]

# In tiles. A wall with this many points is worth a piece of its own,
_OWN_PIECE = 32
# and a piece of this many takes long enough to hide what handing it out costs.
_LONGEST_PIECE = 256


class Sizes(NamedTuple):
    """How much of one kind of work to take at once."""

    tile: int = 1
    """The points that a CPU solves side by side, within its cache."""
    rows: tuple[int, ...] = (64,)
    """The walls in a piece, on a CPU. The later ones are for batches that give all cores work."""
    wide: int = 2**12
    """The points in a piece, on an accelerator."""


class Operand(NamedTuple):
    array: Any
    rank: int
    """The axes that it has for one wall or one point. Those before them broadcast."""

    @property
    def batch(self) -> Shape:
        return self.array.shape[: self.array.ndim - self.rank]

    @property
    def own(self) -> Shape:
        return self.array.shape[self.array.ndim - self.rank :]


def spread(
    function: Function, sizes: Sizes, walls: list[Operand], points: list[Operand]
) -> tuple[list, list]:
    """`function(walls, points, wanted)`, on pieces whose first axes run over walls and points.

    It gives arrays by wall, which are summed over a wall's pieces, and arrays by point. They come
    back in the joint shape of the walls, and in that of everything. The batch must not be empty.
    """
    shape = np.broadcast_shapes(*(operand.batch for operand in walls + points))
    of_walls = np.broadcast_shapes((1,) * len(shape), *(operand.batch for operand in walls))
    order = sorted(range(len(shape)), key=lambda axis: of_walls[axis] == 1)
    rows, is_concrete = math.prod(of_walls), is_eager(walls, points)
    lanes, is_in_order = math.prod(shape) // rows, order == sorted(order)

    ordered, back = tuple(shape[axis] for axis in order), sorted(order, key=order.__getitem__)

    def arranged(array: Any, axes: list[int]) -> Any:
        return array if is_in_order else array.transpose(*axes, *range(len(axes), array.ndim))

    def flat(operand: Operand, batch: Shape, *size: int) -> Any:
        array, whole = operand.array, batch + operand.own
        if is_concrete and isinstance(array.dtype, np.dtype):  # and so is no random key
            array = np.asarray(array)
        if array.size == math.prod(whole):
            array = array.reshape(whole)
        else:
            array = (np if isinstance(array, np.ndarray) else jnp).broadcast_to(array, whole)
        return arranged(array, order).reshape(size + operand.own)

    by_walls, by_points = each_block(
        function,
        _piece(sizes, rows, lanes, exact=not is_concrete),
        [flat(operand, of_walls, rows) for operand in walls],
        [flat(operand, shape, rows, lanes) for operand in points],
        arrays.ones((rows, lanes), bool),
        shared_map,
    )
    by_points = [arranged(a.reshape(ordered + a.shape[2:]), back) for a in by_points]
    return [a.reshape(of_walls + a.shape[1:]) for a in by_walls], by_points


def _piece(sizes: Sizes, rows: int, lanes: int, exact: bool) -> tuple[int, int]:
    """A traced program is compiled for its own batch, and so needs no spare rows."""

    def evenly(count: int, most: int) -> int:
        return -(-count // -(-count // most))

    if is_wide():
        length = evenly(lanes, sizes.wide)
        height = evenly(rows, max(sizes.wide // length, 1))
        return (height if exact else bucket(height)), length
    if rows == 1 or lanes >= _OWN_PIECE * sizes.tile:
        return 1, evenly(lanes, _LONGEST_PIECE * sizes.tile)
    share = rows / (1 if exact else capacity())
    height = max((n for n in sizes.rows if lanes == 1 and 2 * share > n), default=sizes.rows[0])
    return (min(rows, height) if exact else height), lanes
