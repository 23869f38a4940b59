"""A table of points, one to a row."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import unknown
from ..readers.header import name_and_unit
from ..readers.table import read_table
from .axes import finite


def read_points(given: Any, names: Sequence[str], folder: Path) -> dict[str, np.ndarray]:
    """The columns of a file, a mapping or a data frame, each under one of `names`."""
    if isinstance(given, str | os.PathLike):
        return _from_file(folder / Path(given).expanduser(), names)
    if not hasattr(given, "keys"):
        raise ValueError(f"points must be a file's path or named columns, got {given!r:.80}.")
    columns = {}
    for name in given:
        if name not in names:
            raise unknown("column of points", str(name), names)
        columns[name] = finite(f"The column {name}", given[name])
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        found = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
        raise ValueError(f"The columns of points must be lists of one length, got {found}.")
    if shapes <= {(0,)}:
        raise ValueError("The table of points is empty. Give it at least one row.")
    return columns


def _from_file(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    def meaning(heading: str) -> str | None:
        if heading in names:
            return heading
        plain = re.sub(r"[-\s]+", "_", name_and_unit(heading)[0].strip())
        matches = [name for name in names if name.lower() == plain]
        return matches[0] if len(matches) == 1 else None

    table = read_table(path, known=lambda heading: meaning(heading) is not None)
    if table.names is None:
        raise ValueError(
            f"{path}: the table of points needs a header that names each of its "
            f"{table.values.shape[1]} columns. Choose from: {', '.join(names)}."
        )
    columns, units = {}, {}
    for index, (heading, column) in enumerate(zip(table.names, table.values.T, strict=True)):
        if index == 0 and not heading and len(table.names) > 1:
            continue  # the row numbers of pandas or R
        if (name := meaning(heading)) is None:
            cause = unknown("column", heading, names)
            raise ValueError(f"{path}: {cause} Rename the column, or remove it.")
        if name in columns:
            raise ValueError(f"{path}: two columns are named {name}. Remove one.")
        columns[name] = np.ascontiguousarray(column, np.float64)
        units[heading] = "" if heading in names else name_and_unit(heading)[1]
    _check_units(path, units)
    return columns


def _check_units(path: Path, units: dict[str, str]) -> None:
    """Nothing is converted, so a heading that calls for a conversion must not pass."""
    for heading, unit in units.items():
        if unit.startswith(("deg", "°")):
            raise ValueError(f"{path}: {heading} is in degrees. Save it in radians.")
    scales = {
        match[0]: heading
        for heading, unit in units.items()
        if (match := re.search(r"[kmgt]?ev|fm", unit))
    }
    if len(scales) > 1:
        raise ValueError(
            f"{path}: {' and '.join(scales.values())} are in different units. Save them in one, "
            "with lengths in its inverse."
        )
