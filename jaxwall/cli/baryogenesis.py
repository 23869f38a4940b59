"""`jaxwall baryogenesis`."""

from pathlib import Path
from typing import Any

from .models import draw, fields_of, finish, rows_of, shown
from .output import measured, print_json, print_table
from .verbs import Call


def baryogenesis(call: Call, *, plot: Path | None = None) -> int:
    """The baryon asymmetry n_B/s from a model's couplings, at its own temperature.

    The printed error is numerical. The number of moments and the rates change n_B/s by a factor of
    a few.

    Args:
        plot: Draw the phases, their steps and S₃/T against T to this file.
    """
    found = call.solve()
    wall = _measures(found.wall)
    if call.json:
        parts = {"transition": fields_of(found.transition), "fluid": found.fluid.columns()}
        print_json(found.columns() | parts | {"wall": wall})
    else:
        print_table(_rows(found, wall))
    if plot:
        draw(plot, call)
    return finish(found)


def _measures(wall: Any) -> dict[str, Any] | None:
    names = "width", "broken_mass", "friction", "tension"
    return {name: getattr(wall, name) for name in names} if wall.converged else None


def _rows(found: Any, wall: dict[str, Any] | None) -> list[list[str]]:
    from ..observables.baryons import OBSERVED

    rows, fluid = rows_of(found.transition), found.fluid
    if fluid.converged:
        rows.append(["flow", fluid.kind])
        rows.append(["v₊, v₋", f"{shown(fluid.v_plus)}, {shown(fluid.v_minus)}"])
        rows.append(["T₊, T₋", f"{shown(fluid.t_plus)}, {shown(fluid.t_minus)}"])
        rows.append(["h/T₋", shown(found.strength)])
    if wall is None:
        return [*rows, ["n_B/s", f"none: {found.cause}"]]
    rows.append(["wall's width", shown(wall["width"])])
    rows.append(["width·T₊", shown(found.width_times_temperature)])
    return [*rows, ["n_B/s", measured(found.value, found.error)], ["observed", f"{OBSERVED:.1e}"]]
