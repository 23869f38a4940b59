"""A file of numbers, however it was saved, as named columns that remember their lines."""

import dataclasses
import itertools
import re
from typing import TypeGuard

import numpy as np

from ..checks import within
from . import arrays, source
from .cells import Line, decode, numbered_lines
from .grid import read_grid
from .header import Known, Shape, check_later_headers, find_header
from .rows import numeric_rows

Source = source.File | source.Content | arrays.Frame | np.ndarray
"""A path, an open file, named columns or a data frame."""


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows × columns of numbers. None is NaN; some may be infinite.

    Attributes:
        names: the headings as written, or None if the file has no header.
        lines: each row's line in the file, counted from 1; in a NumPy file, its row from 0.
        preamble: the comments, titles and header above the first row.
        interruptions: the lines of text between rows, by the index of the row that follows.
        words: the columns that hold text, which keep their places with values of 0.
    """

    path: str
    names: tuple[str, ...] | None
    values: np.ndarray
    lines: np.ndarray
    unit: str = "line"
    preamble: tuple[str, ...] = ()
    interruptions: dict[int, Line] = dataclasses.field(default_factory=dict)
    words: frozenset[int] = frozenset()

    def place(self, row: int) -> str:
        """`line 12`, for an error."""
        return f"{self.unit} {self.lines[row]}"

    def heading(self, column: int) -> str:
        return self.names[column] if self.names and self.names[column] else f"column {column}"


def read_table(
    given: Source,
    *,
    known: Known = lambda _: False,
    blocks: bool = False,
    gaps: bool = False,
) -> Table:
    """Read text, JSON, NumPy's files or columns. A fault is a ValueError with its place and cause.

    Args:
        given: a file's content decides how it is read, not its extension.
        known: whether a heading is one that the caller expects. It tells a header from a title.
        blocks: whether text may stand between rows. The caller then judges `interruptions`.
        gaps: whether the caller deals with NaN.
    """
    content = given if is_in_memory(given) else source.fetch(given)
    name = content.name if isinstance(content, source.Content) else "the table"
    with within(name):
        if isinstance(content, source.Content):
            table = _read_content(content, known)
        elif isinstance(content, np.ndarray):
            table = _of_columns(name, arrays.gather([("arr_0", content)]))
        else:
            table = _of_columns(name, arrays.read_mapping(content))
        if not gaps:
            table = _without_gaps(table, known)
        if table.interruptions and not blocks:
            raise stray_text(next(iter(table.interruptions.values())))
    return table


def is_in_memory(given: Source) -> TypeGuard[arrays.Frame | np.ndarray]:
    return hasattr(given, "keys") or isinstance(given, np.ndarray)


def is_json(text: str) -> bool:
    """Mathematica's `{"z", "h"}` is not."""
    return bool(re.match(r'\s*(?:(?:\[\s*)?\{\s*"[^"]*"\s*:|\[\s*\[[^][]*,)', text[:4096]))


def _read_content(content: source.Content, known: Known) -> Table:
    name, data = content
    if data.startswith(arrays.MAGIC):
        return _of_columns(name, arrays.read_arrays(data, source.LARGEST_FILE))
    if "\0" in (text := decode(data))[:4096]:
        raise ValueError("this is neither text nor a NumPy file. Save the table as CSV.")
    if is_json(text):
        return _of_columns(name, arrays.read_json(text))
    if not (lines := list(numbered_lines(text))):
        raise ValueError("the file is empty.")
    return _read_lines(name, lines, known)


def _read_lines(name: str, lines: list[Line], known: Known) -> Table:
    if (grid := read_grid(lines, known)) is None:
        raise ValueError("the file has no rows of numbers.")
    columns, names, labels, rows, interruptions = numeric_rows(grid, known)
    first = rows[0][0], rows[0][1].partition("\n")[0]
    above = list(itertools.takewhile(lambda line: line != first, lines))[-200:]
    places, unit = np.array([place for place, _ in rows]), "line"
    is_named = columns[0].dtype.kind == "U"
    if not any(map(bool if is_named else known, names or ())) and (turned := _turned(columns)):
        if is_named:  # Each quantity follows its name.
            names = tuple(cell.strip(" '").rstrip(":=") for cell in labels)
        else:
            count = len(turned)
            header = find_header(above, Shape(None, tuple(range(count)), count, count), known)
            names = header.names if header and len(header.names) == count else None
        columns, places, unit = turned, np.arange(1, len(turned[0]) + 1), "entry"
    elif names:
        check_later_headers((line for line in lines if line[0] > rows[0][0]), names)
    headings = names or [f"arr_{index}" for index in range(len(columns))]
    names, values, words = arrays.join(zip(headings, columns, strict=True))
    preamble = tuple(text for _, text in above)
    return Table(name, names, values, places, unit, preamble, interruptions, words)


def _of_columns(name: str, columns: arrays.Columns) -> Table:
    names, values, words = columns
    return Table(name, names, values, np.arange(len(values)), unit="row", words=words)


def _turned(columns: list[np.ndarray]) -> list[np.ndarray] | None:
    """The rows, if each is one quantity. They then have names, or one of them is in order."""
    rows, count = len(columns[0]), len(columns)
    numeric = np.array([column for column in columns if column.dtype.kind != "U"]).T
    if columns[0].dtype.kind == "U":
        return list(numeric) if 1 < rows < count else None
    if not (1 < rows < 5 <= count or 1 < 4 * rows <= count) or numeric.shape[1] < count:
        return None
    after, before = np.real(numeric[:, 1:]), np.real(numeric[:, :-1])
    is_ordered = (after >= before).all(axis=1) | (after <= before).all(axis=1)
    return list(numeric) if is_ordered.any() else None


def _without_gaps(table: Table, known: Known) -> Table:
    """NaN is refused, but in a column whose heading says that nobody wants it."""
    missing = np.isnan(table.values)
    names = table.names if table.names and any(map(known, table.names)) else ()
    spare = {i for i, name in enumerate(names) if not known(name) and missing[:, i].any()}
    missing[:, list(spare)] = False
    if missing.any():
        row, column = np.argwhere(missing)[0]
        raise ValueError(f"{table.place(row)}: {table.heading(column)} is NaN. Mend that row.")
    return dataclasses.replace(table, words=table.words | spare)


def stray_text(line: Line) -> ValueError:
    return ValueError(
        f"line {line[0]}: text among the data: {line[1][:60]!r}. Mend the row, or start it with #."
    )
