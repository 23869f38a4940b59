"""`jaxwall transport`."""

import functools
import warnings
from pathlib import Path
from typing import Any

from .arguments import TableOptions, WallArgument, load_wall, mass_and_temperature
from .output import check_writable, finish, measured, print_json, print_table

_SPREAD = 2, 6, 10


def transport(
    wall: WallArgument,
    /,
    *,
    velocity: float,
    mass: float | None = None,
    temperature: float | None = None,
    higgs_vev: float | None = None,
    rates: str = "updated",
    moments: int = 2,
    spread: bool = False,
    plot: Path | None = None,
    rtol: float | None = None,
    json: bool = False,
    table: TableOptions | None = None,
) -> int:
    """The baryon asymmetry n_B/s from the top quark's transport on a thick wall.

    The printed error is numerical. The number of moments and the rates change n_B/s by a factor of
    a few, and the series in the moments does not settle: see `--spread`.

    Args:
        mass: The top's mass in the broken phase, in the inverse of the wall's unit of length.
        temperature: T₊, that of the plasma just ahead of the wall, in the same unit; not the
            nucleation temperature. A model's wall has its own mass and temperature.
        velocity: v₊, the wall's speed relative to that plasma, above 0 and below 1. Only for a
            detonation is it the wall speed v_w that WallGo prints.
        higgs_vev: The Higgs field in the broken phase (default: the file's h, else mass/0.7).
        rates: `updated` (BSMPT 4) or `classic` (Cline and Kainulainen).
        moments: 2, 6, 10, …
        spread: Also print n_B/s for 2, 6 and 10 moments with both sets of rates.
        plot: Draw the chemical potentials and the source to this file.
        rtol: Relative tolerance (default 1e-4).
        json: Print one JSON object.
    """
    import numpy as np

    from .. import table_error
    from .. import transport as solve
    from ..observables.asymmetry import points_of
    from ..observables.baryons import OBSERVED
    from ..semiclassical.rates import NAMED

    check_writable("--plot", plot, wall)
    shape = load_wall(wall, table)
    mass, temperature = mass_and_temperature(shape, mass, temperature)
    vev = float(points_of(shape, mass, temperature, velocity, higgs_vev, rates)["higgs_vev"])
    given = {"mass": mass, "temperature": temperature, "velocity": velocity, "higgs_vev": vev}
    run = functools.partial(solve, **given, rates=rates, moments=moments, rtol=rtol)
    result = run(shape)
    fields: dict[str, Any] = dict(vars(result))
    if shape.other_readings():
        fields["table_error"] = table_error(shape, lambda reading: run(reading).value)
    fields |= {"higgs_vev": vev, "rates": rates, "moments": moments, "observed": OBSERVED}
    if spread:
        fields["spread"] = [
            {"rates": name, "moments": count, **vars(run(shape, rates=name, moments=count))}
            for name in NAMED
            for count in _SPREAD
        ]
    _warn(temperature * float(shape.width), vev / temperature)
    (print_json if json else _print)(fields)
    if plot:
        _draw(plot, shape, **given, rates=rates, moments=moments)
    return finish(np.array([row["converged"] for row in [fields, *fields.get("spread", ())]]))


def _warn(thickness: float, strength: float) -> None:
    from ..semiclassical.inputs import THIN, WEAK

    if thickness < THIN:
        warnings.warn(
            f"The wall is too thin for transport: width·T = {thickness:.3g}. Below about {THIN:g} "
            "the expansion in gradients fails, and reflection takes over: use `jaxwall flux`.",
            stacklevel=1,
        )
    if strength < WEAK:
        warnings.warn(
            f"The transition is weak: higgs_vev/T = {strength:.3g}. Below about {WEAK:g} "
            "sphalerons go on erasing baryons behind the wall, which n_B/s leaves out.",
            stacklevel=1,
        )


def _draw(path: Path, wall: Any, **arguments: Any) -> None:
    from .. import plot_transport, transport_profile
    from ..plots import style

    figure = style.figure(height=1.4 * style.SIZE[1])
    panels = list(figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    plot_transport(transport_profile(wall, **arguments), ax=panels)
    style.save(figure, path)


def _print(fields: dict[str, Any]) -> None:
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
        doubt = "" if row["converged"] else f" ± {row['error']:.0e}"
        sets.setdefault(row["rates"], []).append(f"{row['value']: .2e}{doubt}")
    print()
    print_table(
        [[name, *cells] for name, cells in sets.items()],
        ["rates", *(f" {n} moments" for n in _SPREAD)],
    )
    values = [float(row["value"]) for row in fields["spread"]]
    print(
        f"Quote the spread, {min(values):.1e} to {max(values):.1e}: more moments do not settle it."
    )
