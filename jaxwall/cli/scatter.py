"""`jaxwall scatter`."""

import dataclasses
from pathlib import Path
from typing import Any

from .output import finish, measured, print_json, print_table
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

    Args:
        plot: Draw ΔR against energy into this file.
    """
    inputs = {name: call.arguments[name] for name in ("energy", "mass")}
    # Doubles serve for what a table leaves uncertain.
    in_doubles = dataclasses.replace(call, arguments=call.arguments | {"digits": None})
    fields = inputs | call.solve().columns() | in_doubles.table_error("delta_r")
    if digits := call.arguments["digits"]:
        import numpy as np

        from ..printing import in_full

        (print_json if call.json else _print_in_full)(in_full(fields, digits))
        fields |= {name: np.asarray(fields[name], float) for name in ("delta_r", "error")}
    elif call.json:
        print_json(fields)
    else:
        (_print_rows if inputs["energy"].ndim else _print_one)(fields)
    if plot:
        _draw(plot, Path(call.text).name, fields)
    return finish(fields["converged"])


def _print_one(fields: dict[str, Any]) -> None:
    print(f"ΔR = {measured(fields['delta_r'], fields['error'])} (solver)")
    if "table_error" in fields:
        print(f"ΔR = {measured(fields['delta_r'], fields['table_error'])} (table)")
    print()
    print_table([label, f"{float(fields[name]): .9g}"] for name, label in _NAMES.items())


def _print_rows(fields: dict[str, Any]) -> None:
    columns = {"energy": ("energy", ".10g"), "delta_r": ("ΔR", " .8e"), "error": ("error", ".1e")}
    if "table_error" in fields:
        columns["table_error"] = ("table error", ".1e")
    columns |= {name: (label, " .9g") for name, label in _NAMES.items()}
    cells = [
        [format(x, spec) for x in fields[name].tolist()] for name, (_, spec) in columns.items()
    ]
    cells.append(["yes" if flag else "NO" for flag in fields["converged"].tolist()])
    print_table(zip(*cells, strict=True), [*(label for label, _ in columns.values()), "converged"])


def _print_in_full(fields: dict[str, Any]) -> None:
    """A block for each energy: so many digits would not fit side by side."""
    import numpy as np

    labels = {"energy": "energy", "delta_r": "ΔR", "error": "error", "table_error": "table error"}
    labels |= _NAMES | {"converged": "converged"}
    columns = {label: np.ravel(fields[name]) for name, label in labels.items() if name in fields}
    columns["converged"] = np.where(columns["converged"], "yes", "NO")
    if "table_error" in fields:
        columns["table error"] = np.char.mod("%.1e", columns["table error"])
    for n in range(len(columns["energy"])):
        print(end="\n" * bool(n))
        print_table([label, str(column[n])] for label, column in columns.items())


def _draw(path: Path, name: str, fields: dict[str, Any]) -> None:
    from ..plots import style
    from ..plots.curves import plot_delta_r

    figure, error = style.figure(), fields["error"] + fields.get("table_error", 0)
    ax = plot_delta_r(fields["energy"], fields["delta_r"], error=error, ax=figure.add_subplot())
    ax.set_title(f"{style.literal(name)}, $m_0$ = {fields['mass']:g} GeV", fontsize="medium")
    style.save(figure, path)
