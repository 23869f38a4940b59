"""A table of models, cell by cell as it was written. Every row keeps its place, however damaged.

Only the empty rows with which a spreadsheet ends a table are none.
"""

import numbers
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import warn, within
from . import arrays
from .cells import decode_exactly, holds_number, is_comment, split, trimmed
from .grid import Grid, read_grid
from .header import Known, are_units, check_later_headers
from .source import File, fetch
from .table import Table, is_json, read_table

_NO_CONTENT = " \t,;|\"'"


class Records(NamedTuple):
    headings: tuple[str, ...] | None
    columns: list[list[str]]
    places: list[str]
    """Of each row, such as `line 12`."""
    damaged: dict[int, str]
    """Why the cells of these rows cannot be matched with the headings."""
    blank_rows: int = 0
    """How many empty ones followed the last row."""


def read_records(file: File, known: Known, wordy: bool = False) -> Records:
    """`known` says whether a heading is one that the caller expects, which marks the header.

    A `wordy` table need hold no number at all.
    """
    content, lines = fetch(file), []
    if not content.data.startswith(arrays.MAGIC):
        text = decode_exactly(content.data)
        is_lines = (
            "\0" not in text and not is_json(text) and not re.match(r"\s*(\w+\s*=\s*)?\{", text)
        )
        lines = text.split("\n") if is_lines else []
        with within(content.name):
            if grid := read_grid(list(enumerate(lines, 1)), known, headed=True, wordy=wordy):
                return _records(content.name, grid)
    table = read_table(content, known=known, gaps=True)
    _check_none_lost(table, lines, known)
    kept = [i for i in range(table.values.shape[1]) if i not in table.words]
    if table.names and (lost := [table.heading(i) for i in sorted(table.words)]):
        warn(f"{content.name}: only CSV and its kin can carry the words in {lost}.")
    return Records(
        table.names and tuple(table.names[i] for i in kept),
        [list(map(repr, table.values[:, i].tolist())) for i in kept],
        [table.place(row) for row in range(len(table.values))],
        {},
    )


def _check_none_lost(table: Table, lines: Sequence[str], known: Known) -> None:
    """The reader of plain numbers passes over empty rows, and over text above the first row."""
    if not any(map(known, table.names or ())):
        return
    inner = "\n".join(lines).rstrip(_NO_CONTENT + "\n").split("\n")
    empty = [line for line in inner if line.strip() and not line.strip(_NO_CONTENT)]
    above = [line for line in table.preamble[-1:] if not is_comment(line)]
    words = re.findall(r'[^\s,;|"]+', "".join(above))
    if empty or (above and not any(map(known, words)) and not are_units(words)):
        raise ValueError(
            f"{table.path}: the row {(empty or above)[0][:40]!r} has no numbers. For it to keep "
            "its place, save the table as CSV, with a header that holds only the columns' names."
        )


def _records(name: str, grid: Grid) -> Records:
    headings, columns, lines, lengths, separator, comments, _ = grid
    count, rows = len(columns), list(range(len(lines)))
    later = [line for line in sorted([*lines, *comments]) if lines and line > lines[0]]
    check_later_headers(later, headings or ())

    def is_empty(row: int) -> bool:
        return not lines[row][1].strip(_NO_CONTENT)

    def is_remark(row: int) -> bool:
        """Whether a last line is closing text, such as `Done.`"""
        is_prose = lengths.get(row) == 1 if separator else row in lengths
        return is_prose and not holds_number(columns[0][row])

    while rows and not lines[rows[-1]][1].strip(" \t".replace(separator or "\n", "")):
        rows.pop()
    if count == 1 and 2 * sum(map(is_empty, rows)) >= len(rows) - 1 > 1:
        rows = [row for row in rows if lines[row][1].strip()]  # double spacing
    hidden = [place for place, text in comments if _is_like_a_row(text, grid)]
    if lengths.get(0) == 1 and columns[0][0] == str(len(rows) - 1):  # It may be their number.
        last = trimmed([cells[rows[-1]] for cells in columns])
        if len(last) > 1 and holds_number(last[-1]):
            hidden.append(lines[rows.pop(0)][0])
    while count > 1 and rows and is_remark(rows[-1]):
        hidden.append(lines[rows.pop()][0])
    written = len(rows)
    while rows and is_empty(rows[-1]):
        rows.pop()
    if hidden:
        warn(
            f"{name}: {len(hidden)} line{'s' * (len(hidden) > 1)}, from line {min(hidden)} on, "
            "taken as comments and not as rows."
        )
    columns = [[cells[row] for row in rows] for cells in columns]
    # A short row may have lost any cell, unless all that it lacks is a note at the end.
    numeric = [i for i, cells in enumerate(columns, 1) if lengths and any(map(holds_number, cells))]
    least = max(numeric, default=0)
    damaged = {
        index: f"it has {length} cell{'s' * (length != 1)} for {count} headings"
        for index, row in enumerate(rows)
        if not least <= (length := lengths.get(row, count)) <= count
    }
    places = [f"line {lines[row][0]}" for row in rows]
    return Records(headings, columns, places, damaged, written - len(rows))


def _is_like_a_row(comment: str, grid: Grid) -> bool:
    cells = trimmed(split(comment, grid.separator), len(grid.columns))
    return len(cells) == len(grid.columns) > 1 and any(map(holds_number, cells))


def of_frame(given: arrays.Frame) -> Records:
    """Its cells as text, after the levels of an index that says more than the rows' numbers."""
    if not hasattr(given, "keys"):
        raise ValueError(f"points must be a file's path or named columns, got {given!r:.80}.")
    columns = [(str(name), np.asarray(given[name], dtype=object)) for name in given.keys()]  # noqa: SIM118
    shapes = {column.shape for _, column in columns}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        found = ", ".join(f"{name} {column.shape}" for name, column in columns)
        raise ValueError(f"The columns of points must be lists of one length, got {found}.")
    count = shapes.pop()[0] if shapes else 0
    levels = arrays.index_levels(given)
    if any(name or list(level) != list(range(count)) for name, level in levels):
        own = [(name, np.asarray(level, dtype=object)) for name, level in levels]
        # A level that was kept as a column too is there already.
        columns = [
            (name, level)
            for name, level in own
            if not any(name == other and np.array_equal(level, c) for other, c in columns)
        ] + columns
    cells = [list(map(_text, column)) for _, column in columns]
    places = [f"row {n}" for n in range(count)]
    return Records(tuple(name for name, _ in columns), cells, places, {})


def _text(value: object) -> str:
    value = value.item() if isinstance(value, np.number) else value
    is_missing = value is None or (isinstance(value, numbers.Real) and value != value)
    return "" if is_missing or str(value) in ("<NA>", "NaT") else str(value)
