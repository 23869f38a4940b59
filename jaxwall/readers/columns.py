"""Which column of a table is which quantity of a wall."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..checks import warn
from .header import find_column, name_and_unit
from .table import Table

Columns = str | Sequence[str | int | None] | Mapping[str, str | int]

LAYOUTS = (("z", "h", "s"), ("z", "h"), ("z", "modulus", "phase"), ("z", "re", "im"))
_SPELLINGS = {
    "z": "z x r radius position distance coordinate",
    "h": "h higgs higgsfield phih v vh vev field m mass",
    "s": "s singlet singletfield phis vs",
    "modulus": "modulus mod abs absm mabs |m| |h| |phi| magnitude amplitude",
    "phase": "phase theta θ arg argm marg angle",
    "re": "re rem mre real realm mreal remass realpart mr",
    "im": "im imm mim imag imagm mimag immass imaginary imaginarypart mi",
    # What these two mean depends on the other columns.
    "rho": "rho ρ",
    "phi": "phi φ ϕ varphi",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_ONLY_HIGGS = ("h", "higgs", "higgsfield", "phih", "vh", "vev")
_NUMBERED_FIELD = re.compile(r"(?:phi|φ|ϕ|fields?)s?(\d+)")
_SKIP = ("", "_", "-", "skip", None)


def is_known(heading: str) -> bool:
    return _role(heading) is not None


def assign(
    table: Table, columns: Columns | None, *, cutoff: bool, delta_theta: bool
) -> dict[str, int]:
    """The column of each quantity in one of LAYOUTS, and of a Higgs field beside a complex mass.

    The flags say which options were given.
    """
    implied = LAYOUTS[0] if cutoff else LAYOUTS[1] if delta_theta else None
    if columns is not None:
        found = _from_option(table, columns, implied)
    elif table.names is not None:
        found = _from_header(table)
    elif header := next(filter(_reads_as_header, table.preamble), None):
        raise open_meaning(table, f"The header {header[:60]!r} does not have one name a column")
    elif implied and len(implied) == len(numeric := _numeric(table)):
        found = dict(zip(implied, numeric, strict=True))
    else:
        found = {}
    if "phase" in found and "h" in found and "modulus" not in found:
        found["modulus"] = found.pop("h")
    if set(found) == {"z", "modulus"}:
        found["h"] = found.pop("modulus")
    fitting = [layout for layout in LAYOUTS if set(layout) <= set(found)]
    if LAYOUTS[0] in fitting:
        fitting.remove(LAYOUTS[1])
    if len(fitting) > 1:  # the same wall in several forms: the options choose
        fitting = [f for f in fitting if f == implied or (not implied and "h" not in f)][:1]
    roles = list(fitting[0]) if fitting else []
    if roles and "h" in found and "h" not in roles:
        heading = table.heading(found["h"])
        if columns is not None or _name(heading) in _ONLY_HIGGS:
            roles.append("h")
        elif not is_mass(heading):
            warn(
                f"{table.path}: the column {heading!r} is not used. If it is the Higgs field, "
                "which transport needs, head it h."
            )
    if not roles or (columns is not None and len(found) != len(roles)):
        raise open_meaning(table, "The meaning of the columns is open")
    for role in roles:
        if found[role] in table.words:
            raise open_meaning(table, f"{table.heading(found[role])!r} holds words or has gaps")
    return {role: found[role] for role in roles}


def is_mass(heading: str) -> bool:
    """Whether a column taken as h is headed as a mass, and so does not give the Higgs field."""
    return _name(heading) in ("m", "mass") or _role(heading) == "modulus"


def open_meaning(table: Table, reason: str) -> ValueError:
    count = table.values.shape[1]
    if table.names:
        listed = ", ".join(f"{index}: {name!r}" for index, name in enumerate(table.names))
        found = f"The columns are {listed}."
    else:
        found = f"The file has {count} column{'s' * (count > 1)} and no names."
    return ValueError(
        f"{reason}. {found} Say what they are with columns= (--columns): z,h,s with cutoff= "
        "(--cutoff); z,h with delta_theta= (--delta-theta); z,modulus,phase; or z,re,im. Write _ "
        "for a column to skip, or pick columns by name or number, as in z=0,h=2,s=1."
    )


def _reads_as_header(line: str) -> bool:
    words = re.findall(r"[^\s,;#%]+", line[:200])
    return "=" not in line and sum(map(is_known, words)) >= max(2, len(words) / 2)


def _numeric(table: Table) -> list[int]:
    return [index for index in range(table.values.shape[1]) if index not in table.words]


def _name(heading: str) -> str:
    name = re.sub(r"\([zrx]\)|/\s*m_?0$", "", name_and_unit(heading)[0])
    return re.sub(r"[\s_\\${}()\[\].-]", "", name)


def _role(heading: str) -> str | None:
    name = _name(heading)
    if match := _NUMBERED_FIELD.fullmatch(name):
        return f"field {int(match[1]):03}"
    return _ROLES.get(name)


def _from_header(table: Table) -> dict[str, int]:
    found: dict[str, int] = {}
    for index in _numeric(table):
        if role := _role(heading := table.heading(index)):
            if role in found:
                both = f"{table.heading(found[role])!r} and {heading!r}"
                raise open_meaning(table, f"Both {both} could be {role}")
            found[role] = index
    _check_ambiguous(table, found)
    if "rho" in found:
        found.setdefault("modulus" if "z" in found else "z", found.pop("rho"))
    fields = [found.pop(role) for role in sorted(found) if role.startswith("field")]
    phi = found.pop("phi", None)
    if fields and set(found) == {"z"}:
        # Beside numbered fields, a bare Phi is the length of the path through them.
        if len(fields) > 2 or (len(fields) == 2 and not _higgs_first(table, found["z"], fields)):
            raise open_meaning(table, "The header does not say which field is the Higgs")
        found |= dict(zip("hs", fields, strict=False))
    elif phi is not None and "modulus" in found:
        found.setdefault("phase", phi)
    elif phi is not None and "h" not in found:
        found["h"] = phi
    return found


def _check_ambiguous(table: Table, found: dict[str, int]) -> None:
    """Ask wherever a heading has two usual meanings, and another column could be the quantity."""

    def refuse(role: str, others: Sequence[int], quantity: str) -> None:
        if role in found and others:
            both = f"{table.heading(found[role])!r} and {table.heading(others[0])!r}"
            raise open_meaning(table, f"Both {both} could be {quantity}")

    def among(*roles: str) -> list[int]:
        return [index for role, index in found.items() if role.startswith(roles)]

    if "h" in found and not ({"modulus", "phase"} <= set(found) or {"re", "im"} <= set(found)):
        heading = table.heading(found["h"]).strip()
        name, is_capital = _name(heading), heading[0].isupper()
        # V is a potential or a velocity as often as a vev, H an energy, and m any mass.
        if name in ("v", "m", "mass", "field") or (name == "h" and is_capital):
            refuse("h", among("phi", "field"), "h")
        if name == "v" and (is_capital or "s" not in found):
            unknown = [
                i
                for i in _numeric(table)
                if i not in found.values() and table.names and table.names[i]
            ]
            refuse("h", unknown + among("modulus"), "h")
    if "phase" in found and "z" in found:
        refuse("rho", among("h", "phi", "modulus"), "the modulus")
        refuse("phi", among("phase") if "modulus" in found else [], "the phase")
    if "z" in found and "phi" in found:
        refuse("rho", among("h", "modulus") if "s" not in found else [], "the modulus")


def _higgs_first(table: Table, z: int, fields: list[int]) -> bool:
    """Whether the first field alone vanishes at large z, as the Higgs does outside a bubble."""
    outside = np.abs(table.values[np.argmax(table.values[:, z]), fields])
    vanishes = outside < 0.25 * np.abs(table.values[:, fields]).max(axis=0)
    return bool(vanishes[0] and not vanishes[1])


def _from_option(table: Table, columns: Columns, implied: Sequence[str] | None) -> dict[str, int]:
    if isinstance(columns, str):
        items = [item.strip() for item in re.split("," if "," in columns else r"\s+", columns)]
        pairs = [item.partition("=") for item in items]
        named = all(equals for _, equals, _ in pairs)
        columns = {role.strip(): column.strip() for role, _, column in pairs} if named else items
    if isinstance(columns, Mapping):
        found = {_quantity(table, role): _index(table, column) for role, column in columns.items()}
    else:
        found = _from_list(table, list(columns), implied)
    if len(set(found.values())) < len(found):
        raise open_meaning(table, "columns= uses one column twice")
    return found


def _from_list(
    table: Table, items: list[str | int | None], implied: Sequence[str] | None
) -> dict[str, int]:
    """A list says what each column is, or else picks the columns of the implied layout."""
    given = {i: item for i, item in enumerate(items) if item not in _SKIP}
    roles = [_role(item) if isinstance(item, str) else None for item in given.values()]
    picks = [_lookup(table, item) for item in given.values()]
    describes = any(sorted(map(str, roles)) == sorted(layout) for layout in LAYOUTS)
    if None not in picks and len(given) == len(items):
        if tuple(roles) in LAYOUTS or (describes and picks == list(given)):
            return dict(zip(roles, picks, strict=True))  # pyright: ignore[reportReturnType]
        if not describes and implied and len(implied) == len(picks):
            return dict(zip(implied, picks, strict=True))  # pyright: ignore[reportReturnType]
    if len(items) > table.values.shape[1]:
        raise open_meaning(table, f"columns= lists {len(items)} columns, more than there are")
    found = {_quantity(table, item): index for index, item in given.items()}
    if len(found) < len(given):
        raise open_meaning(table, "columns= names one quantity twice")
    for (index, item), pick in zip(given.items(), picks, strict=True):
        if pick not in (None, index):
            raise open_meaning(table, f"columns= has {item!r} at {index}, the header at {pick}")
    return found


def _quantity(table: Table, word: object) -> str:
    role = _role(word) if isinstance(word, str) else None
    if not any(role in layout for layout in LAYOUTS):
        raise open_meaning(table, f"columns= has {word!r}, which is no quantity of a wall")
    return str(role)


def _lookup(table: Table, column: str | int | None) -> int | None:
    count = table.values.shape[1]
    text = str(column).strip()
    if re.fullmatch(r"-?\d+", text):
        return int(text) % count if -count <= int(text) < count else None
    matches = find_column(table.names or (), text, loosely=True)
    return matches[0] if len(matches) == 1 else None


def _index(table: Table, column: str | int) -> int:
    if (index := _lookup(table, column)) is None:
        raise open_meaning(table, f"There is no column {column!r} (numbers count from 0)")
    return index
