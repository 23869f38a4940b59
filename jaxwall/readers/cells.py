"""Bytes to lines, lines to cells, cells to numbers."""

import codecs
import csv
import math
import re
from collections.abc import Iterator

# None stands for any run of blanks.
SEPARATORS = (";", ",", "|", None)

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
_PI = re.compile(r"([+-]?)(?:([\d.][^*]*?)\*?)?(?:pi|π)(?:/([\d.]+))?", re.IGNORECASE)
_INFINITIES = {"∞": "inf", "+∞": "inf", "-∞": "-inf"}
_BRACED = re.compile(r"\{([^{}]*)\}")
# A spreadsheet's #DIV/0! or #N/A is a damaged cell, not a comment.
_COMMENT = r"(?:#(?![A-Z/0]+[!?]|N/A\b|#+[,;\t][-\d])|%|//|!|\(\*)"
_COMMENT_LINE = re.compile(_COMMENT)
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


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank. In a Mathematica list, each innermost pair of braces."""
    position, line, text = 0, 1, _flattened(text)
    if re.search(r"^[ \t]*(?:\w+[ \t]*=[ \t]*)?\{[{\s]*[-+.\d\"]", text[:100_000], re.MULTILINE):
        for match in _BRACED.finditer(text):
            start = text.rfind("\n", position, match.start()) + 1
            if is_comment(text[max(start, position) : match.start()].lstrip()):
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


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without quotes, a closing comment or trailing separators."""
    if "#" in line or "%" in line or "/" in line or "!" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if separator is None:
        return (line.replace('"', " ").replace("'", " ")).split()
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip(" \t'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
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


def _lines(text: str, first: int) -> Iterator[tuple[int, str]]:
    for index, line in enumerate(text.split("\n"), first):
        if line.strip(" \t\f,;|\"'"):
            yield index, line.strip()
