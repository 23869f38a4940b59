"""`jaxwall transport`."""

from pathlib import Path
from typing import Any

from .output import Report, finish, measured, print_json, print_table
from .verbs import Call

_SPREAD = 2, 6, 10


def transport(call: Call, *, spread: bool = False, plot: Path | None = None) -> int:
    """The baryon asymmetry n_B/s from the top quark's transport on a thick wall.

    The printed error is numerical. The number of moments and the rates change n_B/s by a factor of
    a few, and the series in the moments does not settle: see `--spread`.

    Args:
        spread: Also print n_B/s for 2, 6 and 10 moments with both sets of rates.
        plot: Draw the chemical potentials and the source to this file.
    """
    import numpy as np

    from ..observables.asymmetry import higgs_vev_of
    from ..observables.baryons import OBSERVED
    from ..semiclassical.rates import NAMED

    wall, given = call.subject, call.arguments
    if given["higgs_vev"] is None and given["mass"] >= 0:  # A table's other readings share it.
        given["higgs_vev"] = float(higgs_vev_of(wall, given["mass"]))
    fields = vars(call.solve()) | call.table_error("value") | call.slopes()
    fields |= {name: given[name] for name in ("higgs_vev", "rates", "moments")}
    fields["observed"] = OBSERVED
    if spread:
        fields["spread"] = [
            {"rates": name, "moments": count, **vars(call.solve(rates=name, moments=count))}
            for name in NAMED
            for count in _SPREAD
        ]
    _warn(given["temperature"] * float(wall.width), given["higgs_vev"] / given["temperature"])
    (print_json if call.json else _print)(fields)
    call.print_slopes(fields, "(n_B/s)")
    if plot:
        _draw(plot, wall, **{name: value for name, value in given.items() if name != "rtol"})
    return finish(np.array([row["converged"] for row in [fields, *fields.get("spread", ())]]))


def _warn(thickness: float, strength: float) -> None:
    from ..checks import warn
    from ..semiclassical.inputs import THIN, WEAK

    if thickness < THIN:
        warn(
            f"The wall is too thin for transport: width·T = {thickness:.3g}. Below about {THIN:g} "
            "the expansion in gradients fails, and reflection takes over: use `jaxwall flux`."
        )
    if strength < WEAK:
        warn(
            f"The transition is weak: higgs_vev/T = {strength:.3g}. Below about {WEAK:g} "
            "sphalerons go on erasing baryons behind the wall, which n_B/s leaves out."
        )


def _draw(path: Path, wall: Any, **arguments: Any) -> None:
    from .. import plot_transport, transport_profile
    from ..plots import style

    figure = style.figure(height=1.4 * style.SIZE[1])
    panels = list(figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    plot_transport(transport_profile(wall, **arguments), ax=panels)
    style.save(figure, path)


def _print(fields: Report) -> None:
    value = fields["value"]
    rows = [["n_B/s", f"{measured(value, fields['error'])} (solver)"]]
    if "table_error" in fields:
        rows.append(["", f"{measured(value, fields['table_error'])} (table)"])
    rows.append(["observed", f"{fields['observed']:.1e}"])
    rows.append(
        ["model", "{moments} moments, {rates} rates, higgs_vev {higgs_vev:.6g}".format(**fields)]
    )
    print_table(rows)
    if "spread" not in fields:
        print("The moments and the rates change n_B/s by a factor of a few: see --spread.")
        return
    sets: dict[str, list[str]] = {}
    for row in fields["spread"]:
        error = "" if row["converged"] else f" ± {row['error']:.0e}"
        sets.setdefault(row["rates"], []).append(f"{row['value']: .2e}{error}")
    print()
    print_table(
        [[name, *cells] for name, cells in sets.items()],
        ["rates", *(f" {n} moments" for n in _SPREAD)],
    )
    values = [float(row["value"]) for row in fields["spread"]]
    print(
        f"Quote the spread, {min(values):.1e} to {max(values):.1e}: more moments do not settle it."
    )
