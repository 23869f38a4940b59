"""Chunks of a scan, packed by wall into the fixed shapes of its program, and unpacked again."""

import collections
import contextlib
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh

from ..batches import fitting
from ..solver import largest_batch
from ..walls.base import Wall
from . import program
from .chunks import Grid, Region, distinct_rows, extent
from .definition import Definition

_WIDTHS = 1, 4, 32, 256, 2048  # few, so that a new scan seldom compiles
_MOST_ROWS = 2048  # on one core at a time

Fields = dict[str, np.ndarray]


class _Rows(NamedTuple):
    values: Fields
    """Of the wall's names, by row."""
    places: np.ndarray
    """Each row's points among those of the chunks. Spare places point past their end."""


class Evaluator:
    """Computes chunks on the given devices. Several threads may call it at once."""

    def __init__(self, definition: Definition, grid: Grid, devices: Sequence[Any]) -> None:
        self._definition, self._grid = definition, grid
        mesh = Mesh(np.array(devices), (program.AXIS,))
        self._recipe = program.Recipe(
            definition.name,
            definition.walls.kind,
            definition.gradients,
            mesh,
            tuple(definition.settings.items()),
        )
        # A device's share depends on the scan and not on the number of devices, so that every way
        # to run a scan does the same arithmetic.
        platform = devices[0].platform
        most = max(largest_batch(platform) // definition.observable.cost, 1)
        walls = int(self._walls(grid.region(0))[0].max()) + 1
        self._points = fitting(grid.size(0) / walls, [*(n for n in _WIDTHS if n < most), most])
        rows = walls * -(-grid.size(0) // (walls * self._points))
        tallest = min(most // self._points, _MOST_ROWS if platform == "cpu" else most)
        self._rows = fitting(rows, [min(n, tallest) for n in (16, 128, 2048, tallest)])
        self._launching = threading.Lock()

    def __call__(self, numbers: Sequence[int]) -> list[Fields]:
        regions = [self._grid.region(number) for number in numbers]
        starts = np.cumsum([0, *map(self._grid.size, numbers)])
        inputs = _joined([self._inputs(region) for region in regions])
        inputs = {name: np.append(a, a.dtype.type(np.nan)) for name, a in inputs.items()}
        results = self._blank((starts[-1] + 1,))
        parts = [self._split(*pair, starts[-1]) for pair in zip(regions, starts, strict=False)]
        rows = _Rows(*(_joined(column) for column in zip(*parts, strict=True)))

        height = self._rows * self._recipe.mesh.size
        for chosen, bases in self._alike(rows):
            for start in range(0, len(chosen), height):
                part = slice(start, start + height)
                self._solve(rows, chosen[part], bases[part], inputs, results)
        return [
            {name: array[start:stop].reshape(extent(region)) for name, array in results.items()}
            for region, start, stop in zip(regions, starts, starts[1:], strict=False)
        ]

    def _blank(self, shape: tuple[int, ...]) -> Fields:
        return {
            name: np.full(shape, np.nan if dtype.kind == "f" else False, dtype)
            for name, dtype in self._definition.variables.items()
        }

    def _walls(self, region: Region) -> tuple[np.ndarray, Fields]:
        """The number of each point's wall, and each wall's values."""
        scan = self._definition
        number, count = np.zeros(extent(region), np.int32), 1
        values = {n: np.array([value]) for n, value in scan.fixed.items() if not scan.is_input(n)}
        for axis, (part, along) in enumerate(zip(region, scan.dimensions.values(), strict=True)):
            columns = {name: along[name][part] for name in along if not scan.is_input(name)}
            if columns:
                firsts, kinds = distinct_rows(list(columns.values()))
                number = number * len(firsts) + _along(axis, kinds, len(region))
                values = {name: np.repeat(old, len(firsts)) for name, old in values.items()}
                values |= {name: np.tile(new[firsts], count) for name, new in columns.items()}
                count *= len(firsts)
        return number.ravel(), values

    def _inputs(self, region: Region) -> Fields:
        scan = self._definition
        values: dict[str, Any] = dict(scan.fixed)
        for axis, (part, along) in enumerate(zip(region, scan.dimensions.values(), strict=True)):
            values |= {name: _along(axis, along[name][part], len(region)) for name in along}
        with np.errstate(over="ignore"):  # too large for float32 is infinite, and flagged
            rounded = {
                name: np.asarray(values[name], scan.precision)
                for name in scan.observable.inputs
                if name in values
            }
        return {name: np.broadcast_to(a, extent(region)).ravel() for name, a in rounded.items()}

    def _split(self, region: Region, start: int, nowhere: int) -> _Rows:
        number, values = self._walls(region)
        order, counts = np.argsort(number, kind="stable"), np.bincount(number)
        heights = -(-counts // self._points)
        first_places = self._points * (np.cumsum(heights) - heights) - (np.cumsum(counts) - counts)
        places = np.full(heights.sum() * self._points, nowhere)
        places[np.arange(order.size) + np.repeat(first_places, counts)] = start + order
        values = {name: np.repeat(column, heights) for name, column in values.items()}
        return _Rows(values, places.reshape(-1, self._points))

    def _alike(self, rows: _Rows) -> list[tuple[np.ndarray, list[Wall | None]]]:
        """Rows whose base walls can be stacked, with those. Tables come in a few lengths."""
        walls = self._definition.walls
        options = {n: column for n, column in rows.values.items() if n not in walls.parameters}
        firsts, kinds = distinct_rows([np.zeros(len(rows.places)), *options.values()])
        groups, bases = collections.defaultdict(list), {}
        for kind, row in enumerate(firsts):
            # If these options make no wall of the file, its points stay NaN.
            with contextlib.suppress(ValueError):
                base = walls.base({name: c[row].item() for name, c in options.items()})
                bases[kind] = base.prepared() if base is not None and not walls.parameters else base
                leaves, structure = jax.tree.flatten(bases[kind])
                groups[structure, tuple(map(np.shape, leaves))].append(kind)
        chosen = (np.flatnonzero(np.isin(kinds, group)) for group in groups.values())
        return [(index, [bases[kind] for kind in kinds[index].tolist()]) for index in chosen]

    def _solve(
        self, rows: _Rows, chosen: np.ndarray, bases: list, inputs: Fields, results: Fields
    ) -> None:
        scan, devices = self._definition, self._recipe.mesh.size
        # Dealt out like cards, so that a short stack still occupies every device.
        dealt = np.arange(self._rows * devices).reshape(-1, devices).T.ravel()
        index = np.where(dealt < len(chosen), dealt, 0)
        places = np.where((dealt == index)[:, None], rows.places[chosen[index]], -1)
        stacked, shared = None, bases[0]
        if not {*scan.swept} <= {*scan.walls.parameters, *scan.observable.inputs}:
            stacked, shared = jax.tree.map(_stacked, *(bases[n] for n in index)), None
        named = (name for name in scan.walls.parameters if name in rows.values)
        stack: list[Any] = [
            stacked,
            {name: rows.values[name][chosen[index]].astype(float) for name in named},
            {name: array[places] for name, array in inputs.items()},
        ]
        # Threads must not each compile it. The call returns as soon as the work is queued.
        with self._launching:
            found = program.solve(
                self._recipe, program.Stack(*stack), shared, dict(scan.tolerances)
            )
        for name, array in jax.device_get(found).items():
            results[name][places] = array


def _joined(parts: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def _along(axis: int, values: np.ndarray, dimensions: int) -> np.ndarray:
    return values.reshape(-1, *[1] * (dimensions - axis - 1))


def _stacked(*leaves: Any) -> Any:
    return np.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0]
