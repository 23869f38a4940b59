"""The numbers in a grid of cells, among titles, closing text and columns of words."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .cells import SEPARATORS, Line, bare_cells, check_marks, complex_value, holds_number, number
from .grid import Grid
from .header import Known


class Rows(NamedTuple):
    columns: list[np.ndarray]
    """Real or complex; or empty strings, for a column of words."""
    names: tuple[str, ...] | None
    labels: list[str]
    """The cells of the first column."""
    lines: list[Line]
    interruptions: dict[int, Line]
    """The first line of text between two rows, by the index of the row that follows."""


def numeric_rows(grid: Grid, known: Known) -> Rows:
    """A line that is no whole row is text, unless it looks like a damaged row: that is refused."""
    values, present = zip(*map(_numbers, grid.columns), strict=True)
    present, count = np.array(present), len(values)
    tally = present.sum(axis=1)
    numeric = [i for i in range(count) if i in grid.numeric or 2 * tally[i] > tally.max()]
    # Gaps in a column do no harm if its heading says that nobody wants it.
    needed = [i for i in numeric if not grid.names or known(grid.names[i])]
    if grid.names and known(grid.names[-1]) and not any(grid.columns[-1]):
        numeric, needed = [*numeric, count - 1], [*needed, count - 1]
    lengths = np.full(len(grid.lines), count)
    lengths[list(grid.lengths)] = list(grid.lengths.values())
    is_row = 2 * present[numeric].sum(axis=0) > len(numeric)
    is_row = present[needed].all(axis=0) & (is_row | (bool(needed) & (lengths == count)))
    is_row &= (lengths <= count) | (count - 1 not in numeric)  # Closing words may hold blanks.
    is_row &= (lengths > numeric[-1]) | (grid.separator is not None)
    rows = np.flatnonzero(is_row)
    lines = list(itertools.compress(grid.lines, is_row.tolist()))

    interruptions: dict[int, Line] = {}
    first = int(rows[0]) if rows.size else 0
    titles = [text for _, text in grid.lines[max(first - 3, 0) : first]]
    # Above a title anything may stand. Just above the data, only their number.
    start = first - bool(first and titles[-1] not in (f"{rows.size}", f"{rows.size} {count}"))
    for index in (np.flatnonzero(~is_row[start:]) + start).tolist():
        _refuse_damage(line := grid.lines[index], grid.separator, count, numeric)
        if 0 < (row := int(rows.searchsorted(index))) < rows.size and line[1] not in titles:
            interruptions.setdefault(row, line)
    if not lines:
        raise ValueError("the file has no rows of numbers.")
    whole = [i for i in numeric if present[i, rows].all()]
    cells = [list(itertools.compress(column, is_row.tolist())) for column in grid.columns]
    check_marks((cells[i] for i in whole), lambda row: f"line {lines[row][0]}")
    # A spreadsheet may begin with empty columns.
    indent = next(i for i in range(count) if any(cells[i]) or (grid.names and grid.names[i]))
    columns = [values[i][rows] if i in whole else np.full(rows.size, "") for i in range(count)]
    names = grid.names and grid.names[indent:]
    return Rows(columns[indent:], names, cells[indent], lines, interruptions)


def _numbers(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which cells hold one."""
    try:
        if "_" not in "".join(cells):  # Python would read 1_000.
            return np.array(list(map(float, cells))), np.ones(len(cells), bool)
    except ValueError:
        pass
    plain = zip(cells, map(number, cells), strict=True)
    found = [complex_value(cell) if value is None else value for cell, value in plain]
    present = np.array([value is not None for value in found])
    return np.array([np.nan if value is None else value for value in found]), present


def _refuse_damage(line: Line, separator: str | None, count: int, numeric: Sequence[int]) -> None:
    place, text = line
    cells = bare_cells(text, separator)
    cells = cells if count - 1 in numeric else cells[:count]
    words = [index for index, cell in enumerate(cells) if not holds_number(cell)]
    faulty = [cells[index].strip() for index in words if index in numeric or index >= count]
    found, first = len(cells) - len(words), numeric[0]
    begins_as_row = first not in words and first < len(cells) <= count + found
    is_numeric = found >= len(faulty) and len(numeric) <= min(len(cells), 2 * found)
    if any(cell.strip().endswith((":", "=")) for cell in cells):  # a setting, such as `T = 100`
        is_damaged = begins_as_row and not any(cells[:first])
    else:
        is_damaged = begins_as_row or is_numeric or not words
    if found and is_damaged and not faulty:
        kind = "short" if len(cells) < count else "long"
        raise ValueError(f"line {place}: a {kind} row, of {len(cells)} cells for {count} columns.")
    if found and is_damaged:
        cause = f"{faulty[0][:40]!r} is not a number" if faulty[0] else "a cell is empty"
        raise ValueError(f"line {place}: {cause}. Mend the row, or start it with #.")
    for cells in (bare_cells(text, other) for other in SEPARATORS):
        if len(cells) == count and all(map(holds_number, cells)):
            raise ValueError(f"line {place}: its separator differs from that of the other rows.")
