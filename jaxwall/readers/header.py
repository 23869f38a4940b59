"""The names of a table's columns, found among the lines above it."""

import re
from collections.abc import Callable, Iterable, Sequence

from .cells import number, split

_UNIT = r"(?:1/)?(?:[kmgt]?ev|fm|rad|radians?|deg|degrees?|°|mrad|2?pi|2?π)(?:\^?[({]?-1[)}]?|⁻¹)?"
_BRACKETED = re.compile(r"\s*(?:\(([^()]*(?:\([^()]*\))?)\)|\[([^\[\]]*)\])$")
_SUFFIX = re.compile(
    rf"(?:\s*[/*,]\s*|[\s_]+in[\s_]+(?:units[\s_]+of[\s_]+)?|[\s_]+)({_UNIT})$", re.IGNORECASE
)
_ONLY_UNIT = re.compile(rf"[\[(]?(?:{_UNIT}|-|1)[\])]?", re.IGNORECASE)
_WORD = re.compile(r'"[^"]*"|(?:\([^()]*\)|\[[^\[\]]*\]|\S)+')
_NUMBER_FIRST = re.compile(r"""[\s,;|"]*[-+.]*\d""")
_FUNCTIONS = ("re", "im", "real", "imag", "abs", "arg")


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


def find_names(
    above: Sequence[str], separator: str | None, count: int, known: Callable[[str], bool]
) -> tuple[str, ...] | None:
    """The header among the lines `above` a table of `count` columns, or None.

    Of the lines with a name for each column, that with most `known` names is taken, the last
    among equals. A row of units below it is joined to the names.
    """
    best, best_score, units = None, -1, None
    for line in reversed(above):
        names = _names(line, separator, count, known)
        if names and (are_units(names) or set(names) <= {"-", "1"}):
            units = units or names
        elif names and (score := sum(map(known, names))) > best_score:
            best, best_score = names, score
    if best and units:
        best = with_units(best, units)
    return tuple(best) if best else None


def check_later_headers(lines: Iterable[tuple[int, str]], names: Sequence[str]) -> None:
    """Refuse tables that were joined under different headers, in comments or not."""

    def meanings(words: Iterable[str]) -> list[tuple[str, str]]:
        return [name_and_unit(word.strip(" \t'\"")) for word in words if word.strip(" \t'\"")]

    first = meanings(names)
    known = {name for name, _ in first}
    for place, line in lines:
        if _NUMBER_FIRST.match(line) or "=" in (text := bare(line[:2000])):
            continue
        readings = [split_words(text), re.split(r"\s{2,}", text)]
        readings = list(map(meanings, readings + [split(text, mark) for mark in ",;\t|"]))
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


def with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    pairs = zip(names, (unit.strip("[]()") for unit in units), strict=True)
    return [n if u in ("", "-", "1") or name_and_unit(n)[1] else f"{n} [{u}]" for n, u in pairs]


def bare(line: str) -> str:
    """A header without the mark of a comment or a word of introduction."""
    line = re.sub(r"^[#%!/\s]+|^\(\*|\*\)$", "", line).strip()
    return re.sub(r"(?i)^(?:columns?|fields|variables)\s*[:=]\s*", "", line)


def _names(
    line: str, separator: str | None, count: int, known: Callable[[str], bool]
) -> list[str] | None:
    line = bare(line[:2000])
    words = split_words(line)
    readings = [split(line, mark) for mark in (separator, "\t", ",", ";") if mark]
    readings += [words, re.split(r"\s{2,}", line)]
    # A header inside a sentence must not be missed: the columns would be taken in a default order.
    readings.append([word for word in (word.strip(",;:.") for word in words) if known(word)])
    for index, names in enumerate(readings):
        if len(names) != count or all(number(name) is not None for name in names):
            continue
        if any("=" in name for name in names):
            continue
        # Words with blanks between them are a title, unless the table is set out the same way.
        if separator is None or index == 0 or any(map(known, names)):
            return [name.strip('"') for name in names]
    return None


def split_words(line: str) -> list[str]:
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
