"""Any batch, as pieces of walls × points in a few shapes, spread over cores and devices."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .cores import cores
from .stages import current_device, is_wide, namespace

Shape = tuple[int, ...]

# In tiles. A wall with this many points is worth a piece of its own,
_OWN_PIECE = 32
# and a piece of this many takes long enough to hide what handing it out costs.
_LONGEST_PIECE = 256


class Sizes(NamedTuple):
    """How much of one kind of work to take at once."""

    tile: int = 1
    """The points that a CPU solves side by side, within its cache."""
    rows: int = 64
    """The walls in a piece, on a CPU."""
    most_rows: int = 0
    """Those in the pieces of a larger batch, if there are to be more."""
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


def bucket(count: int) -> int:
    """The next power of √2. With two axes padded so, the work at most doubles."""
    return min(size for n in range(128) if (size := math.floor(2 ** (n / 2))) >= count)


def padded(array: Any, size: int, axis: int = 0) -> Any:
    """The last entry is repeated, so that the padding computes nothing strange."""
    if (count := array.shape[axis]) == size:
        return array
    return array[(slice(None),) * axis + (np.minimum(np.arange(size), count - 1),)]


def spread(
    function: Callable[[list, list, Any], tuple[list, list]],
    sizes: Sizes,
    walls: list[Operand],
    points: list[Operand],
) -> tuple[list, list]:
    """`function(walls, points, wanted)`, on pieces whose first axes run over walls and points.

    It gives arrays by wall, which are summed over a wall's pieces, and arrays by point. They come
    back in the joint shape of the walls, and in that of everything. The batch must not be empty.
    """
    shape = np.broadcast_shapes(*(operand.batch for operand in walls + points))
    of_walls = np.broadcast_shapes((1,) * len(shape), *(operand.batch for operand in walls))
    order = sorted(range(len(shape)), key=lambda axis: of_walls[axis] == 1)
    rows, xp = math.prod(of_walls), namespace(walls, points)
    lanes = math.prod(shape) // rows

    def flat(operand: Operand, batch: Shape, *size: int) -> Any:
        array, own = operand.array, operand.own
        if operand.batch != batch:
            is_key = jnp.issubdtype(array.dtype, jax.dtypes.prng_key)
            array = (jnp if is_key else xp).broadcast_to(array, batch + own)
        return array.transpose(*order, *range(len(batch), array.ndim)).reshape(*size, *own)

    ordered, back = tuple(shape[axis] for axis in order), np.argsort(order).tolist()

    def restored(array: Any) -> Any:
        array = array.reshape(ordered + array.shape[2:])
        return array.transpose(*back, *range(len(back), array.ndim))

    if xp is np:
        walls, points = ([_on_host(operand) for operand in side] for side in (walls, points))
    by_walls, by_points = (_eagerly if xp is np else _traced)(
        function,
        _piece(sizes, rows, lanes, exact=xp is jnp),
        [flat(operand, of_walls, rows) for operand in walls],
        [flat(operand, shape, rows, lanes) for operand in points],
        xp.ones((rows, lanes), bool),
    )
    return [a.reshape(of_walls + a.shape[1:]) for a in by_walls], list(map(restored, by_points))


def _on_host(operand: Operand) -> Operand:
    is_key = jnp.issubdtype(operand.array.dtype, jax.dtypes.prng_key)
    return operand if is_key else Operand(np.asarray(operand.array), operand.rank)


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
    is_large = lanes == 1 and 2 * rows > sizes.most_rows > 0
    height = sizes.most_rows if is_large else sizes.rows
    return (min(rows, height) if exact else height), lanes


def _eagerly(
    function: Callable, piece: tuple[int, int], walls: list, points: list, wanted: np.ndarray
) -> tuple[list, list]:
    (height, length), (rows, lanes) = piece, wanted.shape
    starts = range(0, lanes, length)
    corners = [(row, lane) for row in range(0, rows, height) for lane in starts]
    config: Any = jax.config
    doubles, devices = config.jax_enable_x64, [current_device()]
    if (wide := is_wide()) and config.jax_default_device is None:
        devices = jax.local_devices()

    def solve(number: int) -> tuple[list, list]:
        row, lane = corners[number]
        part = slice(row, row + height), slice(lane, lane + length)
        count, present = len(wanted[part]), np.zeros((height, wanted[part].shape[1]), bool)
        present[:count] = True
        own = [padded(a[part[0]], height) for a in walls], [padded(a[part], height) for a in points]
        # A caller's context does not reach other threads. Our NaNs are flags, and none to debug.
        place = jax.default_device(devices[number % len(devices)])
        with place, jax.enable_x64(doubles), jax.debug_nans(False), np.errstate(all="ignore"):
            by_walls, by_points = function(*own, present)
        return [np.asarray(a)[:count] for a in by_walls], [np.asarray(a)[:count] for a in by_points]

    if len(corners) == 1:
        return solve(0)
    # XLA keeps a loop to one core of a CPU, so threads share the pieces.
    with ThreadPoolExecutor(2 * len(devices) if wide else cores()) as pool:
        by_walls, by_points = zip(*pool.map(solve, range(len(corners))), strict=True)

    def joined(found: tuple, along_lanes: Callable) -> list:
        bands = range(0, len(corners), len(starts))
        return [
            np.concatenate([along_lanes(parts[n : n + len(starts)]) for n in bands])
            for parts in zip(*found, strict=True)
        ]

    return joined(by_walls, sum), joined(by_points, np.hstack)


def _traced(
    function: Callable, piece: tuple[int, int], walls: list, points: list, wanted: Any
) -> tuple[list, list]:
    (height, length), (rows, lanes) = piece, wanted.shape
    if piece == wanted.shape:
        return function(walls, points, wanted)
    bands, columns = -(-rows // height), -(-lanes // length)

    def filled(array: Any, *sizes: int, mode: str = "edge") -> Any:
        spare = [(0, -count % size) for count, size in zip(array.shape, sizes, strict=False)]
        return jnp.pad(array, spare + [(0, 0)] * (array.ndim - len(sizes)), mode)

    def cut(array: Any) -> Any:
        return array.reshape(bands, height, columns, length, *array.shape[2:]).swapaxes(1, 2)

    by_walls, by_points = lax.map(
        lambda band: lax.map(lambda part: function(band[0], *part), band[1:]),
        (
            [filled(a, height).reshape(bands, height, *a.shape[1:]) for a in walls],
            [cut(filled(a, *piece)) for a in points],
            cut(filled(wanted, *piece, mode="constant")),
        ),
    )
    size = bands * height, columns * length
    return (
        [a.sum(axis=1).reshape(size[0], *a.shape[3:])[:rows] for a in by_walls],
        [a.swapaxes(1, 2).reshape(*size, *a.shape[4:])[:rows, :lanes] for a in by_points],
    )
