"""The Zarr store of a scan.

It appears whole or not at all. Each chunk's `done` is written after its results, and every file
carries a checksum, so no accident can leave something that reads as a finished chunk.
"""

import contextlib
import math
import os
import shutil
import uuid
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.storage import LocalStore

from . import chunks, record
from .axes import Range
from .chunks import Grid
from .definition import POINT, Definition
from .profiles import FILE

DONE = "done"
_CHECKSUM = 4  # bytes
_BLOCK = 4096  # the least that a file takes of a disk
_COORDINATE_CHUNK = 2**20


class Store:
    """A store, made if there is none at `path`. Opening one that exists changes nothing in it."""

    def __init__(self, path: str | os.PathLike[str], definition: Definition) -> None:
        if "://" in os.fspath(path):
            raise ValueError(f"The store must be a folder on a file system, got {path}.")
        self.path = Path(path).expanduser().resolve()
        if _is_vacant(self.path):
            _create(self.path, definition)
        self.definition, self.attributes = record.resumed(self.path, definition)
        try:
            # In the order of writing: a point is never flagged converged before it has values.
            names = [*sorted(self.definition.variables, key="converged".__eq__), DONE]
            self._arrays = {
                name: zarr.open_array(LocalStore(self.path / name), mode="r+") for name in names
            }
        except (FileNotFoundError, ValueError) as error:
            raise ValueError(
                f"{self.path} has lost the description of an array ({error}). Restore the store, "
                "or choose another place for the results."
            ) from None
        self.grid = Grid(self.definition.shape, self._arrays[DONE].chunks)
        # Within an array's folder, where no reader of Zarr looks for arrays.
        self.locks = self.path / DONE / ".locks"

    def is_finished(self, number: int) -> bool:
        """Whether all of a chunk's files are whole, which after a power cut they may not be."""
        try:
            return all(
                self._file(name, number).stat().st_size == _file_size(self.grid, array.dtype)
                for name, array in reversed(self._arrays.items())
            ) and bool(self.read(number, self._arrays)[DONE].all())
        except (FileNotFoundError, ValueError):
            return False

    def read(self, number: int, names: Iterable[str]) -> dict[str, np.ndarray]:
        region = self.grid.region(number)
        return {name: np.asarray(self._arrays[name][region]) for name in names}

    def clear(self, number: int) -> None:
        """Remove what an interrupted run left of a chunk."""
        for name in reversed(self._arrays):
            self._file(name, number).unlink(missing_ok=True)

    def write(self, number: int, fields: Mapping[str, np.ndarray]) -> None:
        region = self.grid.region(number)
        try:
            for name, array in self._arrays.items():
                # Zarr would omit a chunk of NaN, which must differ from one that is lost.
                whole = array.with_config({"write_empty_chunks": True})
                whole[region] = True if name == DONE else fields[name]
        except OSError as error:
            with contextlib.suppress(OSError):
                self.clear(number)
            raise OSError(
                f"Cannot write to {self.path}: {error.strerror or error}. The finished chunks are "
                "safe: mend the cause, and run the same scan again to resume."
            ) from error

    def sweep(self) -> None:
        """Remove the temporary files of killed runs. Nothing else may be writing."""
        for name in self._arrays:
            for file in (self.path / name).rglob("*.partial"):
                file.unlink(missing_ok=True)

    def check_room(self, missing: int) -> None:
        """Refuse to begin on `missing` chunks that the disk cannot hold."""
        _check_room(self.path, missing * _chunk_size(self.definition, self.grid), self.definition)

    def _file(self, name: str, number: int) -> Path:
        key = self._arrays[name].metadata.encode_chunk_key(self.grid.index(number))
        return self.path / name / key


def _is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def _file_size(grid: Grid, dtype: np.dtype) -> int:
    return math.prod(grid.chunk) * dtype.itemsize + _CHECKSUM


def _chunk_size(definition: Definition, grid: Grid) -> int:
    dtypes = [*definition.variables.values(), np.dtype(bool)]
    return sum(-(-_file_size(grid, dtype) // _BLOCK) * _BLOCK for dtype in dtypes)


def _check_room(path: Path, needed: int, definition: Definition) -> None:
    free = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
    if needed > free:
        shape = " × ".join(f"{size:,}" for size in definition.shape) or "1"
        raise ValueError(
            f"The scan of {shape} points needs {needed / 1e9:.3g} GB more, and the disk of {path} "
            f"has {free / 1e9:.3g} GB free. Use fewer points, or another disk."
        )


def _create(path: Path, definition: Definition) -> None:
    grid = chunks.plan(definition)
    coordinates = 8 * sum(axis.size for axis in definition.swept.values())
    coordinates += 8 * sum(len(column.cells) for column in definition.carried.values())
    _check_room(path, grid.count * _chunk_size(definition, grid) + coordinates, definition)
    if path == Path.cwd() or os.path.ismount(path):
        raise ValueError(f"The store must be a folder of its own, such as {path / 'run.zarr'}.")
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    draft.mkdir(parents=True)
    try:
        _lay_out(draft, definition, grid)
        # Results can be made again after a power cut, but only if their description is intact.
        for file in filter(Path.is_file, draft.rglob("*")):
            with file.open("rb+") as opened:
                os.fsync(opened.fileno())
        try:
            with contextlib.suppress(FileNotFoundError):
                path.rmdir()
            draft.rename(path)
        except OSError:
            if _is_vacant(path):  # If not, another process was first, and its store is judged.
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _lay_out(path: Path, definition: Definition, grid: Grid) -> None:
    # Given a bare path, Zarr would take one with :: in it for a URL.
    folder = LocalStore(path)
    group = zarr.create_group(folder, zarr_format=3, attributes=record.attributes(definition))

    def add(name: str, dimensions: Iterable[str], dtype: np.dtype, **options: Any) -> zarr.Array:
        # The digits of a result do not compress, so the checksum is the only codec.
        return group.create_array(
            name,
            dtype=dtype,
            fill_value=np.nan if dtype.kind == "f" else False,
            dimension_names=list(dimensions),
            compressors=Crc32cCodec(),
            **options,
        )

    def add_column(name: str, dimension: str, values: np.ndarray, **attributes: str) -> None:
        group.create_array(
            name,
            shape=values.shape,
            chunks=(min(values.size, _COORDINATE_CHUNK),),
            dtype=str if values.dtype == object else values.dtype,
            dimension_names=[dimension],
            attributes={**attributes},
        )[:] = values

    with np.errstate(over="ignore"):
        for name, value in definition.fixed.items():
            dtype = definition.dtype(name)
            add(name, (), dtype, shape=())[...] = np.asarray(value, dtype)
        for dimension, along in definition.dimensions.items():
            for name, axis in along.items():
                if name == FILE:
                    add_column(name, dimension, definition.file_names(axis[:]))
                    continue
                step, dtype = min(axis.size, _COORDINATE_CHUNK), definition.dtype(name)
                spacing = {"spacing": axis.spacing} if isinstance(axis, Range) else {}
                array = add(
                    name, [dimension], dtype, shape=(axis.size,), chunks=(step,), attributes=spacing
                )
                for start in range(0, axis.size, step):
                    array[start : start + step] = axis[start : start + step].astype(dtype)

    for name, column in definition.carried.items():
        add_column(name, POINT, column.values(), heading=column.heading)

    labels = " ".join(
        [*definition.dimensions.get(POINT, ()), *definition.fixed, *definition.carried]
    )
    for name, dtype in (definition.variables | {DONE: np.dtype(bool)}).items():
        shapes = {"shape": grid.shape, "chunks": grid.chunk}
        coordinates = {"coordinates": labels} if labels else {}
        add(name, definition.dimensions, dtype, **shapes, attributes=coordinates)
    with warnings.catch_warnings():
        # Zarr notes that this is an extension of its format. Without it xarray warns every reader.
        warnings.filterwarnings("ignore", "Consolidated metadata", UserWarning)
        zarr.consolidate_metadata(folder)
