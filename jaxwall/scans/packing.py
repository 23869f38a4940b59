"""Chunks of a scan, packed by wall into the fixed shapes of its program, and unpacked again."""

import collections
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh

from ..solver.device import layout
from ..walls.base import Wall
from . import program
from .chunks import Grid, Region, distinct_rows, extent
from .definition import Definition

_MOST_SLOTS = 64  # on one device at a time

Fields = dict[str, np.ndarray]


class _Slot(NamedTuple):
    base: Wall | None
    values: dict[str, float]
    """Of the wall's names."""
    inputs: Fields
    results: Fields
    """This and `inputs` are the whole chunk's, flat."""
    places: np.ndarray
    """The slot's points within them."""


class Evaluator:
    """Computes chunks on the given devices. Several threads may call it at once."""

    def __init__(self, definition: Definition, grid: Grid, devices: Sequence[Any]) -> None:
        self._definition, self._grid = definition, grid
        mesh = Mesh(np.array(devices), (program.AXIS,))
        self._recipe = program.Recipe(
            definition.name,
            definition.family.kind,
            definition.gradients,
            mesh,
            tuple(definition.settings.items()),
        )
        # A slot's size depends on the scan and not on the number of devices, so that every way to
        # run a scan does the same arithmetic.
        cost = definition.observable.cost
        per_wall = grid.size(0) // len(self._walls(grid.region(0))[1])
        batch, largest = (layout(n, devices[0]).batch for n in (per_wall * cost, 2**62))
        self._points = batch // cost
        self._slots = min(largest // batch, _MOST_SLOTS) * len(devices)
        self._launching = threading.Lock()

    def __call__(self, numbers: Sequence[int]) -> list[Fields]:
        regions = [self._grid.region(number) for number in numbers]
        results = [self._blank(extent(region)) for region in regions]
        # Readings of one file can differ in their number of rows, and then cannot be stacked.
        alike = collections.defaultdict(list)
        for region, fields in zip(regions, results, strict=True):
            for slot in self._split(region, fields):
                alike[tuple(map(np.shape, jax.tree.leaves(slot.base)))].append(slot)
        for slots in alike.values():
            for start in range(0, len(slots), self._slots):
                self._solve(slots[start : start + self._slots])
        return results

    def _blank(self, shape: tuple[int, ...]) -> Fields:
        return {
            name: np.full(shape, np.nan if dtype.kind == "f" else False, dtype)
            for name, dtype in self._definition.variables.items()
        }

    def _walls(self, region: Region) -> tuple[np.ndarray, list[dict[str, float]]]:
        """The number of each point's wall, and each wall's values."""
        scan = self._definition
        number = np.zeros(extent(region), np.int32)
        walls = [{name: value for name, value in scan.fixed.items() if not scan.is_input(name)}]
        for axis, (part, along) in enumerate(zip(region, scan.dimensions.values(), strict=True)):
            columns = {name: along[name][part] for name in along if not scan.is_input(name)}
            if columns:
                firsts, kinds = distinct_rows(list(columns.values()))
                number = number * len(firsts) + _along(axis, kinds, len(region))
                rows = [{name: float(c[row]) for name, c in columns.items()} for row in firsts]
                walls = [wall | row for wall in walls for row in rows]
        return number.ravel(), walls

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

    def _split(self, region: Region, fields: Fields) -> list[_Slot]:
        number, walls = self._walls(region)
        inputs, flat = self._inputs(region), {name: a.reshape(-1) for name, a in fields.items()}
        groups = np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1])
        slots = []
        for values, places in zip(walls, groups, strict=True):
            try:
                base = self._definition.family.base(values)
            except ValueError:
                continue  # These options make no wall of the file, so its points stay NaN.
            for start in range(0, places.size, self._points):
                slots.append(
                    _Slot(base, values, inputs, flat, places[start : start + self._points])
                )
        return slots

    def _solve(self, slots: list[_Slot]) -> None:
        scan, count = self._definition, self._slots
        # Dealt out like cards, so that a short stack still occupies every device.
        rows = np.arange(count).reshape(self._recipe.mesh.size, -1).T.ravel()[: len(slots)]
        stack = [slots[0]] * count
        inputs = {
            n: np.full((count, self._points), np.nan, scan.precision) for n in slots[0].inputs
        }
        for row, slot in zip(rows, slots, strict=True):
            stack[row] = slot
            for name, array in inputs.items():
                array[row, : slot.places.size] = slot.inputs[name][slot.places]
        packed: list[Any] = [
            np.isin(np.arange(count), rows),
            jax.tree.map(_stacked, *(slot.base for slot in stack)),
            {
                name: np.array([slot.values[name] for slot in stack])
                for name in scan.family.parameters
                if name in slots[0].values
            },
            inputs,
            {name: np.full(count, value) for name, value in scan.tolerances.items()},
        ]
        # Threads must not each compile it. The call returns as soon as the work is queued.
        with self._launching:
            found = program.solve(self._recipe, program.Slots(*packed))
        for name, array in jax.device_get(found).items():
            for row, slot in zip(rows, slots, strict=True):
                slot.results[name][slot.places] = array[row, : slot.places.size]


def _along(axis: int, values: np.ndarray, dimensions: int) -> np.ndarray:
    return values.reshape(-1, *[1] * (dimensions - axis - 1))


def _stacked(*leaves: Any) -> Any:
    return np.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0]
