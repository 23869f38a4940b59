"""`jaxwall flux`."""

from .output import Report, finish, measured, note_noise, print_json, print_table
from .verbs import Call

_THICK = 2.0  # m₀·width, above which little is reflected


def flux(
    call: Call, *, transport_time: float | None = None, charge_difference: float | None = None
) -> int:
    """The chiral flux F_Q/(u T³ (Q_L − Q_R)), and from it the baryon asymmetry.

    Args:
        transport_time: τT, between 10 and 1000 in the paper. With it, n_B/s is estimated too.
        charge_difference: Q_L − Q_R, for n_B/s (default −1/2, the top quark's hypercharges).
    """
    from ..checks import warn
    from ..observables.baryons import OBSERVED, baryon_asymmetry
    from ..printing import in_full

    wall = call.subject
    if charge_difference is not None and transport_time is None:
        raise ValueError("--charge-difference enters only n_B/s, which needs --transport-time.")
    if transport_time is not None and (wall.flavours or 1) > 1:
        raise ValueError(
            "n_B/s of several flavours needs a model's own diffusion equations. Leave out "
            "--transport-time, for the flux by flavour."
        )
    result = call.solve()
    fields = {name: getattr(result, name) for name in ("value", "error", "converged")}
    if wall.flavours:
        fields["by_flavour"] = result.by_flavour
    fields |= call.table_error("value") | call.slopes()
    if transport_time is not None:
        factors = {} if charge_difference is None else {"charge_difference": charge_difference}
        estimate = baryon_asymmetry(result, transport_time=transport_time, **factors)
        fields |= {"baryon_asymmetry": float(estimate), "observed": OBSERVED}
    if not wall.flavours and (thickness := call.arguments["mass"] * float(wall.width)) > _THICK:
        warn(
            f"The wall is too thick for this mechanism: m₀·width = {thickness:.3g}. Above about "
            f"{_THICK:g} reflection dies out, and semiclassical transport takes over: use "
            "`jaxwall transport`."
        )
    shown = in_full(fields, digits := call.arguments["digits"])
    if call.json:
        print_json(shown)
    else:
        _print(fields, f"{shown['value']} ± {shown['error']}" if digits else None)
    call.print_slopes(fields, "F")
    note_noise("The flux", result.value, result.error)
    return finish(result.converged)


def _print(fields: Report, in_full: str | None) -> None:
    value = fields["value"]
    rows = [["F_Q/(u T³ (Q_L − Q_R))", f"{in_full or measured(value, fields['error'])} (solver)"]]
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
