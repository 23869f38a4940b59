"""The columns of a table that a scan does not use, on their way to the store and the exports."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..readers.cells import number

_WHOLE = re.compile(r"-?(0|[1-9]\d{0,17})")
_CODE = re.compile(r"\+\d+|0\d+|-?\d{16,}")  # digits that a float would not give back


class Carried(NamedTuple):
    heading: str
    """As in the table, unless the scan has a name like it."""
    cells: Sequence[str]

    def values(self) -> np.ndarray:
        """Numbers or flags if all cells are, with NaN for an empty one. Else text."""
        cells = [cell.strip() for cell in self.cells]
        if all(map(_WHOLE.fullmatch, cells)):
            return np.array(list(map(int, cells)), np.int64)
        if {cell.lower() for cell in cells} <= {"true", "false"}:
            return np.array([cell.lower() == "true" for cell in cells])
        numbers = [number(cell) if cell else np.nan for cell in cells]
        # 1,234 may be a thousand or one, and a scan has no need to decide.
        is_open = any(_CODE.fullmatch(c) or re.fullmatch(r"-?\d{1,3},\d{3}", c) for c in cells)
        if None in numbers or is_open:
            return np.array(self.cells, dtype=object)
        return np.array(numbers, np.float64)


def name_columns(
    columns: Iterable[tuple[str, Sequence[str]]], taken: Iterable[str]
) -> dict[str, Carried]:
    """Each under a name that Zarr, netCDF and any file system accept, and that is not `taken`."""
    used, found = {name.lower() for name in taken}, {}
    for heading, cells in columns:
        stem = re.sub(r"[^\w()+-]+", "_", heading)[:60].lstrip("_()+-").rstrip("_") or "column"
        name, count = stem, 0
        while name.lower() in used:
            count += 1
            name = f"{stem}_table{count if count > 1 else ''}"
        used.add(name.lower())
        found[name] = Carried(heading + name.removeprefix(stem), cells)
    return found


def digest(columns: Mapping[str, Carried]) -> str:
    """Equal for two tables that carry the same values, in whatever notation."""
    content = {name: column.values().tolist() for name, column in columns.items()}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
