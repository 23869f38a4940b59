"""`jaxwall fit`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ..progress import progress
from .arguments import TableOptions, WallArgument, load_wall
from .numbers import Whole
from .output import DONE, NOT_CONVERGED, check_writable, complain, measured, print_json, print_table

if TYPE_CHECKING:
    from ..fitting.least_squares import Fit

_Words = Annotated[list[str], Parameter(consume_multiple=True)]


def fit(
    data: Path,
    /,
    *,
    wall: WallArgument,
    free: _Words,
    bounds: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    starts: Whole = 1,
    smoothness: float = 0.03,
    max_steps: Whole = 100,
    out: Path | None = None,
    json: bool = False,
    plot: Path | None = None,
    table: TableOptions | None = None,
) -> int:
    """Fit a wall's parameters to ΔR data.

    Args:
        data: A table of energy, mass, ΔR and optionally σ.
        free: The parameters to fit, such as `strength,width`.
        bounds: Limits, such as `width=0.01:0.1,strength=0:`.
        starts: How many searches to run, from the wall and from seeded random points.
        smoothness: For `free-form`, the weight of its curvature beside χ².
        max_steps: The most steps that a search takes.
        out: Save the fitted wall in this file, which every command accepts as WALL.
        json: Print one JSON object.
        plot: Draw the data, the fit, the residuals and the wall into this file.
    """
    from .. import fit as search
    from .. import save_wall
    from ..readers.measurements import read_measurements
    from ..readers.saved import check_savable

    check_writable("--out", out, keep=data)
    check_writable("--plot", plot, keep=data)
    points, start = read_measurements(data), load_wall(wall, table)
    complain("data", points.columns)
    if out:
        check_savable(start)
    with progress("fit", max_steps, "steps at most") as advance:
        result = search(
            start,
            points.energy,
            points.mass,
            points.delta_r,
            sigma=points.sigma,
            free=[name.replace("-", "_") for name in _split(free)],
            bounds=dict(map(_bound, _split(bounds or []))),
            starts=starts,
            smoothness=smoothness,
            max_steps=max_steps,
            on_step=lambda: advance(1),
        )
    if json:
        saved = {"kind": result.wall.kind, "parameters": result.wall.named_parameters()}
        print_json(vars(result) | {"wall": saved})
    else:
        _print(result, points.energy.size, weighted=points.sigma is not None)
    if result.message != "The fit converged.":
        complain("warning", result.message)
    if out:
        save_wall(result.wall, out)
    if plot:
        from ..plots.fits import fit_figure
        from ..plots.style import save

        save(fit_figure(result, points), plot)
    return DONE if result.converged else NOT_CONVERGED


def _split(words: list[str]) -> list[str]:
    return " ".join(words).replace(",", " ").split()


def _bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    from ..readers.cells import multiple_of_pi

    try:
        name, limits = text.split("=")
        low, high = (multiple_of_pi(x) or float(x) if x else None for x in limits.split(":"))
    except ValueError:
        raise ValueError(
            f"--bounds takes NAME=LOW:HIGH, such as width=0.01:0.1, got {text!r}."
        ) from None
    return name.replace("-", "_"), (low, high)


def _print(result: "Fit", points: int, weighted: bool) -> None:
    rows = []
    for name, errors in result.errors.items():
        values = result.wall.named_parameters()[name].ravel().tolist()
        for n, (value, error) in enumerate(zip(values, errors.ravel().tolist(), strict=True)):
            text = measured(value, error) if math.isfinite(error) else "not determined"
            rows.append([f"{name}[{n}]" if errors.ndim else name, text])
    freedom = f"{result.chi2:.4g} for {points - len(rows)} degrees of freedom"
    rows.append(["χ²" if weighted else "sum of squares", freedom])
    print_table([*rows, ["converged", "yes" if result.converged else "NO"]])
