"""Lines of text as a grid of cells: its separator, its header and its rows.

Every line below the header that is no comment is a row, however damaged. The caller judges it.
"""

import collections
import itertools
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from .cells import SEPARATORS, Line, bare_cells, holds_number, is_comment, number, split, trimmed
from .header import Header, Known, Shape, find_header

_SAMPLED = 100  # lines, that choose the separator
_SEARCHED = 200  # lines, for the header
_LONGEST_CELL = 100  # lines
_FEWEST_PLAIN = 3  # Fewer lines of plain numbers may only give a table's size.
_ROW_WEIGHT = 10  # against a setting such as `T = 100`, of which there may be more
_SHORT, _LONG = 0.75, 0.25  # the weights of a row that may only lack a note, and of one too long
_ALIKE = 1.5  # the weight of a header with the rows' separator, which must not outvote them
_RULE = re.compile(r"[-=+|:\s]*(---|===)[-=+|:\s]*")
_OPENS = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_CLOSES = re.compile(r'(?:[^"]|"")*"(?:$|[,;\t|])')


class Grid(NamedTuple):
    names: tuple[str, ...] | None
    columns: list[list[str]]
    """As written. A cell that a row lacks is empty."""
    lines: list[Line]
    lengths: dict[int, int]
    """Of the rows that have more or fewer cells than there are columns."""
    separator: str | None
    comments: list[Line]
    numeric: tuple[int, ...] = ()
    """The columns in which the usual row holds numbers."""


class _Row(NamedTuple):
    line: Line
    width: int
    indent: int
    numeric: tuple[int, ...]
    weight: int
    is_plain: bool
    """Whether it holds several numbers, and no word."""


class _Layout(NamedTuple):
    merit: tuple[bool, float, int]
    shape: Shape
    header: Header | None


def read_grid(
    lines: Sequence[Line], known: Known, *, headed: bool = False, wordy: bool = False
) -> Grid | None:
    """None if the lines hold no table.

    Args:
        known: whether a heading is one that the caller expects. It tells a header from a title.
        headed: whether a table needs a header with such a name. Anything may stand above that.
        wordy: whether a table need hold no number.
    """
    lines = _with_whole_cells(lines)
    filled = [line for line in lines if line[1].strip()]
    body = [line for line in filled if not is_comment(line[1])]
    sample = body[:: len(body) // _SAMPLED + 1]
    # A separator that occurs nowhere leaves one column, whose words may hold blanks.
    text = "".join(text for _, text in sample)
    marks = [m for m in SEPARATORS if not m or m in text or (wordy and m == ",")]
    layouts = filter(None, (_layout(filled, sample, mark, known, headed, wordy) for mark in marks))
    if (layout := max(layouts, key=lambda layout: layout.merit, default=None)) is None:
        return None
    return _grid(lines, layout.shape, layout.header)._replace(numeric=layout.shape.numeric)


def _grid(lines: Sequence[Line], shape: Shape, header: Header | None) -> Grid:
    separator = shape.separator
    # Among plain numbers, words at the end of a few rows are no column.
    unheaded = shape.widest if len(shape.numeric) < shape.width else shape.width
    if header is None:
        return _cut(lines, separator, unheaded)
    if header.lacks_units:
        raise ValueError("the row of units does not have one for each column.")
    count = len(header.names)
    below = lines[lines.index(header.line) + 1 :]
    wider = _cut(below, separator, count + 1, header.written) if count == shape.width - 1 else None
    if wider and 2 * len(wider.lengths) < len(wider.lines):
        if _has_labels(wider, shape):
            return wider._replace(names=("", *header.names))
        if shape.headed:
            raise ValueError(f"the header names {count} columns, and the rows have {count + 1}.")
        if count <= shape.numeric[-1]:
            return _cut(lines, separator, unheaded)
    return _cut(below, separator, count, header.written)._replace(names=header.names)


def _layout(
    lines: Sequence[Line],
    sample: Sequence[Line],
    separator: str | None,
    known: Known,
    headed: bool,
    wordy: bool,
) -> _Layout | None:
    """What this separator makes of the lines. Its merit is the numbers under known headings."""
    rows = [_row(line, separator) for line in sample]
    # A program's log may outnumber the rows of plain numbers below it.
    plain = [row for row in rows if row.is_plain and not headed]
    is_plain = len(plain) >= _FEWEST_PLAIN
    votes = collections.Counter[tuple[int, ...]]()
    for row in plain if is_plain else rows:
        votes[row.numeric] += row.weight * len(row.numeric)
    usual = max(votes, key=lambda places: (votes[places], len(places), -sum(places)), default=())
    if not (usual or (wordy and rows)):
        return None
    widths, indents = zip(*((r.width, r.indent) for r in rows if r.numeric == usual), strict=True)
    width = statistics.median_high(widths)
    shape = Shape(separator, usual, width, max(widths), headed, min(indents))

    searched = lines[: 5 * _SEARCHED] if headed else lines
    starts = (
        n
        for n, line in enumerate(searched)
        if usual and {*usual} <= {*_row(line, separator).numeric}
    )
    header, top, start = None, 0, 0
    for start in itertools.islice(itertools.chain(starts, [len(lines)]), _SEARCHED * headed or 1):
        above = lines[top:start][:_SEARCHED] if headed else lines[:start][-_SEARCHED:]
        if header := find_header(above, shape, known):
            break
        top = start + 1
    if headed and not header:
        return None
    count = len(header.names) if header else shape.width
    first = (header.line if header else lines[start])[0]
    fit = sum(
        row.weight
        * (len(row.numeric) + wordy)
        * (1 if row.width == count else _SHORT if row.width < count else _LONG)
        for row in rows
        if row.line[0] >= first
    )
    if header:
        fit *= (1 + header.score) * (_ALIKE if header.is_cut_alike else 1)
    # Tabs that only align numbers are blanks, but an empty cell of a headed table has its place.
    return _Layout((is_plain, fit, 0 if headed else len(usual) - shape.width), shape, header)


def _row(line: Line, separator: str | None) -> _Row:
    cells = [] if is_comment(line[1]) else bare_cells(line[1], separator)
    if separator and cells and not any(map(holds_number, cells)):
        cells = trimmed(split(line[1], separator))  # The # may be part of a name.
    numeric = tuple(index for index, cell in enumerate(cells) if holds_number(cell))
    weight = 1 if re.search("=|: ", " ".join(cells)) else _ROW_WEIGHT
    indent = next((index for index, cell in enumerate(cells) if cell), 0)
    is_plain = 1 < len(numeric) == len(cells) - cells.count("")
    return _Row(line, len(cells), indent, numeric, weight, is_plain)


def _cut(
    lines: Sequence[Line], separator: str | None, count: int, headers: Sequence[str] = ()
) -> Grid:
    """Files that were joined repeat their `headers`, which are no rows."""
    cells, grid = list[str](), Grid(None, [], [], {}, separator, [])
    for line in lines:
        text = line[1]
        if is_comment(text) and not (separator and text.startswith("\t")):
            grid.comments.append(line)
            continue
        if text.lstrip("\ufeff") in headers or _RULE.fullmatch(text):
            continue
        if len(row := split(text, separator)) != count:
            if not (text.strip() or (separator and separator in text) or count == 1):
                continue
            if len(row := _mended(row, text, separator, count)) != count:
                grid.lengths[len(grid.lines)] = len(row)
                row = (row + [""] * count)[:count]
        cells += row
        grid.lines.append(line)
    return grid._replace(columns=[cells[column::count] for column in range(count)])


def _mended(row: list[str], text: str, separator: str | None, count: int) -> list[str]:
    """Without closing separators or a closing comment, or with blanks among its tabs."""
    if len(row := trimmed(row, count)) > count:
        row = min(row, bare_cells(text, separator, count), key=len)
    words = bare_cells(text, None) if separator == "\t" and len(row) != count else []
    return words if len(words) == count and all(map(holds_number, words)) else row


def _has_labels(grid: Grid, shape: Shape) -> bool:
    """Whether the first column only names the rows. R gives it no heading."""
    labels = [cell for row, cell in enumerate(grid.columns[0]) if row not in grid.lengths]
    if not any(labels):
        return True
    if shape.headed:
        return len(set(labels)) == len(labels) and not any(re.search(r"[.,]|^-", c) for c in labels)
    numbers = [value for value in map(number, labels) if value is not None]
    is_count = {b - a for a, b in itertools.pairwise(numbers)} == {1} and numbers[0] % 1 == 0
    return is_count and 2 * len(numbers) > len(labels) and shape.numeric[-1] == shape.width - 1


def _with_whole_cells(lines: Sequence[Line]) -> list[Line]:
    """With a quoted cell that runs over several lines put on one."""
    odd = [n for n, (_, text) in enumerate(lines) if '"' in text and text.count('"') % 2]
    found, done = list[Line](), 0
    for first, last in itertools.pairwise(odd):
        place, text = lines[first]
        # A quote that does not both open and close a cell is part of the text.
        is_cell = _OPENS.search(text) and _CLOSES.match(lines[last][1]) and not is_comment(text)
        if is_cell and done <= first and last - first <= _LONGEST_CELL:
            whole = "\n".join(part for _, part in lines[first : last + 1])
            found += [*lines[done:first], (place, whole)]
            done = last + 1
    return [*found, *lines[done:]]
