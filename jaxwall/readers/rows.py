"""Lines of text that hold real numbers, among titles, a header and comments."""

import array
import collections
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .cells import SEPARATORS, is_comment, number, split
from .header import find_names

_Line = tuple[int, str]


class Rows(NamedTuple):
    """The fields of a `Table`."""

    names: tuple[str, ...] | None
    values: np.ndarray
    lines: np.ndarray
    preamble: tuple[str, ...]
    interruptions: dict[int, _Line]


def read_rows(lines: list[_Line], known: Callable[[str], bool]) -> Rows:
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
    if names is None and count > 1 and (np.diff(table[:, 0]) == 1).all() and table[0, 0] % 1 == 0:
        # R writes row numbers with no heading.
        names = (rest := find_names(heads, separator, count - 1, known)) and ("", *rest)
    return Rows(names, table, np.array(numbers), tuple(heads), interruptions)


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
