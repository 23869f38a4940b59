"""A store's results as CSV or netCDF, a piece at a time: they need not fit in memory."""

import contextlib
import os
import re
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..readers import cells as notation
from .chunks import extent
from .definition import POINT
from .store import DONE, Store

if TYPE_CHECKING:
    import xarray

_ROWS = 2**14  # turned to text at once
_HEADERS, _TEXT = 2**17, 64  # bytes that HDF5 may add to a file, and to each string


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
    except (OSError, RuntimeError) as error:  # HDF5 raises the second, on closing a file.
        raise OSError(
            f"Cannot write {path}: {getattr(error, 'strerror', None) or error}. The store is "
            "intact: mend the cause, and run the same command again."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _write_csv(store: Store, results: "xarray.Dataset", path: Path) -> None:
    """One row for each point. The table's own columns come last, as they were written."""
    scan = store.definition
    labels = [*scan.swept, *scan.fixed]
    headings = [_cell(column.heading) for column in scan.carried.values()]
    cells = [map(_cell, column.cells) for column in scan.carried.values()]
    ends = np.array([f",{','.join(row)}\n" for row in zip(*cells, strict=True)] or "\n", object)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join([*labels, *scan.variables, *headings]) + "\n")
        for number in range(store.grid.count):
            region = dict(zip(scan.dimensions, store.grid.region(number), strict=True))
            part = results.isel(region)
            sizes = dict(zip(scan.dimensions, extent(tuple(region.values())), strict=True))
            columns = [part[name].variable.set_dims(sizes).values.ravel() for name in labels]
            columns += [array.ravel() for array in store.read(number, scan.variables).values()]
            along = [-1 if name == POINT else 1 for name in sizes]
            own = ends[region[POINT]].reshape(along) if ends.ndim else ends
            own = np.broadcast_to(own, tuple(sizes.values())).ravel()
            for start in range(0, own.size, _ROWS):
                *numbers, rest = (c[start : start + _ROWS].tolist() for c in (*columns, own))
                rows = zip(zip(*numbers, strict=True), rest, strict=True)
                file.writelines(",".join(map(_value, row)) + end for row, end in rows)


def _value(value: object) -> str:
    return _cell(value) if isinstance(value, str) else repr(value)


def _cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    bare = text.strip()
    if (
        bare.startswith(("=", "+", "-", "@")) and notation.number(bare) is None and len(bare) > 1
    ) or text.startswith(("\t", "\r")):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text


def _check_room(path: Path, size: int) -> None:
    """By taking it, which also meets a quota. HDF5 crashes if a write fails."""
    with path.open("wb") as file:
        file.truncate(size + _HEADERS)
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size + _HEADERS)


def _write_netcdf(store: Store, results: "xarray.Dataset", path: Path) -> None:
    import h5netcdf

    # xarray would load each variable whole, so it writes only the coordinates and attributes.
    frame = results.drop_vars(list(results.data_vars)).drop_encoding()
    # Each release of xarray holds text in another type, and all can write this one.
    for name, column in list(frame.coords.items()):
        if column.dtype.kind in "TO":
            frame.coords[name] = column.dims, np.array(column.values.tolist(), str), column.attrs
    labels = " ".join(str(name) for name in frame.coords if name not in frame.dims)
    text = sum(len(str(value).encode()) for value in frame.attrs.values())
    text += sum(_TEXT * c.size for c in frame.coords.values() if c.dtype.kind == "U")
    _check_room(path, sum(v.nbytes for v in results.data_vars.values()) + frame.nbytes + text)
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
