"""`jaxwall scan`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..progress import progress
from .cluster import Cluster, connected
from .output import DONE, INTERRUPTED, NOT_CONVERGED, complain, print_json, print_table

if TYPE_CHECKING:
    from ..scans.definition import Definition
    from ..scans.store import Store


def scan(
    file: Path,
    /,
    *,
    out: str,
    export: list[Path] | None = None,
    plot: Path | None = None,
    json: bool = False,
    cluster: Cluster | None = None,
) -> int:
    """Evaluate an observable over a grid or a table. Run it again to resume.

    Args:
        file: The scan, in TOML.
        out: The Zarr store for the results, such as run.zarr.
        export: Also write the results to this .csv or .nc (netCDF) file. May be repeated.
        plot: Draw a result of one or two dimensions into this file, such as scan.png.
        json: Print the summary as one JSON object.
    """
    try:
        with connected(cluster or Cluster(), out) as (writes, executor):
            if not writes:
                return DONE
            from ..scans.run import complete
            from ..scans.scan_file import load

            definition = load(file)
            _check_outputs(definition, Path(out), export or [], plot)
            if taken := definition.columns_taken():
                complain("columns", taken)
            store, resumed = complete(
                definition, out, executor, lambda total: progress("scan", total, "points")
            )
    except KeyboardInterrupt:
        complain("interrupted", f"the finished chunks are in {out}. The same command resumes.")
        return INTERRUPTED
    status = _summarise(store, out, resumed, json)
    _write_outputs(store, export or [], plot)
    return status


def _check_outputs(
    definition: "Definition", out: Path, exports: Sequence[Path], plot: Path | None
) -> None:
    """Now, and not after hours of work."""
    from ..scans.export import exporter

    for path in exports:
        exporter(path)
    if plot:
        from matplotlib.backend_bases import FigureCanvasBase

        from ..plots.scans import drawn_dimensions

        drawn_dimensions(definition.sizes)
        if plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"Cannot draw into {plot}: end its name in .png, .pdf or .svg.")
    for path in filter(None, [*exports, plot]):
        if path.resolve() in [file.resolve() for file in definition.files]:
            raise ValueError(f"{path} is an input of this scan. Choose another name.")
        if path.resolve().is_relative_to(out.expanduser().resolve()):
            raise ValueError(f"{path} would be within the store. Choose another place.")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}: it must be a file in a folder that exists.")


def _summarise(store: "Store", out: str, resumed: int, json: bool) -> int:
    from ..scans.faults import explain
    from ..scans.run import causes, census, thin_walls

    definition, (unconverged, invalid, first_invalid) = store.definition, census(store)
    sizes = definition.sizes
    counts = {
        "points": definition.size,
        "resumed": resumed,
        **({"thin_walls": thin_walls(store)} if definition.has_thickness else {}),
        "unconverged": unconverged,
        "invalid": invalid,
    }
    if definition.sources:
        counts["incomplete_rows"] = len(definition.gaps)
    why = causes(store)
    if json:
        more = {"causes": why} if definition.walls.is_model else {}
        print_json({"out": out, "dimensions": sizes, **counts, **more})
    else:
        shape = " × ".join(f"{name} {size:,}" for name, size in sizes.items()) or "none"
        shown = {k: n for k, n in counts.items() if n or k == "unconverged"}
        rows = [[name.replace("_", " "), f"{count:,}"] for name, count in shown.items()]
        rows += [[f"  {cause}", f"{count:,}"] for cause, count in why.items()]
        print_table([["store", out], ["dimensions", shape], *rows])
    if unconverged > invalid:
        complain(
            "warning",
            f"{unconverged - invalid:,} of {definition.size:,} points did not reach the tolerance. "
            "They hold the best values found: see their errors.",
        )
    if first_invalid is not None:
        complain(
            "warning",
            f"{invalid:,} of {definition.size:,} points have no result, and hold NaN. The first "
            f"is at {explain(definition, first_invalid)}",
        )
    return NOT_CONVERGED if unconverged else DONE


def _write_outputs(store: "Store", exports: Sequence[Path], plot: Path | None) -> None:
    from ..scans.export import exporter, replacing
    from ..scans.run import open_results

    for path in exports:
        with replacing(path) as draft:
            exporter(path)(store, open_results(store.path), draft)
    if plot:
        from ..plots import style
        from ..plots.scans import plot_scan

        figure = style.figure()
        results = open_results(store.path).drop_vars(store.definition.carried, errors="ignore")
        plot_scan(results, figure.add_subplot())
        with replacing(plot) as draft:
            style.save(figure, draft)
