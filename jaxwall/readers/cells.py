"""Bytes to lines, lines to cells, cells to numbers."""

import codecs
import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

Line = tuple[int, str]
"""Its number and its text. A class would make a long file slower to read."""

# None stands for any run of blanks.
SEPARATORS = (";", "\t", ",", "|", None)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    **dict.fromkeys("\u2212\u2013\uff0d", "-"),
    "\uff0e": ".",
    **dict.fromkeys("\xa0\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", ""),
    **dict.fromkeys("\u201c\u201d", '"'),
}
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+))"
    r"(?:`+[\d.]*)?"  # Mathematica's mark of precision
    r"(?:(?:[edq]|\*\^|\s?[*×]\s?10\^)([+-]?\d+)|(?<=\d{3})([+-]\d{3}))?",  # Fortran's 1.000-100
    re.IGNORECASE,
)
_SIZE = r"(?:\d+\.?\d*|\.\d+)(?:`+[\d.]*)?(?:(?:[ed]|\*\^)[+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_SIZE})(?=[+-]))?\+?([+-]?{_SIZE})\*?(?:i|j|im)\)?", re.I)
_SPACED = re.compile(rf"(?<=[\d.]) ([+-]) ({_SIZE}) ?\*? ?(?:i|j|im)\b", re.I)  # 1. + 2.*I
_PAIR = re.compile(rf"\(\s*([+-]?{_SIZE})\s*,\s*([+-]?{_SIZE})\s*\)", re.I)  # Fortran and C++
_PI = re.compile(r"([+-]?)(?:([\d.][^*]*?)\*?)?(?:pi|π)(?:/([\d.]+))?", re.IGNORECASE)
_INFINITIES = {"∞": "inf", "+∞": "inf", "-∞": "-inf"}
_BRACED = re.compile(r"\{([^{}]*)\}")
# A spreadsheet's #DIV/0! or #N/A is a damaged cell, not a comment.
_COMMENT = r"(?:#(?![A-Z/0]+[!?]|N/A\b|#+[,;\t][-\d])|%|//|!|\(\*)"
_COMMENT_LINE = re.compile(rf"\s*{_COMMENT}")
_TRAILING_COMMENT = re.compile(rf"\s{_COMMENT}.*")


def decode(data: bytes) -> str:
    """The text of a file, with plain newlines, blanks and minus signs."""
    return plain(decode_exactly(data))


def plain(text: str) -> str:
    for odd, usual in _LOOKALIKES.items():
        text = text.replace(odd, usual)
    return text


def decode_exactly(data: bytes) -> str:
    """The text of a file, with plain newlines."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page, so a wrong one can only garble a title.
        text = data.decode(encoding or "cp1252", errors="replace")
    text = text.removeprefix("\ufeff")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0")


def numbered_lines(text: str) -> Iterator[Line]:
    """Each line that is not blank. In a Mathematica list, each innermost pair of braces.

    A complex number becomes one word.
    """
    if " + " in text or " - " in text:
        text = _SPACED.sub(r"\1\2j", text)
    position, line, text = 0, 1, _flattened(_PAIR.sub(r"\1+\2j", text) if "(" in text else text)
    if re.search(r"^[ \t]*(?:\w+[ \t]*=[ \t]*)?\{[{\s]*[-+.\d\"]", text[:100_000], re.MULTILINE):
        for match in _BRACED.finditer(text):
            start = text.rfind("\n", position, match.start()) + 1
            if is_comment(text[max(start, position) : match.start()]):
                continue
            between = text[position : match.start()]
            yield from _lines(re.sub(r"[{}]", " ", between), line)
            line += between.count("\n")
            yield line, match[1].replace("\\\n", "").replace("\n", " ").strip()
            position, line = match.end(), line + match[1].count("\n")
        text = re.sub(r"[{}]", " ", text[position:])
    yield from _lines(text, line)


def is_comment(line: str) -> bool:
    return bool(_COMMENT_LINE.match(line))


def uncommented(text: str) -> str:
    return _TRAILING_COMMENT.sub("", text)


def bare_cells(line: str, separator: str | None, count: int = 0) -> list[str]:
    """Without a closing comment, and `trimmed`."""
    return trimmed(split(uncommented(line), separator), count)


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, as they were written but for quotes and leading blanks."""
    if '"' not in line:
        cells = line.split(separator)
        return [cell.lstrip(" ") for cell in cells] if separator and " " in line else cells
    if separator is None:
        words = [word.strip('"') for word in re.findall(r'"[^"]*"(?!\S)|\S+', line)]
        return words if len(words) > 1 else words[0].split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return line.split(separator)


def trimmed(cells: list[str], count: int = 0) -> list[str]:
    """Without the empty cells at the end, beyond the first `count`."""
    while len(cells) > count and not cells[-1].strip():
        cells = cells[:-1]
    return cells


def number(cell: str) -> float | None:
    """The value of a cell in any common notation, or None if it is not a number."""
    if "_" in cell:
        return None
    try:
        return float(_INFINITIES.get(cell, cell))
    except ValueError:
        if match := _NUMBER.fullmatch(cell):
            return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
        return None


def cell_value(cell: str) -> float | None:
    """The real number in a cell, which may have quotes or a comment too."""
    if (value := number(cell)) is not None or not cell:
        return value
    bare = re.sub(r"\s(?:[#%!]|//).*", "", cell if cell.isascii() else plain(cell)).strip(" \t'\"")
    return None if bare == cell else number(bare)


def complex_value(cell: str) -> complex | float | None:
    if (real := cell_value(cell)) is None and (match := _COMPLEX.fullmatch(cell.strip(" \t'"))):
        return complex(number(match[1] or "0") or 0, number(match[2]) or 0)
    return real


def holds_number(cell: str) -> bool:
    return complex_value(cell) is not None


def check_marks(columns: Iterable[Sequence[str]], place: Callable[[int], str]) -> None:
    """Refuse numbers with a comma beside numbers with a point."""
    rows: dict[str, int] = {}
    for cells in columns:
        for mark in set(".,") - rows.keys():
            marked = (n for n, c in enumerate(cells) if mark in uncommented(c) and holds_number(c))
            if mark in "".join(cells) and (row := next(marked, None)) is not None:
                rows[mark] = row
    if len(rows) == 2:
        raise ValueError(
            f"{place(rows[','])} has a comma within a number and {place(rows['.'])} a point, so "
            "one of them may mark thousands. Save the numbers without thousands separators."
        )


def multiple_of_pi(text: str) -> float | None:
    """The value of `-pi`, `pi/2`, `0.5*pi` or `3π/4`, or None."""
    match = _PI.fullmatch(plain(text).replace(" ", ""))
    times, over = (number(match[i] or "1") for i in (2, 3)) if match else (None, None)
    if match is None or times is None or not over:
        return None
    return (-1 if match[1] == "-" else 1) * times * math.pi / over


def typed_number(text: str) -> float | None:
    """A number as one types it in an option, where it may be a multiple of π."""
    value = number(plain(text).strip())
    return multiple_of_pi(text) if value is None else value


def _flattened(text: str) -> str:
    """Mathematica's rows `{r, {h, s}}` and `r {h, s}` without their inner braces."""
    if "{" not in text:
        return text
    text = re.sub(r"(\{[^{},]+,\s*)\{([^{}]*)\}(\s*\})", r"\1\2\3", text)
    if not re.search(r'^[ \t]*[-+.\d][^\s{}=]*[ \t,;]+"?\{[^{}\n]*\}"?[ \t]*$', text, re.M):
        return text
    row = r"^(?![ \t]*\{).*[ \t,;\"]\{.*\}.*$"
    return re.sub(row, lambda line: re.sub(r'[{},;"]', " ", line[0]), text, flags=re.M)


def _lines(text: str, first: int) -> Iterator[Line]:
    for index, line in enumerate(text.split("\n"), first):
        if line.strip(" \t\f,;|\"'"):
            yield index, line.strip()
