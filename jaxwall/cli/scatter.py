"""`jaxwall scatter`."""

from pathlib import Path

from .output import Report, finish, measured, note_noise, print_json, print_table
from .verbs import Call

_NAMES = {
    "r_rl": "R(R→L)",
    "r_lr": "R(L→R)",
    "t_ll": "T(L→L)",
    "t_lr": "T(L→R)",
    "t_rr": "T(R→R)",
    "t_rl": "T(R→L)",
}


def scatter(call: Call, *, plot: Path | None = None) -> int:
    """Reflection and transmission coefficients, and their asymmetry ΔR.

    Several energies and several masses make a grid.

    Args:
        plot: Draw ΔR against energy into this file, and any derivatives by the wall.
    """
    import numpy as np

    from ..printing import in_full

    given = call.arguments
    if given["energy"].ndim and given["mass"].ndim:
        given["mass"] = given["mass"][:, None]
    inputs = {name: given[name] for name in ("energy", "mass")}
    fields = inputs | call.solve().columns() | call.table_error("delta_r") | call.slopes()
    shown = in_full(fields, digits := given["digits"])
    fields |= {name: np.asarray(fields[name], float) for name in ("delta_r", "error")}
    if call.json:
        print_json(shown)
    elif digits or fields["error"].ndim:
        _print_rows(shown, bool(digits))
    else:
        _print_one(fields)
        call.print_slopes(fields, "ΔR")
    note_noise("ΔR", fields["delta_r"], fields["error"])
    if plot:
        _draw(plot, Path(call.text).name, fields)
    return finish(fields["converged"])


def _print_one(fields: Report) -> None:
    print(f"ΔR = {measured(fields['delta_r'], fields['error'])} (solver)")
    if "table_error" in fields:
        print(f"ΔR = {measured(fields['delta_r'], fields['table_error'])} (table)")
    print()
    print_table([label, f"{float(fields[name]): .9g}"] for name, label in _NAMES.items())


def _by_the_wall(fields: Report) -> list[str]:
    """The parameters that are one number each. For a table, which has none, the inputs."""
    names = [n for n, a in fields.get("gradient", {}).items() if a.shape == fields["error"].shape]
    return [name for name in names if name not in ("energy", "mass")] or names


def _print_rows(fields: Report, is_in_full: bool) -> None:
    """Any derivatives take the place of the coefficients."""
    import numpy as np

    columns = [("mass", fields["mass"], ".10g")] if fields["mass"].ndim else []
    columns += [("energy", fields["energy"], ".10g"), ("ΔR", fields["delta_r"], " .8e")]
    errors = {"error": "error", "table_error": "table error"}
    columns += [(label, fields[name], ".1e") for name, label in errors.items() if name in fields]
    for name in _by_the_wall(fields):
        columns.append((f"∂ΔR/∂{name}", fields["gradient"][name], " .6e"))
        columns.append(("error", fields["gradient_error"][name], ".1e"))
    if "gradient" not in fields:
        columns += [(label, fields[name], " .9g") for name, label in _NAMES.items()]
    columns.append(("converged", flags := np.where(fields["converged"], "yes", "NO"), ""))
    labels, cells = [label for label, *_ in columns], []
    for _, array, spec in columns:
        values = np.broadcast_to(array, flags.shape).ravel().tolist()
        cells.append([x if isinstance(x, str) else format(x, spec) for x in values])
    if not is_in_full:
        return print_table(zip(*cells, strict=True), labels)
    for n, row in enumerate(zip(*cells, strict=True)):  # So many digits do not fit side by side.
        print(end="\n" * bool(n))
        print_table(zip(labels, row, strict=True))


def _draw(path: Path, name: str, fields: Report) -> None:
    import numpy as np

    from ..plots import style
    from ..plots.curves import DELTA_R, plot_delta_r

    panels = [(DELTA_R, fields["delta_r"], fields["error"] + fields.get("table_error", 0))]
    for key in _by_the_wall(fields):
        label = rf"$\partial\Delta R\,/\,\partial$ {style.literal(key)}"
        panels.append((label, fields["gradient"][key], fields["gradient_error"][key]))
    figure = style.figure(
        style.SIZE[0] * (1 + 0.5 * (len(panels) - 1)),
        style.SIZE[1] / (1 + 0.15 * (len(panels) > 1)),
    )
    masses, energy = fields["mass"].ravel(), fields["energy"]
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for ax, (label, *arrays) in zip(axes, panels, strict=True):
        values, errors = (np.reshape(a, (len(masses), -1)) for a in arrays)
        for n, mass in enumerate(masses):
            key = f"m₀ = {mass:g} GeV" if len(masses) > 1 and ax is axes[-1] else None
            colour = style.COLOURS[n % len(style.COLOURS)]
            plot_delta_r(energy, values[n], error=errors[n], label=key, ax=ax, color=colour)
        ax.set_ylabel(label)
    title = style.literal(name) + f", $m_0$ = {masses[0]:g} GeV" * (len(masses) == 1)
    figure.suptitle(title, fontsize="medium")
    style.save(figure, path)
