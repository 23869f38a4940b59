"""A table of models, cell by cell as it was written. Every row keeps its place, however damaged.

Only the empty rows with which a spreadsheet ends a table are none.
"""

import csv
import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from . import arrays
from .cells import decode_exactly, is_comment, number, plain, split
from .header import are_units, bare, check_later_headers, split_words, with_units
from .source import File, fetch
from .table import Table, is_json, read_table

_SEPARATORS = (";", ",", "\t", "|", None)
_SEARCHED = 200  # lines, for the header
_NO_CONTENT = " \t,;|\"'"
_RULE = re.compile(r"[-=+|:\s]*(---|===)[-=+|:\s]*")

_Row = tuple[int, list[str]]


class Records(NamedTuple):
    headings: tuple[str, ...] | None
    columns: list[list[str]]
    places: list[str]
    """Of each row, such as `line 12`."""
    damaged: dict[int, str]
    """Why the cells of these rows cannot be matched with the headings."""
    blank_rows: int = 0
    """How many empty ones followed the last row."""


def read_records(file: File, known: Callable[[str], bool], wordy: bool = False) -> Records:
    """`known` says whether a heading is one that the caller expects, which marks the header.

    A `wordy` table need hold no number at all.
    """
    content, lines = fetch(file), []
    if not content.data.startswith(arrays.MAGIC):
        text = decode_exactly(content.data)
        is_lines = (
            "\0" not in text and not is_json(text) and not re.match(r"\s*(\w+\s*=\s*)?\{", text)
        )
        if is_lines and (header := _header(lines := text.split("\n"), known, wordy)):
            return _records(content.name, lines, *header)
    table = read_table(content, known=known, gaps=True)
    _check_none_lost(table, lines, known)
    kept = [i for i in range(table.values.shape[1]) if i not in table.words]
    if table.names and (lost := [table.heading(i) for i in sorted(table.words)]):
        warnings.warn(
            f"{content.name}: only CSV and its kin can carry the words in {lost}.", stacklevel=2
        )
    return Records(
        table.names and tuple(table.names[i] for i in kept),
        [list(map(repr, table.values[:, i].tolist())) for i in kept],
        [table.place(row) for row in range(len(table.values))],
        {},
    )


def _check_none_lost(table: Table, lines: Sequence[str], known: Callable[[str], bool]) -> None:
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


def cell_value(cell: str) -> float | None:
    """The number in a cell, if that is what it holds."""
    value = number(cell)
    return number(re.sub(r"\s[#%!].*", "", plain(cell)).strip(" \t'\"")) if value is None else value


def _header(
    lines: Sequence[str], known: Callable[[str], bool], wordy: bool
) -> tuple[int, str | None, list[str]] | None:
    """Its index, the rows' separator and the headings. Of equally good lines the last is taken."""
    filled = [index for index, line in enumerate(lines[: 5 * _SEARCHED]) if line.strip()]
    best, best_rank = None, (0, 0.0)
    for place, index in enumerate(filled[:_SEARCHED]):
        line = plain(lines[index])
        if best and not is_comment(line.lstrip()):
            cells = _cells(line, best[1])
            if len(cells) >= len(best[2]) > 1 and any(cell_value(c) is not None for c in cells):
                break
        below = [
            lines[i] for i in filled[place + 1 : place + 60] if not is_comment(lines[i].lstrip())
        ]
        for names, own in _readings(line):
            if not (score := sum(map(known, names))) or any("=" in n and known(n) for n in names):
                continue
            for separator in sorted(_SEPARATORS, key=lambda mark: mark != own):
                fit = _fit(below, separator, names, separator == own, wordy)
                if (
                    fit
                    and (rank := (score, fit)) >= best_rank
                    and (rank > best_rank or (best and best[0] < index))
                ):
                    best, best_rank = (index, separator, names), rank
    return best


def _readings(line: str) -> list[tuple[list[str], str | None]]:
    """Each way to cut a line into headings, with its separator."""
    line = bare(line) if is_comment(line.lstrip()) else line
    found: list[tuple[list[str], str | None]] = []
    for separator in _SEPARATORS[:-1]:
        if separator and separator in line:
            found.append(
                (_trimmed([c.strip(" \t'") for c in _cells(line, separator)], 0), separator)
            )
    if not found or "\t" in line:
        found.append((_trimmed([line.strip(' "')], 0), ","))
        found.append((re.split(r"\s{2,}", line.strip()), None))
    return [*found, ([word.strip('"') for word in split_words(line)], None)]


def _fit(
    lines: Sequence[str], separator: str | None, names: Sequence[str], ragged: bool, wordy: bool
) -> float:
    """How well these lines fall under the headings: by the numbers in those that do."""
    rows = [_trimmed(_cells(line, separator), len(names)) for line in lines]
    total = 0.0
    for row in rows:
        numbers = [cell_value(cell) is not None for cell in row]
        if len(row) == len(names):
            total += sum(numbers) + wordy
        elif len(row) == len(names) + 1 and (
            separator is None or '"' in lines[0] or row[0].isdecimal()
        ):
            total += sum(numbers[1:]) / 2  # R gives its rows' names no heading.
        elif ragged and separator and 1 < len(row) < len(names):
            total += sum(numbers) / 4
    return total / max(len(rows), 1)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return line.split(separator)


def _trimmed(cells: list[str], count: int) -> list[str]:
    while len(cells) > count and not cells[-1].strip():
        cells = cells[:-1]
    return cells


def _rows(
    lines: Sequence[str], first: int, separator: str | None, count: int
) -> tuple[list[_Row], list[int]]:
    """Each row with its first line, and the lines of the comments that look like rows."""
    rows, hidden, index = [], [], first
    while index < len(lines):
        line, index = lines[index], index + 1
        cells = _trimmed(_cells(line, separator), count)
        if is_comment(line.lstrip(" ")) or (separator is None and is_comment(line.lstrip())):
            if len(cells) == count > 1 and any(cell_value(cell) is not None for cell in cells):
                hidden.append(index)
            continue
        if _RULE.fullmatch(line) or not (
            line.strip() or (separator and separator in line) or count == 1
        ):
            continue
        start = index
        if separator and line.count('"') % 2:
            text = io.StringIO("\n".join(lines[index - 1 : index + 100]))
            reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                if len(whole := _trimmed(next(reader), count)) == count:
                    cells, index = whole, index + reader.line_num - 1
            except csv.Error:
                pass  # A quote that never closes is part of the text.
        if len(cells) > count and len(uncommented := split(line, separator)) == count:
            cells = uncommented
        rows.append((start, cells))
    return rows, hidden


def _records(
    name: str, lines: list[str], index: int, separator: str | None, headings: list[str]
) -> Records:
    while not lines[-1].strip() and not (separator and separator in lines[-1]):
        lines.pop()
    count = len(headings)
    rows, hidden = _rows(lines, index + 1, separator, count)
    # Files that were joined repeat their header.
    rows = [row for row in rows if [plain(cell).strip() for cell in row[1]] != headings]
    for line in lines[index + 1 : index + 3]:
        found = [
            names
            for names, _ in _readings(plain(line))
            if 0 < len(names) <= count and are_units(names)
        ]
        if units := max(found, key=len, default=None):
            units = units if separator is None else units + [""] * (count - len(units))
            if len(units) != count:
                raise ValueError(f"{name}: the row of units does not have one for each column.")
            headings = with_units(headings, units)
            rows = [row for row in rows if lines[row[0] - 1] != line]
            break
    try:
        first = rows[0][0] if rows else len(lines)
        check_later_headers(enumerate(map(plain, lines[first:]), first + 1), headings)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if count == 1 and 2 * sum(not "".join(cells).strip() for _, cells in rows) >= len(rows) - 1 > 1:
        rows = [row for row in rows if lines[row[0] - 1].strip()]  # double spacing
    if (
        count > 1
        and rows
        and rows[0][1] == [str(len(rows) - 1)]
        and cell_value(rows[-1][1][-1]) is not None
    ):
        hidden.append(rows.pop(0)[0])  # their number
    while count > 1 and rows and _is_remark(rows[-1][1], separator, count):
        hidden.append(rows.pop()[0])
    written = len(rows)
    while rows and not "".join(rows[-1][1]).strip():
        rows.pop()
    if hidden:
        warnings.warn(
            f"{name}: {len(hidden)} line{'s' * (len(hidden) > 1)}, from line {min(hidden)} on, "
            "taken as comments and not as rows.",
            stacklevel=2,
        )
    if 2 * sum(len(cells) == count + 1 for _, cells in rows) > len(rows):
        labels = [cells[0] for _, cells in rows if cells]
        if len(set(labels)) < len(labels) or any(re.search(r"[.,]|^-", label) for label in labels):
            raise ValueError(
                f"{name}: the header names {count} columns, and the rows have {count + 1}."
            )
        headings, count = ["", *headings], count + 1
    columns = [[cells[i] if i < len(cells) else "" for _, cells in rows] for i in range(count)]
    # A short row may have lost any cell, unless all that it lacks is a note at the end.
    least = next(
        (
            i + 1
            for i in reversed(range(count))
            if any(cell_value(c) is not None for c in columns[i])
        ),
        0,
    )
    damaged = {
        row: f"it has {len(cells)} cell{'s' * (len(cells) != 1)} for {count} headings"
        for row, (_, cells) in enumerate(rows)
        if not least <= len(cells) <= count
    }
    places = [f"line {line}" for line, _ in rows]
    return Records(tuple(headings), columns, places, damaged, written - len(rows))


def _is_remark(cells: Sequence[str], separator: str | None, count: int) -> bool:
    """Whether a last line is closing text, such as `Done.`"""
    is_prose = len(cells) == 1 if separator else len(cells) != count
    return is_prose and cell_value(cells[0]) is None
