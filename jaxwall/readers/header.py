"""The names of a table's columns, found among the lines above it."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .cells import SEPARATORS, Line, is_comment, number, plain, split, trimmed, uncommented

Known = Callable[[str], bool]

_UNIT = r"(?:1/)?(?:[kmgt]?ev|fm|rad|radians?|deg|degrees?|°|mrad|2?pi|2?π)(?:\^?[({]?-1[)}]?|⁻¹)?"
_BRACKETED = re.compile(r"\s*(?:\(([^()]*(?:\([^()]*\))?)\)|\[([^\[\]]*)\])$")
_SUFFIX = re.compile(
    rf"(?:\s*[/*,]\s*|[\s_]+in[\s_]+(?:units[\s_]+of[\s_]+)?|[\s_]+)({_UNIT})$", re.IGNORECASE
)
_ONLY_UNIT = re.compile(rf"[\[(]?(?:{_UNIT}|-|1)[\])]?", re.IGNORECASE)
_WORD = re.compile(r'"[^"]*"|(?:\([^()]*\)|\[[^\[\]]*\]|\S)+')
_NUMBER_FIRST = re.compile(r"""[\s,;|"]*[-+.]*\d""")
_COMMA_IN_A_UNIT = re.compile(r",[^(\[]{0,40}[)\]]")
_COMMA_OUTSIDE = re.compile(r",(?![^(\[]{0,40}[)\]])")
_LONGEST = 100_000  # characters of a header
_PROSE = "prose"  # in the place of a separator, for names picked from a sentence
_FUNCTIONS = ("re", "im", "real", "imag", "abs", "arg")


class Shape(NamedTuple):
    """Of a table's usual row."""

    separator: str | None
    numeric: tuple[int, ...]
    """The columns that hold numbers."""
    width: int
    widest: int
    """With the longest of the notes that may close it."""
    headed: bool = False
    """As in `read_grid`."""
    indent: int = 0
    """The empty cells with which it begins."""


class Header(NamedTuple):
    score: int
    """How many of its names are known."""
    is_cut_alike: bool
    """Whether it has a known name, and the rows' separator."""
    line: Line
    names: tuple[str, ...]
    written: tuple[str, ...]
    """Its text, and that of its units."""
    lacks_units: bool = False


def name_and_unit(heading: str) -> tuple[str, str]:
    """A heading's name, in lower case, and its unit: `Re(m) [GeV]` gives `re(m)` and `gev`."""
    heading = heading.strip().lower()
    if (match := _BRACKETED.search(heading)) and match.start():
        name, inside = heading[: match.start()], (match[1] or match[2] or "").strip()
        if name not in _FUNCTIONS and not inside.isdigit():
            return name, inside
    if match := _SUFFIX.search(heading):
        return heading[: match.start()], match[1]
    return heading, ""


def find_column(names: Sequence[str], wanted: str, loosely: bool = False) -> list[int]:
    """The columns so headed; failing that, in any letter case; failing that, with any unit.

    A unit that is `wanted` must be the column's, unless it is sought `loosely`.
    """
    for fold in (str, str.lower, lambda name: name_and_unit(name)[0]):
        sought = fold(wanted) if loosely or fold is str else wanted.lower()
        if found := [index for index, name in enumerate(names) if fold(name) == sought]:
            return found
    return []


def find_header(above: Sequence[Line], shape: Shape, known: Known) -> Header | None:
    """Of the lines `above` the rows, that with most `known` names; the last among equals.

    A row of units is joined to the names.
    """
    separator, headed = shape.separator, shape.headed
    best, best_rank, seen = None, (-1,), set()
    for line in above:
        readings = [] if line[1] in seen else _readings(line[1])
        seen.add(line[1])
        # If a header inside a sentence were missed, the columns would be taken in a default order.
        words = (word.strip(",;:.") for word in readings[-1][0]) if readings and not headed else ()
        if len(picked := list(filter(known, words))) >= min(2, shape.width):
            readings.append((picked, _PROSE))
        for names, own in readings:
            if any(names[:1]) and (own != separator or len(names) == shape.width - shape.indent):
                names = [""] * shape.indent + names  # A header need not share the rows' indent.
            score = sum(map(known, names))
            header = Header(score, score > 0 and own == separator, line, tuple(names), line[1:])
            rank = *header[:2], own != _PROSE, len(names) == shape.width, line[0]
            if rank > best_rank and (score or not headed) and _fits(header, own, shape, known):
                best, best_rank = header, rank
    if best is None:
        return None
    count = len(best.names)
    for _, text in above[above.index(best.line) + 1 :][:2] if headed else above:
        rows = [names for names, _ in _readings(text, count) if len(names) <= count]
        units = max(filter(are_units, rows), key=len, default=[])
        if headed and units and separator is None and len(units) < count:
            return best._replace(lacks_units=True)
        if units and (headed or len(units) == count):
            names = _with_units(best.names, units + [""] * (count - len(units)))
            return best._replace(names=names, written=(*best.written, text))
    return best


def check_later_headers(lines: Iterable[Line], names: Sequence[str]) -> None:
    """Refuse tables that were joined under different headers, in comments or not."""

    def meanings(words: Iterable[str]) -> list[tuple[str, str]]:
        return [name_and_unit(word.strip(" \t'\"")) for word in words if word.strip(" \t'\"")]

    first = meanings(names)
    known = {name for name, _ in first}
    for place, line in lines:
        if _NUMBER_FIRST.match(line) or "=" in (text := _bare(plain(line[:2000]))):
            continue
        readings = [meanings(words) for words, _ in _readings(text)]
        # A header may leave its units to the next line.
        if first in readings or [(name, "") for name, _ in first] in readings:
            continue
        for found in readings:
            shared = sum(name in known for name, _ in found)
            if shared > max(1, len(found) / 2, len(first) / 2):
                raise ValueError(
                    f"line {place}: the header {text[:60]!r} differs from the first, "
                    f"{', '.join(names)[:60]!r}. Give joined tables the same columns, in the same "
                    "order and units."
                )


def are_units(cells: Sequence[str]) -> bool:
    """Whether this is a row of units. One that is not known must not hide the others."""
    cells = [cell for cell in cells if cell]
    named = [cell for cell in cells if _ONLY_UNIT.fullmatch(cell) and cell not in "-1"]
    bracketed = all(_ONLY_UNIT.fullmatch(c) or re.fullmatch(r"\[.*\]|\(\D.*\)", c) for c in cells)
    if any(number(cell) is not None and cell != "1" for cell in cells):
        return False
    return any(cell not in "-1" for cell in cells) and (bracketed or 2 * len(named) >= len(cells))


def _with_units(names: Sequence[str], units: Sequence[str]) -> tuple[str, ...]:
    pairs = zip(names, (unit.strip("[]()") for unit in units), strict=True)
    return tuple(n if u in "-1" or name_and_unit(n)[1] else f"{n} [{u}]" for n, u in pairs)


def _bare(line: str) -> str:
    """A header without the mark of a comment or a word of introduction."""
    line = re.sub(r"^[#%!/\s]+|^\(\*|\*\)$", "", line).strip()
    return re.sub(r"(?i)^(?:columns?|fields|variables)\s*[:=]\s*", "", line)


def _readings(line: str, count: int = 0) -> list[tuple[list[str], str | None]]:
    """Each way to cut a line into headings, with its separator. The last is into words."""
    line = plain(line[:_LONGEST])
    line = _bare(line) if is_comment(line) or ":" in line[:12] or "=" in line[:12] else line
    found: list[tuple[list[str], str | None]] = []
    for text in dict.fromkeys([uncommented(line), line]):
        for mark in [mark for mark in SEPARATORS if mark and mark in text] or [","]:
            found.append((trimmed([c.strip(" \t'\"") for c in split(text, mark)], count), mark))
        if _COMMA_IN_A_UNIT.search(text):
            found.append(([c.strip(" \t'\"") for c in _COMMA_OUTSIDE.split(text)], ","))
        words = _words(whole[1] if (whole := re.fullmatch(r'"([^"]*)"', text)) else text)
        found.append((re.split(r"\s{2,}", text.strip()), None))
        found.append(([word.strip("\"'") for word in words], None))
    return found


def _fits(header: Header, own: str | None, shape: Shape, known: Known) -> bool:
    """Whether these names, cut at `own`, could head rows of this shape."""
    names, count = header.names, len(header.names)
    # R gives no heading to its rows' names, and closing words may hold blanks.
    least = shape.width if shape.headed else max(shape.numeric) + 1
    is_setting = any("=" in name and (known(name) or not shape.headed) for name in names)
    is_miscut = not names or count < min(least, shape.width - 1) or {*names} & {*SEPARATORS}
    if is_miscut or is_setting or are_units(names):
        return False
    if not header.score:
        numbers = [number(name) is not None for name in names]
        is_row = numbers[0] or 2 * sum(numbers) >= count or set(names) <= {"-", "1"}
        # Words with blanks between them are a title, unless the table is set out the same way.
        is_plain = shape.separator == "\t" and len(shape.numeric) == shape.width
        return (is_plain or shape.separator in (own, None)) and count <= shape.widest and not is_row
    if count <= shape.widest or (own and header.is_cut_alike):
        return True
    # Between blanks, a last column of notes leaves no trace where it is empty.
    return not (shape.headed or known(names[-1])) and all(known(names[i]) for i in shape.numeric)


def _words(line: str) -> list[str]:
    """The line cut at blanks, but for those within a name such as `Re m` or `z [1/GeV]`."""
    names: list[str] = []
    joined = False
    for word in _WORD.findall(line):
        word = re.sub(r"^\d+[:.](?=\D)|^\d+:$|^[\[(]\d+[\])]", "", word)
        if not word:
            continue
        is_unit = word[0] in "[(/" or word == "in" or re.fullmatch(_UNIT, word, re.IGNORECASE)
        follows_name = bool(names) and not are_units(names[-1:]) and names[-1] not in "-1"
        if joined or (is_unit and follows_name):
            names[-1] += f" {word}"
        else:
            names.append(word)
        joined = word == "/"
        if len(names) > 1 and names[-2].lower() in _FUNCTIONS and re.match(r"m(ass)?\b", word):
            names[-2:] = [" ".join(names[-2:])]
    return names
