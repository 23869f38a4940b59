"""`jaxwall baryogenesis`."""

from pathlib import Path
from typing import Any

from .models import ModelArgument, draw, fields_of, finish, load_model, rows_of, shown
from .output import check_writable, measured, print_json, print_table


def baryogenesis(
    model: ModelArgument,
    /,
    *,
    velocity: float,
    action: float = 140.0,
    higgs_vev: float | None = None,
    rates: str = "updated",
    moments: int = 2,
    plot: Path | None = None,
    rtol: float | None = None,
    json: bool = False,
) -> int:
    """The baryon asymmetry n_B/s from a model's couplings, at its own temperature.

    The printed error is numerical. The number of moments and the rates change n_B/s by a factor of
    a few.

    Args:
        velocity: The wall's speed v_w, in the frame of the plasma far away.
        action: The S₃/T at which bubbles form.
        higgs_vev: The Higgs field behind the wall (default: the model's own).
        rates: `updated` (BSMPT 4) or `classic` (Cline and Kainulainen).
        moments: 2, 6, 10, …
        plot: Draw the phases and S₃/T against T to this file.
        rtol: Relative tolerance (default 1e-4).
        json: Print one JSON object.
    """
    from .. import baryogenesis as solve

    check_writable("--plot", plot)
    options = {"higgs_vev": higgs_vev, "rates": rates, "moments": moments, "rtol": rtol}
    found = solve(loaded := load_model(model), velocity, action=action, **options)
    wall = _measures(found.wall)
    if json:
        parts = {"transition": fields_of(found.transition), "fluid": found.fluid.columns()}
        print_json(found.columns() | parts | {"wall": wall})
    else:
        print_table(_rows(found, wall))
    if plot:
        draw(plot, loaded, action)
    return finish(found.cause)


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
