"""Arrays as columns: from NumPy's files, from JSON, and from a mapping or a data frame."""

import io
import json
import numbers
import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeGuard

import numpy as np

from .cells import number

MAGIC = (b"\x93NUMPY", b"PK\x03\x04")


class Frame(Protocol):
    """Named columns: a dict, a data frame or an xarray Dataset."""

    def keys(self) -> Iterable[object]: ...
    def __getitem__(self, name: Any, /) -> object: ...


class Columns(NamedTuple):
    names: tuple[str, ...] | None
    values: np.ndarray
    """Rows × columns."""
    words: frozenset[int]
    """The columns that hold words instead."""


def read_arrays(data: bytes, limit: int) -> Columns:
    """Nothing is unpickled."""
    return gather(_load(data, limit))


def read_json(text: str) -> Columns:
    """An object with a list for each column, or a list with an object for each row."""
    try:
        content = json.loads(text)
    except RecursionError:
        raise ValueError("its lists are nested too deeply.") from None
    if isinstance(content, list):
        if not all(isinstance(row, dict) for row in content):
            return gather([("arr_0", _array("the list", content))])
        content = {key: [row.get(key) for row in content] for key in content[0]}
    # pandas writes each column as an object, keyed by the rows' numbers.
    return read_mapping(
        {
            key: list(value.values()) if _is_numbered(value) else value
            for key, value in content.items()
        }
    )


def read_mapping(mapping: Frame) -> Columns:
    """An index that has a name is a column."""
    names = list(getattr(mapping, "variables", None) or mapping.keys())
    arrays = [(str(name), _array(name, mapping[name])) for name in names]
    if names == list(range(len(names))):
        arrays = [(f"arr_{name}", array) for name, array in arrays]
    levels = [(n, _array(n, level)) for n, level in index_levels(mapping) if n and n not in names]
    return gather(levels + arrays)


def index_levels(frame: Frame) -> list[tuple[str, Sequence[object]]]:
    """The name, which may be empty, and the values of each level of a data frame's index."""
    index: Any = getattr(frame, "index", None)
    names = enumerate(getattr(index, "names", ()))
    return [(name if isinstance(name, str) else "", index.get_level_values(n)) for n, name in names]


def gather(arrays: Iterable[tuple[str, np.ndarray]]) -> Columns:
    """Arrays without a name are called arr_0, arr_1, …"""
    return join([column for name, array in arrays for column in _columns(name, array)])


def join(given: Iterable[tuple[str, np.ndarray]]) -> Columns:
    """Of single columns. A complex one gives two."""
    columns: list[tuple[str, np.ndarray]] = []
    for name, array in given:
        # z is real, though NumPy saves it as complex beside a complex mass.
        if array.dtype.kind == "c" and (np.imag(array).any() or name in ("m", "mass")):
            columns += [(f"Re {name}", np.real(array)), (f"Im {name}", np.imag(array))]
        else:
            columns.append((name, np.real(array)))
    if not columns:
        raise ValueError("it holds no array of numbers.")
    if len({len(values) for _, values in columns}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns)
        raise ValueError(f"its arrays differ in length: {lengths}. Save only the columns.")
    names = tuple(name for name, _ in columns)
    words = frozenset(i for i, (_, values) in enumerate(columns) if values.dtype.kind != "f")
    values = [np.zeros(len(c)) if i in words else c for i, (_, c) in enumerate(columns)]
    numeric = [name for i, name in enumerate(names) if i not in words]
    if [re.sub(r"arr_\S*", "", name) for name in numeric] == ["", "Re ", "Im "]:
        meant = dict(zip(numeric, ("z", "Re m", "Im m"), strict=True))
        names = tuple(meant.get(name, "") for name in names)
    unnamed = all(name.startswith("arr_") for name in names)
    return Columns(None if unnamed else names, np.column_stack(values), words)


def _is_numbered(value: object) -> TypeGuard[dict[str, object]]:
    return isinstance(value, dict) and all(key.isdecimal() for key in value)


def _array(name: object, values: object) -> np.ndarray:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise ValueError(f"{name} must be a list of numbers, or of equally long rows.") from None
    if array.dtype.kind in "OU" and array.ndim == 1:
        # A column of numbers with a gap stays one, so that the gap is reported.
        cells = [number(v) if isinstance(v, str) else v for v in array.tolist()]
        good = [isinstance(v, numbers.Complex) and not isinstance(v, bool) for v in cells]
        if 2 * sum(good) > len(good):
            return np.array([v if ok else np.nan for v, ok in zip(cells, good, strict=True)])
    return array


def _load(data: bytes, limit: int) -> list[tuple[str, np.ndarray]]:
    try:
        if data.startswith(MAGIC[0]):
            return [("arr_0", np.load(io.BytesIO(data), allow_pickle=False))]
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = archive.infolist()
        if not all(entry.filename.endswith(".npy") for entry in entries):
            raise ValueError("it is a spreadsheet or another archive; save it as CSV")
        if sum(entry.file_size for entry in entries) > limit:
            raise ValueError(f"it unpacks to more than {limit // 2**20} MiB")
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            return [(name, np.asarray(arrays[name])) for name in arrays.files]
    except (
        ValueError,
        EOFError,
        MemoryError,
        RuntimeError,
        tokenize.TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(f"cannot be read as NumPy arrays of numbers: {error}") from None


def _columns(name: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    if array.dtype.names:
        return [column for field in array.dtype.names for column in _columns(field, array[field])]
    if array.size <= 1:  # a parameter saved beside the table
        return []
    if array.dtype.kind not in "iufc" and array.ndim == 1:
        return [(name, array)]
    if array.dtype.kind not in "iufc" or array.ndim > 2:
        raise ValueError(
            f"{name} must hold numbers in one or two dimensions, got {array.dtype} of shape "
            f"{array.shape}."
        )
    if array.ndim == 2:
        parts = array.T if array.shape[0] >= array.shape[1] else array
        if name.startswith("arr_") and len(parts) == 2 and parts.dtype.kind == "c":
            return _columns("z", parts[0].real) + _columns("m", parts[1])
        return [c for i, part in enumerate(parts) for c in _columns(f"{name}[{i}]", part)]
    return [(name, array.astype(complex if array.dtype.kind == "c" else float))]
