"""NumPy's .npy and .npz files, as columns."""

import io
import tokenize
import zipfile
import zlib

import numpy as np

MAGIC = (b"\x93NUMPY", b"PK\x03\x04")


def read_arrays(data: bytes, limit: int) -> tuple[tuple[str, ...] | None, np.ndarray]:
    """The names, if there are any, and the values of the columns. Nothing is unpickled."""
    columns = [column for name, array in _load(data, limit) for column in _columns(name, array)]
    if not columns:
        raise ValueError("it holds no array of numbers.")
    if len({len(values) for _, values in columns}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns)
        raise ValueError(f"its arrays differ in length: {lengths}. Save only the columns.")
    names = tuple(name for name, _ in columns)
    unnamed = all(name.startswith("arr_") for name in names)
    return None if unnamed else names, np.column_stack([values for _, values in columns])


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
    if array.dtype.kind == "c":
        values = array.astype(np.complex128)
        return [(f"Re {name}", values.real), (f"Im {name}", values.imag)]
    return [(name, array.astype(float))]
