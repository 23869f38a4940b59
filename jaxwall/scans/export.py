"""A store's results as CSV or netCDF, a piece at a time: they need not fit in memory."""

import contextlib
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .chunks import extent
from .store import DONE, Store

if TYPE_CHECKING:
    import xarray

_ROWS = 2**14  # turned to text at once


def exporter(path: Path) -> Callable[[Store, "xarray.Dataset", Path], None]:
    """The writer for a file of this name."""
    writers = {".csv": _write_csv, ".nc": _write_netcdf}
    if path.suffix.lower() not in writers:
        raise ValueError(f"Cannot export to {path}: end its name in .csv, or in .nc for netCDF.")
    return writers[path.suffix.lower()]


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` once it is whole."""
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _write_csv(store: Store, results: "xarray.Dataset", path: Path) -> None:
    """One row for each point. Headings are identifiers and cells numbers, so none needs quotes."""
    scan = store.definition
    labels = [*scan.swept, *scan.fixed]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join([*labels, *scan.variables]) + "\n")
        for number in range(store.grid.count):
            region = store.grid.region(number)
            part = results.isel(dict(zip(scan.dimensions, region, strict=True)))
            sizes = dict(zip(scan.dimensions, extent(region), strict=True))
            columns = [part[name].variable.set_dims(sizes).values.ravel() for name in labels]
            columns += [array.ravel() for array in store.read(number, scan.variables).values()]
            for start in range(0, columns[0].size, _ROWS):
                cells = (column[start : start + _ROWS].tolist() for column in columns)
                file.writelines(",".join(map(repr, row)) + "\n" for row in zip(*cells, strict=True))


def _write_netcdf(store: Store, results: "xarray.Dataset", path: Path) -> None:
    import h5netcdf

    # xarray would load each variable whole, so it writes only the coordinates and attributes.
    frame = results.drop_vars(list(results.data_vars)).drop_encoding()
    labels = " ".join(str(name) for name in frame.coords if name not in frame.dims)
    frame.reset_coords().to_netcdf(path, engine="h5netcdf")
    scan = store.definition
    with h5netcdf.File(path, "a") as file:
        for name, dtype in (scan.variables | {DONE: np.dtype(bool)}).items():
            is_flag = dtype.kind == "b"
            variable = file.create_variable(
                name, tuple(scan.dimensions), "i1" if is_flag else dtype
            )
            if is_flag:
                variable.attrs["dtype"] = "bool"  # how xarray marks one, since netCDF has none
            if labels:
                variable.attrs["coordinates"] = labels
            for number in range(store.grid.count):
                values = store.read(number, [name])[name]
                variable[store.grid.region(number)] = values.astype(variable.dtype)
