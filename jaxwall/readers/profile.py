"""A wall from a file."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from ..checks import warn, within
from ..walls.base import Wall
from ..walls.matrix_table import MatrixTable
from ..walls.tables.plateau import MassiveError
from ..walls.tables.samples import FEWEST_ROWS
from ..walls.tabulated import Tabulated
from . import units
from .columns import Columns, assign, is_known, is_mass, open_meaning
from .mass import Options, build, check_options, massive_on_both_sides
from .saved import is_saved, load_saved
from .source import fetch
from .table import Source, Table, is_in_memory, read_table, stray_text

_HEAVY = 0.1  # of the largest |m|. Below it the phase may turn fast, or be noise.
_FEW_BACKWARDS = 0.2  # Up to this share of the steps, those backwards are seams between blocks.
_DETOUR = 0.01  # of the largest |m|: what sorting may add to the length of one curve


class Reading(NamedTuple):
    """A wall, with what was understood of its file."""

    wall: Tabulated | MatrixTable
    columns: dict[str, str]
    rows: int
    mirrored: bool

    def taken(self) -> str:
        return ", ".join(f"{role} = {name!r}" for role, name in self.columns.items())


def read_wall(
    path: Source,
    *,
    cutoff: float | None = None,
    delta_theta: float | None = None,
    columns: Columns | None = None,
    vev: float | None = None,
) -> Wall:
    """The `Tabulated` wall in a table, with the broken phase on either side.

    The columns are (z, h, s), (z, h), (z, modulus, phase) or (z, Re m, Im m), known by the header.
    Beside the last two, a column h is the Higgs field.
    A mass that levels off above 0 on both sides gives a wall for `s_matrix`, `pressure` and
    `flux`. It faces as it is written, and m₀ is the mass at its heavier end.
    A file from `save_wall` or `jaxwall fit` gives the wall that was saved.

    Args:
        path: a text, JSON, .npy or .npz file, which may be compressed or already open; or a data
            frame, or a mapping of columns.
        cutoff: Λ in m ∝ h (1 + i s/Λ). With no header it also says that the columns are z, h, s.
        delta_theta: for (z, h), the Δθ in m ∝ h exp(i Δθ (1 − h/vev)).
        columns: what the columns mean, if the header does not say: in order, as in
            `"z,_,modulus,phase"`, or by heading or number from 0, as in `"z=R,h=3,s=4"`.
        vev: the broken-phase value of h or of the modulus, for a profile that stops short of it.
    """
    found = understand(path, cutoff=cutoff, delta_theta=delta_theta, columns=columns, vev=vev)
    return found.wall if isinstance(found, Reading) else found


def understand(
    source: Source, *, columns: Columns | None = None, **numbers: float | None
) -> Reading | Wall:
    """The reading of a table, or a saved wall. The arguments are those of `read_wall`."""
    if is_in_memory(source) or not is_saved(source := fetch(source)):
        return _read(source, columns, check_options(**numbers))
    options = {**numbers, "columns": columns}
    if name := next((name for name, value in options.items() if value is not None), None):
        raise ValueError(
            f"{source.name}: {name} says how to read a table, and this is a saved wall. "
            "Leave it out."
        )
    return load_saved(source)


def _read(path: Source, columns: Columns | None, options: Options) -> Reading:
    table = read_table(path, known=is_known, blocks=True)
    with within(table.path):
        cutoff, delta_theta = options.cutoff is not None, options.delta_theta is not None
        roles = assign(table, columns, cutoff=cutoff, delta_theta=delta_theta)
        table = _last_block(table, roles["z"])
        z, (higgs, m) = table.values[:, roles["z"]], _mass(table, roles, options)
        _check_order(table, z, m)
        higgs_unit = _check_units(table, roles, options)
        try:
            wall, mirrored = build(z, higgs, m, options, table.place, higgs_unit)
        except MassiveError as refusal:
            wall, mirrored = _level_at_both_ends(table, z, m, options, refusal), False
        # Last, since a profile that is no wall should not first send the user after an option.
        _check_phase_source(table, roles, options)
    return Reading(wall, {role: table.heading(i) for role, i in roles.items()}, len(z), mirrored)


def _level_at_both_ends(
    table: Table, z: np.ndarray, m: np.ndarray, options: Options, refusal: MassiveError
) -> MatrixTable:
    """Or else it is a wall of the usual kind that was cut short, and stays refused."""
    try:
        wall = massive_on_both_sides(z, m, options, table.place)
    except ValueError as error:
        raise ValueError(f"{refusal} {error}") from None
    if options.vev is not None:
        raise ValueError(
            "The profile is level and massive on both sides, so nothing is left to continue. "
            "Leave out vev."
        )
    return wall


def _mass(table: Table, roles: dict[str, int], options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The quantity that `vev` refers to, and the mass."""
    column = {role: table.values[:, index] for role, index in roles.items() if role != "z"}
    for role, values in column.items():
        if (infinite := np.isinf(values)).any():
            place = table.place(int(infinite.argmax()))
            raise ValueError(f"{place}: {table.heading(roles[role])} is infinite. Only z may be.")
    if not {"re", "phase"} & set(column):
        h = column["h"]
        if "s" not in column or options.cutoff is None:
            return h, h
        return h, h * (1 + 1j * column["s"] / options.cutoff)
    if "re" in column:
        m = column["re"] + 1j * column["im"]
        return column.get("h", m), m
    radians = units.radians(table.heading(roles["phase"]))
    m = column["modulus"] * np.exp(1j * radians * column["phase"])
    _check_phase_steps(table, table.values[:, roles["z"]], m, radians * column["phase"])
    return column.get("h", m), m


def _check_units(table: Table, roles: dict[str, int], options: Options) -> float | None:
    """Gives the unit of the Higgs field in that of the energies, if the table has that field."""
    heading = {role: table.heading(index) for role, index in roles.items() if role != "phase"}
    z = heading.pop("z")
    if "h" in roles and (parts := {"re", "im", "modulus"} & set(roles)):
        # The mass and the Higgs field each have a unit of their own.
        _check_units(
            table, {r: roles[r] for r in ("z", *sorted(parts))}, options._replace(vev=None)
        )
        unit = _check_units(table, {role: roles[role] for role in "zh"}, options)
        if unit is None:
            raise ValueError(f"{heading['h']!r} is no Higgs field in a unit like GeV. Convert it.")
        return unit
    fields = {units.unit_of(name) for name in heading.values()}
    if len(fields - {""}) > 1:
        raise ValueError(f"{' and '.join(heading)} are in different units. Save them in one.")
    # The unit of the mass cancels, unless it meets that of z or of an option.
    matters = "s" in roles or options.vev is not None or units.energy_unit(z, -1) not in ("", "gev")
    powers = {z: -1} | (dict.fromkeys(heading.values(), 1) if matters else {})
    units.check_system(powers, whole=True, where=table.path)
    if "h" not in roles or is_mass(heading["h"]):
        return None
    return 1.0 if matters else units.IN_GEV.get(units.unit_of(heading["h"]) or "gev")


def _check_phase_source(table: Table, roles: dict[str, int], options: Options) -> None:
    """Each layout takes its phase from one place, and an option must never be ignored."""
    found = ", ".join(table.heading(index) for index in roles.values())
    if "s" in roles:
        if options.cutoff is None:
            raise ValueError(
                f"The columns {found} are z, h and s. Give cutoff= (--cutoff), the Λ in "
                "m ∝ h (1 + i s/Λ); or, to use h alone with delta_theta, columns= (--columns) "
                f"z={roles['z']},h={roles['h']}."
            )
    elif set(roles) == {"z", "h"}:
        if options.cutoff is not None:
            raise open_meaning(table, "cutoff needs a column s, and none was recognised")
        if options.delta_theta is None:
            raise open_meaning(
                table,
                f"The columns {found} hold no phase: give delta_theta= (--delta-theta), 0 for a "
                "real wall",
            )
    elif options.cutoff is not None or options.delta_theta is not None:
        option = "delta_theta" if options.cutoff is None else "cutoff"
        raise ValueError(f"The columns {found} hold the phase already. Leave out {option}.")


def _check_phase_steps(table: Table, z: np.ndarray, m: np.ndarray, phase: np.ndarray) -> None:
    """Refuse a phase that the rows do not follow, as when degrees are read as radians."""
    order = np.argsort(z, kind="stable")
    m, phase = m[order], phase[order]
    heavy = np.minimum(np.abs(m[1:]), np.abs(m[:-1])) > _HEAVY * np.abs(m).max()
    turn = np.abs(np.angle(np.exp(1j * np.diff(phase))))
    if (jumps := heavy & (turn > 1) & (np.diff(z[order]) > 0)).any():
        row = int(jumps.argmax())
        raise ValueError(
            f"{table.place(order[row + 1])}: the phase turns by {turn[row]:.2g} radians in one "
            "row. If it is in degrees, head its column `phase [deg]`; else save more rows."
        )
    if heavy.any() and (span := np.ptp(np.unwrap(phase)[1:][heavy])) > 4 * np.pi:
        warn(
            f"{table.path}: the phase turns by {span:.3g} radians. If it is in degrees, head its "
            "column `phase [deg]`."
        )


def _last_block(table: Table, column: int) -> Table:
    """The last of several profiles stacked in one file, known by z starting over."""
    z = _forwards(table.values[:, column])
    starts = [0, *(np.flatnonzero(z[1:] < z[:-1]) + 1).tolist()]
    stacked = len(starts) > 1 and np.diff([*starts, len(z)]).min() >= FEWEST_ROWS
    # One mistyped z does not start over, and parts of one profile do not overlap.
    stacked = stacked and all(
        after[1] < before[len(before) // 2] and after[-2] > before[1]
        for before, after in itertools.pairwise(np.split(z, starts[1:]))
    )
    for row, line in table.interruptions.items():
        if not (stacked and row in starts):
            raise stray_text(line)
    if not stacked:
        return table
    warn(
        f"{table.path}: {len(starts)} profiles are stacked in this file. Taking the last, from "
        f"{table.place(starts[-1])} on."
    )
    last = slice(starts[-1], None)
    return dataclasses.replace(table, values=table.values[last], lines=table.lines[last])


def _check_order(table: Table, z: np.ndarray, m: np.ndarray) -> None:
    """Refuse rows that sorting would shuffle together, such as the stub of a second profile."""
    z = _forwards(z)
    backwards = z[1:] < z[:-1]
    if not backwards.any():
        return
    order = np.argsort(z, kind="stable")
    # Two values at one z get an error of their own.
    steps = np.abs(np.diff(m[order])) * (z[order][1:] > z[order][:-1])
    as_saved = np.abs(np.diff(m))[~backwards if backwards.mean() < _FEW_BACKWARDS else slice(None)]
    if steps.sum() > as_saved.sum() + steps.max() + _DETOUR * np.abs(m).max():
        raise ValueError(
            f"{table.place(int(backwards.argmax()) + 1)}: z is out of order, and sorted by z the "
            "rows do not lie on one curve. Mend z, or keep one profile in the file."
        )


def _forwards(z: np.ndarray) -> np.ndarray:
    """z or −z, whichever mostly rises from row to row."""
    return z if np.sum(z[1:] > z[:-1]) >= np.sum(z[1:] < z[:-1]) else -z
