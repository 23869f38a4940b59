"""Tables of ΔR, for fitting."""

import os
import re
from typing import NamedTuple

import numpy as np

from ..checks import FINITE, NON_NEGATIVE, POSITIVE, within
from . import units
from .header import name_and_unit
from .table import Table, read_table

_HEADINGS = {
    "energy": r"energy|e\*?|estar|eps(ilon)?|ε",
    "mass": r"mass|m[0₀]?|xi|ξ",
    "delta_r": r"(delta|d|δ|∆)r",
    "sigma": r"(sigma|σ|err(or)?|uncertainty)((delta|d|δ)r)?",
}
_DOMAINS = NON_NEGATIVE, NON_NEGATIVE, FINITE, POSITIVE


class Measurements(NamedTuple):
    energy: np.ndarray
    mass: np.ndarray
    delta_r: np.ndarray
    sigma: np.ndarray | None = None
    columns: str = ""
    """Which column was taken for what."""


def read_measurements(path: str | os.PathLike[str]) -> Measurements:
    """Columns of energy, mass, ΔR and optionally σ: by heading, or else in that order."""
    table = read_table(path, known=lambda heading: _role(heading) is not None, gaps=True)
    columns = _columns(table)
    for (role, column), domain in zip(columns.items(), _DOMAINS, strict=False):
        values = table.values[:, column]
        if not (inside := domain.holds(values)).all():
            row = int(inside.argmin())
            raise ValueError(
                f"{table.path}: {table.place(row)}: {role} must be {domain.description}, "
                f"got {values[row]:g}."
            )
    headings = {role: table.heading(column) for role, column in columns.items()}
    with within(table.path):
        _check_units(table, headings)
    taken = ", ".join(f"{role} = {heading!r}" for role, heading in headings.items())
    return Measurements(**{role: table.values[:, i] for role, i in columns.items()}, columns=taken)


def _check_units(table: Table, headings: dict[str, str]) -> None:
    units.check_system({headings["energy"]: 1, headings["mass"]: 1}, whole=True, where=table.path)
    for heading in headings["delta_r"], headings.get("sigma", ""):
        # `sigma (ΔR)` only says whose error it is.
        if (unit := units.unit_of(heading)) and _role(unit) != "delta_r":
            raise ValueError(f"{heading!r} has a unit. Save ΔR and its error as plain numbers.")


def _role(heading: str) -> str | None:
    name = re.sub(r"[\s_\-\\{}$]", "", name_and_unit(heading)[0])
    return next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, name)), None)


def _columns(table: Table) -> dict[str, int]:
    numeric = [index for index in range(table.values.shape[1]) if index not in table.words]
    count = len(numeric)
    roles = [None if i in table.words else _role(n) for i, n in enumerate(table.names or ())]
    if not table.names and count in (3, 4):
        words = re.findall(r"\w+", "".join(table.preamble[-1:]))
        if len({_role(word) for word in words} - {None}) > count:
            raise ValueError(f"{table.path}: the header names more columns than the rows hold.")
        return dict(zip(_HEADINGS, numeric, strict=False))
    # An unknown heading beside the three may well be the errors, which must not be ignored.
    complete = all(roles.count(role) == 1 for role in ("energy", "mass", "delta_r"))
    if not complete or roles.count("sigma") != (count > 3):
        found = ", ".join(table.names) if table.names else f"{count} without a header"
        raise ValueError(
            f"{table.path}: expected the columns energy, mass, delta_r and optionally sigma, "
            f"found {found}. Name them so in a header."
        )
    return {role: roles.index(role) for role in _HEADINGS if role in roles}
