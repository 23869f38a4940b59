"""A table of points, one to a row: which columns the scan takes, and which it only carries."""

import difflib
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..checks import unknown, warn, within
from ..readers.arrays import Frame
from ..readers.cells import cell_value, check_marks
from ..readers.header import find_column, name_and_unit
from ..readers.records import Records, of_frame, read_records
from .profiles import FILE
from .references import Reference, check_units, factor

_NEAR = 0.75  # of difflib's measure, by which `widht` is 0.8 of `width`
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sums?|summe|gesamt|mean|average|median|all|Σ):?")
# BSMPT reads its tables by position, so their headings vary.
_ALIASES = {"l5": "re_L5", "m12sq": "re_m12sq", "p_tbeta": "tbeta", "yuktype": "Type"}
_SUM = 1e-4  # A spreadsheet's rounded total is this close, relatively, to the sum of its cells.


class Names(NamedTuple):
    """Those that a table may give."""

    powers: Mapping[str, int]
    """Of energy, in the unit of each."""
    fixed: Collection[str]
    """The scan sets these itself."""
    in_gev: Collection[str]
    """These have a value in GeV, or its powers, unless the table gives one."""


class Points(NamedTuple):
    values: dict[str, np.ndarray]
    """NaN where a row gives none."""
    sources: dict[str, str]
    """The columns that each name's values came from, for the user."""
    others: Sequence[tuple[str, Sequence[str]]]
    """The heading and cells of every column that is not among the values as it stands."""
    gaps: dict[int, str]
    """For each row that lacks a needed number, its place and what is wrong."""
    files: Sequence[str] = ()
    """The profiles that it names. The values of `file` count through them."""
    blank_rows: int = 0


def read_points(
    given: str | os.PathLike[str] | Frame,
    known: Names,
    references: Mapping[str, Reference],
    folder: Path,
) -> Points:
    """From a file, a mapping or a data frame."""
    if not isinstance(given, str | os.PathLike):
        return _Choice(of_frame(given), known, references, "points").points()
    path = folder / Path(given).expanduser()
    named = {h.lower() for r in references.values() for h in r.headings}
    records = read_records(
        path,
        lambda heading: bool(
            {heading.lower(), name_and_unit(heading)[0]} & named or _meaning(heading, known.powers)
        ),
        wordy=FILE in references,
    )
    with within(path):
        return _Choice(records, known, references, str(path)).points()


class _Choice:
    """The columns of one table, matched with the names of one scan."""

    def __init__(
        self, records: Records, known: Names, references: Mapping[str, Reference], where: str
    ) -> None:
        names, fixed = known.powers, known.fixed
        if records.headings is None:
            raise ValueError(
                f"the table of points needs a header that names its {len(records.columns)} "
                f"columns. The scan can use: {', '.join(names)}."
            )
        if not records.places:
            raise ValueError("The table of points is empty. Give it at least one row.")
        self.records, self.headings, self.where = records, records.headings, where
        self.known, self.damaged = known, records.damaged | _totals(records.columns)
        self.gaps = dict(self.damaged)
        self.chosen, self.files = dict(references), {}
        named = {self._index(h) for r in references.values() for h in r.headings}
        self.direct: set[int] = set()
        for index, heading in enumerate(self.headings):
            name = _meaning(heading, names)
            if name in (None, FILE, *references) or (index in named and name in fixed):
                continue
            if name in self.chosen:
                raise ValueError(f"two columns are named {name}. Remove one.")
            self.chosen[name] = Reference(heading)
            self.direct.add(index)
        for index, heading in enumerate(self.headings):
            if index not in named | self.direct:
                self._check_near_miss(heading)
        if not self.chosen:
            raise ValueError(
                f"no column is named like one of {', '.join(names)}. Say which to take, as in "
                f'width = {{ column = "{self.headings[-1]}" }}.'
            )

    def points(self) -> Points:
        used = [heading for source in self.chosen.values() for heading in source.headings]
        check_marks(map(self._cells, used), self.records.places.__getitem__)
        values = {name: self._values(name, source) for name, source in self.chosen.items()}
        whole = all(n in self.chosen for n in self.known.in_gev if self.known.powers.get(n))
        check_units(self.chosen, self.known.powers, self._heading, whole=whole, where=self.where)
        self._check_sums(list(values.values()))
        others = [
            (heading or ("index" if index == 0 else f"column {index}"), cells)
            for index, (heading, cells) in enumerate(
                zip(self.headings, self.records.columns, strict=True)
            )
            if index not in self.direct and (heading or any(map(str.strip, cells)))
        ]
        gaps = {row: f"{self.records.places[row]}: {self.gaps[row]}" for row in sorted(self.gaps)}
        if len(gaps) == len(self.records.places):
            raise ValueError(f"no row has all the numbers that the scan needs; see {gaps[0]}.")
        sources = {name: str(source) for name, source in self.chosen.items()}
        # A table that has a plain L5 is of a model with a real one, whatever the default is.
        is_unset = "im_L5" in self.known.powers and "im_L5" not in (*values, *self.known.fixed)
        if is_unset and "re_L5" in values and _plain(self.chosen["re_L5"].column) == "l5":
            values["im_L5"], sources["im_L5"] = np.zeros(len(self.records.places)), "0"
        return Points(values, sources, others, gaps, list(self.files), self.records.blank_rows)

    def _index(self, heading: str) -> int:
        if len(found := find_column(self.headings, heading)) > 1:
            raise ValueError(f"two columns are named {heading}. Rename one.")
        if not found:
            raise unknown("column", heading, self.headings)
        return found[0]

    def _cells(self, heading: str) -> list[str]:
        return self.records.columns[self._index(heading)]

    def _numbers(self, heading: str) -> np.ndarray:
        cells = self._cells(heading)
        values = np.array([cell_value(cell) for cell in cells], dtype=float)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            held = f"holds {cells[row][:40]!r}" if cells[row].strip() else "is empty"
            self.gaps.setdefault(row, f"{heading} {held}")
        values[list(self.damaged)] = np.nan
        return values

    def _file_numbers(self, heading: str) -> np.ndarray:
        cells = [cell.strip() for cell in self._cells(heading)]
        numbers = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell and row not in self.damaged:
                numbers[row] = self.files.setdefault(cell, len(self.files))
            else:
                self.gaps.setdefault(row, f"{heading} is empty")
        return numbers

    def _values(self, name: str, source: Reference) -> np.ndarray:
        if name == FILE:
            return self._file_numbers(source.column)
        values = self._numbers(source.column)
        scale = factor(name, source, self._heading(source.column), self.known.powers[name])
        with np.errstate(all="ignore"):
            values = values * scale / (self._numbers(source.divide_by) if source.divide_by else 1)
            values = values * (self._numbers(source.multiply_by) if source.multiply_by else 1)
        return np.where(np.isnan(values), np.nan, values)  # one NaN, whose bits a store can match

    def _heading(self, wanted: str) -> str:
        """With its unit. The brackets of a heading that was given in full may be no unit."""
        heading = self.headings[self._index(wanted)]
        return "" if heading in self.known.powers else heading

    def _check_sums(self, columns: list[np.ndarray]) -> None:
        """Without a label, a last row that adds up the others may be a model all the same."""
        rows = np.array(columns).T
        # A single column adds up by chance, as 1, 2, 3 does.
        is_table = min(len(rows) - 1, len(columns)) > 1
        if is_table and np.allclose(rows[-1], rows[:-1].sum(0), _SUM, 0):
            warn(
                f"{self.where}: {self.records.places[-1]} is the sum of the rows above, and is "
                "solved as a model. If it is a row of totals, remove it."
            )

    def _check_near_miss(self, heading: str) -> None:
        plain = _plain(heading)
        for name in self.known.powers:
            close = difflib.SequenceMatcher(None, plain, name.lower()).ratio() >= _NEAR
            begins = len(name) > 3 and re.match(rf"{name.lower()}[^a-z\d]", plain)
            if name in (*self.chosen, FILE) or not (close or begins):
                continue
            column = f'column = "{heading}"{self._with_temperature(plain, name)}'
            cure = f"Did you mean {name!r}? Then write {name} = {{ {column} }}."
            if name not in self.known.fixed and name not in ("vev", "cutoff"):
                raise ValueError(
                    f"the column {heading!r} is not used. {cure} If not, set {name} in the scan."
                )
            if close:
                warn(f"{self.where}: the column {heading!r} is only carried. {cure}")

    def _with_temperature(self, plain: str, name: str) -> str:
        """What the cure needs for a column in units of T, such as `higgs_vev/T` or `width*T`."""
        power = self.known.powers[name]
        if not (
            power and re.search(r"[^a-z](t|temp|temperature)(_?(n|c|0|p|plus|\+|\*))?$", plain)
        ):
            return ""
        if source := self.chosen.get("temperature"):
            return f', {"multiply_by" if power > 0 else "divide_by"} = "{source.column}"'
        return f", scale = <the value of {'T' if power > 0 else '1/T'}>"


def _totals(columns: Sequence[Sequence[str]]) -> dict[int, str]:
    """The closing rows that a spreadsheet labels as totals. A model's own label would recur."""
    found = {}
    for cells in columns:
        rows = [row for row, cell in enumerate(cells) if _TOTAL.fullmatch(cell.strip())]
        labels = {cells[row] for row in rows}
        if rows and rows[0] and len(labels) == len(rows) and not "".join(cells[rows[-1] + 1 :]):
            found |= {row: f"{cells[row].strip()!r} marks a row of totals" for row in rows}
    return found


def _plain(heading: str) -> str:
    return re.sub(r"[-\s]+", "_", name_and_unit(heading)[0].strip())


def _meaning(heading: str, names: Collection[str]) -> str | None:
    if heading in names:
        return heading
    plain = _plain(heading)
    matches = [name for name in names if name.lower() == plain]
    matches = matches or [name for name in names if name == _ALIASES.get(plain)]
    return matches[0] if len(matches) == 1 else None
