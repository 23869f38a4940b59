"""How a scan is cut into chunks, each computed and stored as a whole."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from ..engine.device import Device
from .definition import Definition

Region = tuple[slice, ...]

# Each is about a second of one core: little to lose, and long enough to hide the cost of writing.
_POINTS, _WALLS, _MODELS, _FILES = 2**18, 2**14, 2**9, 64
_ACCELERATOR = 8  # times as much; more would be too large a message to the writer


@dataclasses.dataclass(frozen=True)
class Grid:
    """Chunks are numbered in the order of their points, and each is a run of points in C order."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // k) for n, k in zip(self.shape, self.chunk, strict=True))

    @property
    def count(self) -> int:
        return math.prod(self.counts)

    def index(self, number: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(number, self.counts)))

    def region(self, number: int) -> Region:
        parts = zip(self.index(number), self.chunk, self.shape, strict=True)
        return tuple(slice(i * k, min((i + 1) * k, n)) for i, k, n in parts)

    def corner(self, number: int) -> np.ndarray:
        """The index of its first point."""
        return np.multiply(self.index(number), self.chunk).astype(int)

    def size(self, number: int) -> int:
        return math.prod(extent(self.region(number)))


def extent(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def cut(
    shape: Sequence[int], points: int, walls: Sequence[int] | None = None, most_walls: int = _WALLS
) -> Grid:
    """Even chunks of at most `points`. `walls` counts the distinct walls along each dimension."""
    chunk, room, wall_room = [1] * len(shape), points, most_walls
    for axis in reversed(range(len(shape))):
        size, distinct = shape[axis], walls[axis] if walls else 1
        longest = max(min(room, wall_room * size // distinct), 1)
        parts = -(-size // longest)
        chunk[axis] = -(-size // parts)
        if parts > 1:
            break
        room, wall_room = room // size, wall_room // distinct
    return Grid(tuple(shape), tuple(chunk))


def plan(definition: Definition, device: Device | None = None) -> Grid:
    """The chunks for a new store, which follow the cost of a point and the kind of device."""
    scale = 1 if (device.platform if device else jax.default_backend()) == "cpu" else _ACCELERATOR
    observable, flavours = definition.observable, definition.walls.flavours or 0
    cost = (observable.cost_of_flavours or 0) * flavours**2 or observable.cost(
        **definition.settings
    )
    cost *= 1 + len(definition.gradients)
    is_read = any(name in definition.walls.options for name in definition.swept)
    walls = []
    for size, along in zip(definition.shape, definition.dimensions.values(), strict=True):
        columns = [axis for name, axis in along.items() if not definition.is_input(name)]
        if columns and is_read and len(along) > 1:  # Rows that name one file share its wall.
            walls.append(len(distinct_rows([column[:] for column in columns])[0]))
        else:
            walls.append(size if columns else 1)
    most = _FILES if is_read else scale * (_MODELS if definition.walls.is_model else _WALLS)
    return cut(definition.shape, definition.chunk or max(scale * _POINTS // cost, 1), walls, most)


def distinct_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct kind, and each row's kind."""
    order = np.lexsort(columns)
    is_new = np.arange(order.size) == 0
    for column in columns:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    kind = np.empty_like(order)
    kind[order] = np.cumsum(is_new) - 1
    return order[is_new], kind
