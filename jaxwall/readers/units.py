"""The units in headings. Each is converted, or shown to need no conversion, or refused."""

import math
import re
from collections.abc import Mapping

from ..checks import warn
from .header import name_and_unit

_ANGLES = {
    "rad|radians?": 1.0,
    "mrad": 1e-3,
    "deg|degrees?|°": math.pi / 180,
    r"(pi|π)(rad)?|rad/(pi|π)": math.pi,
    r"2\*?(pi|π)|turns?": 2 * math.pi,
}
# What else stands in brackets: the mark of a pure number, an argument as in h(z), or a gloss.
_NO_UNIT = r"|-|1|dimensionless|[zrx]|rho|ρ|position|radius|higgs(field)?|singlet(field)?"
_INVERSE = re.compile(r"1?/(.+)|(.+?)(?:(?:\^|\*\*)?[({]?-1[)}]?|⁻¹)")
IN_GEV = {"ev": 1e-9, "kev": 1e-6, "mev": 1e-3, "gev": 1.0, "tev": 1e3}


def unit_of(heading: str) -> str:
    """In lower case and without blanks; empty if the heading has none."""
    unit = re.sub(
        r"^(in\s+)?(units\s+of\s+)?|\\(mathrm|text|rm)|[\s$\\]", "", name_and_unit(heading)[1]
    )
    unit = re.sub(r"\{([a-z]+)\}", r"\1", unit)
    return "" if re.fullmatch(_NO_UNIT, unit) else unit


def angle_factor(unit: str) -> float | None:
    """The radians in this unit, or None if it is no angle."""
    return next((size for names, size in _ANGLES.items() if re.fullmatch(names, unit)), None)


def radians(heading: str) -> float:
    """The factor that turns a column of angles into radians."""
    if (factor := angle_factor(unit_of(heading) or "rad")) is None:
        raise ValueError(
            f"The unit of {heading!r} is not known as an angle. Head it [rad], [deg] or [pi]."
        )
    return factor


def energy_unit(heading: str, power: int) -> str:
    """The unit of energy that a column of energies (power 1) or of lengths (−1) implies."""
    unit = unit_of(heading)
    inverse = _INVERSE.fullmatch(unit)
    plain = (inverse[1] or inverse[2]) if inverse else unit
    if plain in IN_GEV and bool(inverse) != (power < 0):
        wanted = "GeV" if power > 0 else "1/GeV"
        raise ValueError(
            f"{heading!r} has the wrong dimension: it must be in a unit like {wanted}."
        )
    return plain if not unit or bool(inverse) == (power < 0) else f"1/{plain}"


def check_system(powers: Mapping[str, int], *, whole: bool, where: str) -> None:
    """Refuse columns of energies and lengths, given by heading, that do not go together.

    Numbers without a unit count as GeV. So any other unit must be on every column, and they must
    be the `whole` of what the file says; a warning then tells that the rest has to match.
    """
    units = {heading: energy_unit(heading, power) for heading, power in powers.items()}
    named = {unit: heading for heading, unit in units.items() if unit}
    if len(named) > 1:
        raise ValueError(
            f"{' and '.join(named.values())} are in different units. Save them in one, with "
            "lengths in its inverse."
        )
    for unit, heading in named.items():
        if unit == "gev":
            return
        if not (whole and all(units.values())):
            raise ValueError(
                f"{heading!r} is not in GeV or 1/GeV, and nothing says that the other numbers are "
                "in its unit. Convert it; or, if they all are, take the unit out of the heading."
            )
        warn(
            f"{where}: {heading!r} is not converted to GeV or 1/GeV. Every other energy, mass and "
            "length must be in the matching unit."
        )
