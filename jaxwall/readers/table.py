"""A file of numbers, however it was saved, as named columns that remember their lines."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from . import arrays, source
from .cells import decode, numbered_lines
from .header import check_later_headers, find_names
from .mixed import read_mixed
from .rows import read_rows

Source = Any
"""A path, an open file, named columns or a data frame."""

_Line = tuple[int, str]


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
    interruptions: dict[int, _Line] = dataclasses.field(default_factory=dict)
    words: frozenset[int] = frozenset()

    def place(self, row: int) -> str:
        """`line 12`, for an error."""
        return f"{self.unit} {self.lines[row]}"

    def heading(self, column: int) -> str:
        return self.names[column] if self.names and self.names[column] else f"column {column}"


def read_table(
    given: Source,
    *,
    known: Callable[[str], bool] = lambda _: False,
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
    content = None if is_in_memory(given) else source.fetch(given)
    name = content.name if content else "the table"
    try:
        if content:
            table = _read_content(content, known)
        elif isinstance(given, np.ndarray):
            table = _of_columns(name, arrays.gather([("arr_0", given)]))
        else:
            table = _of_columns(name, arrays.read_mapping(given))
        if not gaps:
            table = _without_gaps(table, known)
        if table.interruptions and not blocks:
            raise stray_text(next(iter(table.interruptions.values())))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return table


def is_in_memory(given: Source) -> bool:
    return hasattr(given, "keys") or isinstance(given, np.ndarray)


def is_json(text: str) -> bool:
    """Mathematica's `{"z", "h"}` is not."""
    return bool(re.match(r'\s*(?:(?:\[\s*)?\{\s*"[^"]*"\s*:|\[\s*\[[^][]*,)', text[:4096]))


def _read_content(content: source.Content, known: Callable[[str], bool]) -> Table:
    name, data = content
    if data.startswith(arrays.MAGIC):
        return _of_columns(name, arrays.read_arrays(data, source.LARGEST_FILE))
    if "\0" in (text := decode(data))[:4096]:
        raise ValueError("this is neither text nor a NumPy file. Save the table as CSV.")
    if is_json(text):
        return _of_columns(name, arrays.read_json(text))
    if not (lines := list(numbered_lines(text))):
        raise ValueError("the file is empty.")
    table = _read_lines(name, lines, known)
    if table.names and table.unit == "line":
        check_later_headers((line for line in lines if line[0] > table.lines[0]), table.names)
    return table


def _read_lines(name: str, lines: list[_Line], known: Callable[[str], bool]) -> Table:
    try:
        return _upright(Table(name, **read_rows(lines, known)._asdict()), known)
    except ValueError:
        if (mixed := read_mixed(lines, known)) is None:
            raise
    numeric = [column for column in mixed.columns if column is not None]
    if mixed.names is None and len(numeric) == len(mixed.columns) > 2 * len(mixed.lines) + 4:
        names = find_names(mixed.preamble, None, len(mixed.lines), known)
        mixed = mixed._replace(names=names, columns=list(np.array(numeric).T), lines=np.zeros(0))
    blank = np.full(len(numeric[0]), "")
    table = _of_columns(
        name,
        arrays.gather(
            (mixed.names[i] if mixed.names else f"arr_{i}", blank if column is None else column)
            for i, column in enumerate(mixed.columns)
        ),
    )
    places = {"lines": mixed.lines, "unit": "line"} if mixed.lines.size else {}
    return dataclasses.replace(table, preamble=mixed.preamble, **places)


def _of_columns(name: str, columns: arrays.Columns) -> Table:
    names, values, words = columns
    return Table(name, names, values, np.arange(len(values)), unit="row", words=words)


def _upright(table: Table, known: Callable[[str], bool]) -> Table:
    """The table turned, if it has one quantity to a line. One of them must then be in order."""
    rows, count = table.values.shape
    is_wide = 1 < rows < 5 <= count or 1 < 4 * rows <= count
    if not is_wide or (table.names and any(map(known, table.names))):
        return table
    rising, falling = (
        f(table.values[:, 1:], table.values[:, :-1]) for f in (np.greater_equal, np.less_equal)
    )
    if not (rising.all(axis=1) | falling.all(axis=1)).any():
        return table
    names = find_names(table.preamble, None, rows, known)
    turned = {"values": table.values.T, "lines": np.arange(1, count + 1), "unit": "entry"}
    return dataclasses.replace(table, names=names, **turned)


def _without_gaps(table: Table, known: Callable[[str], bool]) -> Table:
    """NaN is refused, but in a column whose heading says that nobody wants it."""
    missing = np.isnan(table.values)
    names = table.names if table.names and any(map(known, table.names)) else ()
    spare = {i for i, name in enumerate(names) if not known(name) and missing[:, i].any()}
    missing[:, list(spare)] = False
    if missing.any():
        row, column = np.argwhere(missing)[0]
        raise ValueError(f"{table.place(row)}: {table.heading(column)} is NaN. Mend that row.")
    return dataclasses.replace(table, words=table.words | spare)


def stray_text(line: _Line) -> ValueError:
    return ValueError(
        f"line {line[0]}: text among the data: {line[1][:60]!r}. Mend the row, or start it with #."
    )
