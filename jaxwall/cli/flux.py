"""`jaxwall flux`."""

import warnings
from typing import Any

from .arguments import TableOptions, WallArgument, load_wall, mass_and_temperature
from .output import finish, measured, print_json, print_table

_THICK = 2.0  # m₀·width, above which little is reflected


def flux(
    wall: WallArgument,
    /,
    *,
    velocity: float,
    mass: float | None = None,
    temperature: float | None = None,
    transport_time: float | None = None,
    charge_difference: float | None = None,
    rtol: float | None = None,
    json: bool = False,
    table: TableOptions | None = None,
) -> int:
    """The chiral flux F_Q/(u T³ (Q_L − Q_R)), and from it the baryon asymmetry.

    Args:
        mass: The fermion's mass in the broken phase, in the inverse of the wall's unit of length.
        temperature: That of the plasma just ahead of the wall, in the same unit. A model's wall
            has its own mass and temperature.
        velocity: The wall's speed relative to that plasma, from 0 to below 1.
        transport_time: τT, between 10 and 1000 in the paper. With it, n_B/s is estimated too.
        charge_difference: Q_L − Q_R, for n_B/s (default −1/2, the top quark's hypercharges).
        rtol: Relative tolerance (default 1e-6).
        json: Print one JSON object.
    """
    from .. import baryon_asymmetry, table_error
    from .. import flux as solve
    from ..observables.baryons import OBSERVED

    if charge_difference is not None and transport_time is None:
        raise ValueError("--charge-difference enters only n_B/s, which needs --transport-time.")
    shape = load_wall(wall, table)
    if transport_time is not None and (shape.flavours or 1) > 1:
        raise ValueError(
            "n_B/s of several flavours needs a model's own diffusion equations. Leave out "
            "--transport-time, for the flux by flavour."
        )
    mass, temperature = mass_and_temperature(shape, mass, temperature)
    result = solve(shape, mass, temperature, velocity, rtol=rtol)
    fields: dict[str, Any] = {n: getattr(result, n) for n in ("value", "error", "converged")}
    if shape.flavours:
        fields["by_flavour"] = result.by_flavour
    if shape.other_readings():
        fields["table_error"] = table_error(
            shape, lambda reading: solve(reading, mass, temperature, velocity, rtol=rtol).value
        )
    if transport_time is not None:
        factors = {} if charge_difference is None else {"charge_difference": charge_difference}
        estimate = baryon_asymmetry(result, transport_time=transport_time, **factors)
        fields |= {"baryon_asymmetry": float(estimate), "observed": OBSERVED}
    if not shape.flavours and (thickness := mass * float(shape.width)) > _THICK:
        warnings.warn(
            f"The wall is too thick for this mechanism: m₀·width = {thickness:.3g}. Above about "
            f"{_THICK:g} reflection dies out, and semiclassical transport takes over: use "
            "`jaxwall transport`.",
            stacklevel=1,
        )
    (print_json if json else _print)(fields)
    return finish(result.converged)


def _print(fields: dict[str, Any]) -> None:
    value = fields["value"]
    rows = [["F_Q/(u T³ (Q_L − Q_R))", f"{measured(value, fields['error'])} (solver)"]]
    for n, part in enumerate(fields.get("by_flavour", ())):
        rows.append([f"flavour {n}", measured(part, fields["error"])])
    if "table_error" in fields:
        rows.append(["", f"{measured(value, fields['table_error'])} (table)"])
    if "baryon_asymmetry" in fields:
        estimate = f"{fields['baryon_asymmetry']:.1e} (order of magnitude)"
        rows.append(
            ["n_B/s", estimate if abs(value) > fields["error"] else "below the flux's error"]
        )
        rows.append(["observed", f"{fields['observed']:.1e}"])
    print_table(rows)
