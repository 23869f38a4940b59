"""A scan, once it is understood."""

import dataclasses
import json
import math
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..checks import Domain
from ..observables.verbs import THICKNESS, Verb
from .axes import Values, describe
from .carried import Carried
from .observables import OBSERVABLES
from .walls import Walls

VERSION = 1
"""Of the scan file."""
POINT = "point"
"""The dimension along which the rows of a table lie."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Definition:
    name: str
    """Of the observable."""
    walls: Walls
    dimensions: Mapping[str, Mapping[str, Values]]
    """For each, the names that vary along it. Those that change the wall come first."""
    fixed: Mapping[str, float]
    tolerances: Mapping[str, float]
    settings: Mapping[str, Hashable]
    precision: str
    gradients: tuple[str, ...]
    chunk: int | None
    text: str | None
    """The scan file as written."""
    files: tuple[Path, ...]
    """All that were read."""
    sources: Mapping[str, str]
    """For each name that the table of points gives, the columns that it came from."""
    carried: Mapping[str, Carried]
    """The table's other columns, by their names in the store."""
    gaps: Mapping[int, str]
    """What is wrong with each row of the table that lacks a number."""
    blank_rows: int
    """How many empty rows followed the table's last."""
    has_thickness: bool
    """Whether width·T is stored."""
    has_slope_errors: bool

    @property
    def observable(self) -> Verb:
        return OBSERVABLES[self.name].given([*self.fixed, *self.swept])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(next(iter(along.values())).size for along in self.dimensions.values())

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dimensions, self.shape, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def swept(self) -> dict[str, Values]:
        return {name: axis for along in self.dimensions.values() for name, axis in along.items()}

    @property
    def domains(self) -> dict[str, Domain]:
        inputs = {name: given.domain for name, given in self.observable.inputs.items()}
        return {**self.walls.parameters, **self.walls.options, **inputs}

    @property
    def variables(self) -> dict[str, np.dtype]:
        """What is computed for each point."""
        labels = self.observable.gradient_name, self.observable.error_name
        slopes = [f(name) for name in self.gradients for f in labels[: 1 + self.has_slope_errors]]
        names = *self.observable.columns(self.walls.flavours), *slopes
        return {
            name: np.dtype(bool if name == "converged" else self.precision)
            for name in (*names, *[THICKNESS] * self.has_thickness)
        }

    def with_rows(self, count: int) -> "Definition":
        """With its table cut short, or continued by empty rows, which are bad points."""
        rows, more = self.dimensions[POINT], range(self.sizes[POINT], count)
        rows = {name: np.append(c[:count], [np.nan] * len(more)) for name, c in rows.items()}
        gaps = {**self.gaps, **dict.fromkeys(more, "empty rows at its end")}
        return dataclasses.replace(
            self,
            dimensions={**self.dimensions, POINT: rows},
            carried={
                n: c._replace(cells=[*c.cells[:count], *[""] * len(more)])
                for n, c in self.carried.items()
            },
            gaps={row: cause for row, cause in gaps.items() if row < count},
        )

    def columns_taken(self) -> str:
        """One line on what was understood of the table of points and of the wall's file."""
        parts = [", ".join(f"{name} = {source}" for name, source in self.sources.items())]
        if self.carried:
            parts.append(f"{len(self.carried)} carried along")
        if profiles := self.walls.profiles:
            for how, name in profiles.taken.items():
                place = f"{name} and its like" if profiles.is_axis else Path(name).name
                parts.append(f"in {place}, {how}")
        return "; ".join(filter(None, parts))

    def file_names(self, numbers: np.ndarray | float) -> np.ndarray:
        """For values of `file`. A row that names none has an empty name."""
        names = np.array([*(self.walls.profiles.names if self.walls.profiles else ()), ""], object)
        return names[np.nan_to_num(numbers, nan=-1).astype(int)]

    def is_input(self, name: str) -> bool:
        return name in self.observable.inputs and name not in self.walls.parameters

    def dtype(self, name: str) -> np.dtype:
        """In float32 the inputs are rounded, and the results belong to the rounded values."""
        return np.dtype(self.precision if self.is_input(name) else np.float64)

    def point(self, index: Sequence[int]) -> dict[str, float]:
        """All values at one place in the result."""
        values = dict(self.fixed)
        for i, along in zip(index, self.dimensions.values(), strict=True):
            values |= {name: float(axis[i : i + 1][0]) for name, axis in along.items()}
        return values

    def identity(self) -> dict[str, object]:
        """JSON that is equal for two scans if they ask for the same numbers in the same order."""
        values = {**self.fixed, **{name: describe(axis) for name, axis in self.swept.items()}}
        rows = self.dimensions.get(POINT, {})
        own = {name: value for name, value in values.items() if name not in rows}
        found = {
            "observable": self.name,
            "wall": {**self.walls.identity, **{n: own[n] for n in own if not self.is_input(n)}},
            "inputs": {name: own[name] for name in own if self.is_input(name)},
            "points": {name: values[name] for name in rows},
            "dimensions": list(self.dimensions),
            **self.tolerances,
            **{name: getattr(value, "__dict__", value) for name, value in self.settings.items()},
            "precision": self.precision,
            "gradients": sorted(self.gradients),
        }
        return json.loads(json.dumps(found, default=str))
