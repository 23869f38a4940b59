"""How a name of a scan takes its values from the columns of a table, and in which unit."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..checks import unknown
from ..readers import units
from .axes import finite
from .profiles import FILE


class Reference(NamedTuple):
    """`{ column = "Lw", scale = 2, divide_by = "T" }`."""

    column: str
    scale: float | None = None
    divide_by: str | None = None
    multiply_by: str | None = None

    @property
    def headings(self) -> list[str]:
        return [heading for heading in (self.column, self.divide_by, self.multiply_by) if heading]

    def __str__(self) -> str:
        scale = "" if self.scale is None else f"{self.scale:g} × "
        others = (f" {s} {h!r}" for s, h in (("/", self.divide_by), ("×", self.multiply_by)) if h)
        return f"{scale}{self.column!r}{''.join(others)}"


def is_reference(value: object) -> bool:
    return isinstance(value, Mapping) and any(key in value for key in Reference._fields)


def reference(name: str, given: Mapping[str, Any]) -> Reference:
    for key in given:
        if key not in Reference._fields:
            raise unknown(f"key of {name}", str(key), Reference._fields)
    column, others = given.get("column"), [given.get(key) for key in ("divide_by", "multiply_by")]
    if not isinstance(column, str) or not all(isinstance(other, str | None) for other in others):
        raise ValueError(
            f'{name} needs headings in quotes, as in {{ column = "Lw", divide_by = "T" }}.'
        )
    if name == FILE and len(given) > 1:
        raise ValueError('A column of files takes nothing else: file = { column = "profile" }.')
    scale = finite(f"The scale of {name}", given["scale"]) if "scale" in given else None
    if scale is not None and scale.ndim:
        raise ValueError(f"The scale of {name} must be one number.")
    return Reference(column, None if scale is None else float(scale), *others)


def factor(name: str, source: Reference, heading: str, power: int) -> float:
    """What turns a column into the scan's unit. Energies and lengths are judged together later."""
    if source.scale is not None:  # the user's own conversion
        return source.scale
    unit = units.unit_of(heading)
    if not unit or power or (name, unit) == ("velocity", "c"):
        return 1.0
    if name != "velocity" and (radians := units.angle_factor(unit)):
        return radians
    if name not in ("velocity", "delta_theta") and re.fullmatch(r"(1/)?gev(\^-1)?", unit):
        return 1.0
    raise ValueError(
        f"the unit of {heading!r} cannot be converted for {name}. Give the factor, as in "
        f'{name} = {{ column = "{heading}", scale = 1 }}.'
    )


def check_units(
    sources: Mapping[str, Reference],
    powers: Mapping[str, int],
    heading_of: Callable[[str], str],
    *,
    whole: bool,
    where: str,
) -> None:
    """As `units.check_system`, of the columns that give the names their units."""
    found = {}
    for name, source in sources.items():
        if not (power := powers[name]) or source.scale is not None:
            continue
        heading = heading_of(source.column)
        if len(source.headings) == 1:
            found[heading or name] = power
        elif carrier := (source.divide_by if power < 0 else source.multiply_by):
            found[heading_of(carrier) or name] = 1  # A width·T over T, or a vev/T times T.
            if re.search(r"ev|fm", units.unit_of(heading)):
                what, key = ("a length", "divide_by") if power < 0 else ("an energy", "multiply_by")
                raise ValueError(f"{heading!r} is {what} already. Leave out {key}.")
    units.check_system(found, whole=whole, where=where)
