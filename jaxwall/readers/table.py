"""A file of numbers, however it was saved, as named columns that remember their lines."""

import array
import collections
import dataclasses
import os
from collections.abc import Callable, Sequence

import numpy as np

from . import arrays
from .cells import SEPARATORS, decode, is_comment, number, numbered_lines, split
from .header import find_names

LARGEST_FILE = 256 * 2**20

_Line = tuple[int, str]


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows × columns of numbers. None is NaN; some may be infinite.

    Attributes:
        names: the headings as written, or None if the file has no header.
        lines: each row's line in the file, counted from 1; in a NumPy file, its row from 0.
        preamble: the comments, titles and header above the first row.
        interruptions: the lines of text between rows, by the index of the row that follows.
    """

    path: str
    names: tuple[str, ...] | None
    values: np.ndarray
    lines: np.ndarray
    unit: str = "line"
    preamble: tuple[str, ...] = ()
    interruptions: dict[int, _Line] = dataclasses.field(default_factory=dict)

    def place(self, row: int) -> str:
        """`line 12`, for an error."""
        return f"{self.unit} {self.lines[row]}"

    def heading(self, column: int) -> str:
        return self.names[column] if self.names and self.names[column] else f"column {column}"


def read_table(
    path: str | os.PathLike[str],
    *,
    known: Callable[[str], bool] = lambda _: False,
    blocks: bool = False,
) -> Table:
    """Read a text, .npy or .npz file. A fault is a ValueError with the file, line and cause.

    Args:
        path: the file. Its content decides how it is read, not its extension.
        known: whether a heading is one that the caller expects. It tells a header from a title.
        blocks: whether text may stand between rows. The caller then judges `interruptions`.
    """
    name = os.fspath(path)
    with open(os.path.expanduser(name), "rb") as file:
        too_large = os.fstat(file.fileno()).st_size > LARGEST_FILE
        data = b"" if too_large else file.read(LARGEST_FILE + 1)
    try:
        if too_large or len(data) > LARGEST_FILE:
            raise ValueError(f"the file is over {LARGEST_FILE // 2**20} MiB. Save fewer rows.")
        if data.startswith(arrays.MAGIC):
            names, values = arrays.read_arrays(data, LARGEST_FILE)
            table = Table(name, names, values, np.arange(len(values)), unit="row")
        else:
            table = _read_text(name, decode(data), known)
        if (missing := np.isnan(table.values)).any():
            row, column = np.argwhere(missing)[0]
            raise ValueError(f"{table.place(row)}: {table.heading(column)} is NaN. Mend that row.")
        if table.interruptions and not blocks:
            raise stray_text(next(iter(table.interruptions.values())))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return table


def stray_text(line: _Line) -> ValueError:
    return ValueError(
        f"line {line[0]}: text among the data: {line[1][:60]!r}. Mend the row, or start it with #."
    )


def _read_text(path: str, text: str, known: Callable[[str], bool]) -> Table:
    if "\0" in text[:4096]:
        raise ValueError("this is neither text nor a NumPy file. Save the table as CSV.")
    lines = list(numbered_lines(text))
    if not lines:
        raise ValueError("the file is empty.")
    body = [line for line in lines if not is_comment(line[1])]
    separator, count, indent = _layout(body)
    values, numbers = array.array("d"), array.array("q")
    interruptions: dict[int, _Line] = {}
    above: list[_Line] = []
    text_lines: list[_Line] = []
    marks: dict[str, int] = {}
    for line in body:
        cells = _cells(line[1], separator, indent)
        row = _numbers(cells)
        if len(cells) != count or None in row:
            text_lines.append(line)
            continue
        if not numbers:
            above = text_lines
        elif text_lines:
            _check_text(text_lines, separator, count, indent)
            if strays := [t for t in text_lines if t[1] not in [a[1] for a in above[-3:]]]:
                interruptions[len(numbers)] = strays[0]
        text_lines = []
        values.extend(row)  # pyright: ignore[reportArgumentType]
        numbers.append(line[0])
        joined = "".join(cells)
        for mark in ".,":
            if mark in joined:
                marks.setdefault(mark, line[0])
    # Above a header or title anything may stand. Just above the data, only their number.
    if above and above[-1][1] not in (f"{len(numbers)}", f"{len(numbers)} {count}"):
        _check_text(above[-1:], separator, count, indent)
    _check_text(text_lines, separator, count, indent)
    if len(marks) == 2:
        raise ValueError(
            f"line {marks[',']} has a comma within a number and line {marks['.']} a point, so one "
            "of them may mark thousands. Save the numbers without thousands separators."
        )
    table = np.array(values).reshape(-1, count)
    before = lines[: lines.index(body[len(above)])]
    heads = [text.removeprefix((separator or "") * indent) for _, text in before[-200:]]
    names = find_names(heads, separator, count, known)
    if names is None and count > 1 and (np.diff(table[:, 0]) == 1).all():
        # R writes row numbers with no heading.
        names = (rest := find_names(heads, separator, count - 1, known)) and ("", *rest)
    return Table(
        path, names, table, np.array(numbers), preamble=tuple(heads), interruptions=interruptions
    )


def _layout(body: Sequence[_Line]) -> tuple[str | None, int, int]:
    """The separator, the number of columns and of empty ones before them, that suit most lines."""
    sample = body[:: len(body) // 200 + 1]
    votes: collections.Counter[tuple[str | None, int, int]] = collections.Counter()
    for separator in SEPARATORS:
        for _, line in sample:
            cells = split(line, separator)
            indent = next((index for index, cell in enumerate(cells) if cell), 0)
            if cells and None not in _numbers(cells[indent:]):
                votes[separator, len(cells) - indent, indent] += 1
    if votes:
        # Among equals the widest wins: `1,5` is two cells, and a short row is the faulty one.
        return max(votes, key=lambda layout: (votes[layout], layout[1]))
    for line in reversed(sample):
        cells = max((split(line[1], separator) for separator in SEPARATORS), key=_count_numbers)
        if _count_numbers(cells):
            word = cells[_numbers(cells).index(None)]
            raise ValueError(f"no row holds only numbers: line {line[0]} has {word[:40]!r}.")
    raise ValueError("the file has no rows of numbers.")


def _check_text(lines: Sequence[_Line], separator: str | None, count: int, indent: int) -> None:
    """Raise if one of these lines, none of them a good row, looks like a damaged one."""
    for index, line in lines:
        cells = _cells(line, separator, indent)
        row = _numbers(cells)
        found = _count_numbers(cells)
        if found and found == len(cells):
            kind = "short" if found < count else "long"
            raise ValueError(
                f"line {index}: a {kind} row, of {found} numbers where the others have {count}."
            )
        begins_as_row = bool(found) and row[0] is not None and len(cells) <= count + found
        labelled = any(cell.endswith((":", "=")) for cell in cells)
        mostly_numbers = 2 * found >= len(cells) == count or found >= max(count, len(cells) - 1)
        if begins_as_row or (mostly_numbers and not labelled):
            word = cells[row.index(None)]
            cause = f"{word[:40]!r} is not a number" if word else "a cell is empty"
            raise ValueError(f"line {index}: {cause}. Mend the row, or start it with #.")
        if any(len(c := split(line, other)) == count == _count_numbers(c) for other in SEPARATORS):
            raise ValueError(f"line {index}: its separator differs from that of the other rows.")


def _cells(line: str, separator: str | None, indent: int) -> list[str]:
    cells = split(line, separator)
    return cells[indent:] if indent and not any(cells[:indent]) else cells


def _numbers(cells: Sequence[str]) -> list[float | None]:
    return list(map(number, cells))


def _count_numbers(cells: Sequence[str]) -> int:
    return len(cells) - _numbers(cells).count(None)
