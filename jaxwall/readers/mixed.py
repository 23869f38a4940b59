"""Text tables whose cells are not all real numbers: columns of words, and complex cells."""

import collections
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .cells import is_comment, number, split
from .header import find_names

_SIZE = r"(?:\d+\.?\d*|\.\d+)(?:`+[\d.]*)?(?:(?:[ed]|\*\^)[+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_SIZE})(?=[+-]))?\+?([+-]?{_SIZE})\*?(?:i|j|im)\)?", re.I)
_SPACED = re.compile(rf"(?<=[\d.]) ([+-]) ({_SIZE}) ?\*? ?(?:i|j|im)\b", re.I)  # 1. + 2.*I
_PAIR = re.compile(rf"\(\s*([+-]?{_SIZE})\s*,\s*([+-]?{_SIZE})\s*\)", re.I)  # Fortran and C++

_Line = tuple[int, str]
_Row = list[complex | float | None]


class Mixed(NamedTuple):
    names: tuple[str, ...] | None
    columns: list[np.ndarray | None]
    """None for a column of words."""
    lines: np.ndarray
    preamble: tuple[str, ...]


def read_mixed(lines: Sequence[_Line], known: Callable[[str], bool]) -> Mixed | None:
    """The table, or None if words and complex cells are not what is unusual about it."""
    body = [(n, _joined(text)) for n, text in _whole(lines) if not is_comment(text)]
    # A number within a quoted remark must not count for a separator.
    sample = [
        re.sub(r'"[^"]*[^\d\s"eE.,+-][^"]*"', "words", text)
        for _, text in body[:: len(body) // 50 + 1]
    ]
    separator = max(
        (";", ",", "|", "\t", None),
        key=lambda mark: sum(_value(c) is not None for text in sample for c in split(text, mark)),
    )
    cells = [split(text, separator) for _, text in body]
    rows = [list(map(_value, row)) for row in cells]
    filled = [[i for i, value in enumerate(row) if value is not None] for row in rows]
    votes = collections.Counter(i for row in filled if len(row) > 1 for i in row)
    numeric = sorted(i for i, count in votes.items() if 2 * count > max(votes.values()))
    # A title may hold a number too, but not in half of the table's places.
    data = [n for n, row in enumerate(filled) if 2 * len(set(row) & set(numeric)) >= len(numeric)]
    if len(numeric) < 2 or len(data) < 2:
        return None
    span = range(data[0], data[-1] + 1)
    heads = tuple(text for n, text in lines if n < body[span[0]][0])[-200:]
    widest = max(len(cells[n]) for n in span)
    counts = range(widest + 3, numeric[-1], -1)
    found = [names for count in counts if (names := find_names(heads, separator, count, known))]
    names = max(found, key=lambda names: sum(map(known, names)), default=None)
    count = (
        len(names) if names else min(widest, max(numeric[-1] + 2, min(len(cells[n]) for n in span)))
    )
    worded = [
        i
        for i in range(widest)
        if i not in numeric and any(len(cells[n]) > i and rows[n][i] is None for n in span)
    ]
    # Gaps in a column do no harm if its heading says that nobody wants it.
    spare = [i for i in numeric if names and not known(names[i])]
    needed = [i for i in numeric if i not in spare or all(i in filled[n] for n in span)]
    is_complex = any(isinstance(value, complex) for n in span for value in rows[n])
    has_words = any(2 * sum(len(cells[n]) > i for n in span) > len(span) for i in worded)
    if not (is_complex or has_words or (names and len(needed) < count)):
        return None
    for n in span:
        if len(cells[n]) > count and count - 1 not in worded:
            raise ValueError(f"line {body[n][0]}: a long row, where the others have {count} cells.")
        if separator is None and len(cells[n]) <= numeric[-1]:
            raise ValueError(
                f"line {body[n][0]}: a short row, where the others have {count} cells."
            )
        if bad := [i for i in needed if i not in filled[n]]:
            word = "".join(cells[n][bad[0] : bad[0] + 1])
            cause = f"{word[:40]!r} is not a number" if word else "a cell is empty"
            raise ValueError(f"line {body[n][0]}: {cause}. Mend the row, or start it with #.")
    # A line that is next to the rows, and begins like them, is one.
    for n in (*range(span.start)[-1:], *range(span.stop, len(rows))):
        if rows[n][:1] != [None] and 0 in needed and rows[n] and rows[n] != [len(span)]:
            raise ValueError(
                f"line {body[n][0]}: a short row, where the others have {count} cells."
            )
    marks = {mark for n in span for i in needed for mark in ".," if mark in cells[n][i]}
    if len(marks) == 2:
        raise ValueError("some numbers have a comma and others a point. Use no thousands marks.")
    columns = [np.array([rows[n][i] for n in span]) if i in needed else None for i in range(count)]
    if names is None and columns[0] is None and len(span) < count:
        # One quantity to a line, each after its name.
        quantities = np.array([column for column in columns if column is not None]).T
        labels = tuple(cells[n][0].rstrip(":=") for n in span)
        return Mixed(labels, list(quantities), np.zeros(0), heads)
    return Mixed(names, columns, np.array([body[n][0] for n in span]), heads)


def _whole(lines: Sequence[_Line]) -> list[_Line]:
    """With a quoted cell that runs over a few lines put on one."""
    found: list[_Line] = []
    index = 0
    while index < len(lines):
        (place, text), length = lines[index], 1
        if text.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', text):
            ends = (
                n for n, (_, rest) in enumerate(lines[index + 1 : index + 20], 2) if '"' in rest
            )
            length = next(ends, 1)
        found.append((place, " ".join(part for _, part in lines[index : index + length])))
        index += length
    return found


def _joined(line: str) -> str:
    """With each complex number as one word."""
    return _PAIR.sub(r"\1+\2j", _SPACED.sub(r"\1\2j", line))


def _value(cell: str) -> complex | float | None:
    if (real := number(cell)) is not None:
        return real
    if match := _COMPLEX.fullmatch(cell):
        return complex(number(match[1] or "0") or 0, number(match[2]) or 0)
    return None
