"""The bytes of a file, an open file or a pipe, unpacked."""

import bz2
import gzip
import io
import lzma
import os
import zlib
from typing import IO, Any, NamedTuple

LARGEST_FILE = 256 * 2**20

File = str | os.PathLike[str] | IO[str] | IO[bytes]

_PACKERS = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\0": lzma.open}


class Content(NamedTuple):
    name: str
    data: bytes


def fetch(file: Any) -> Content:
    """Read it once, since a pipe cannot be read again."""
    if isinstance(file, Content):
        return file
    if isinstance(file, str | os.PathLike):
        name = os.fspath(file)
        with open(os.path.expanduser(name), "rb") as opened:
            _check_size(name, os.fstat(opened.fileno()).st_size)
            data = opened.read(LARGEST_FILE + 1)
    elif hasattr(file, "read"):
        name = label if isinstance(label := getattr(file, "name", None), str) else "the open file"
        data = file.read(LARGEST_FILE + 1)
        data = data.encode(errors="replace") if isinstance(data, str) else data
    else:
        raise ValueError(
            f"Expected a path, an open file, a data frame or named columns, got {file!r:.80}."
        )
    _check_size(name, len(data))
    for mark, unpack in _PACKERS.items():
        if data.startswith(mark):
            try:
                with unpack(io.BytesIO(data)) as opened:
                    data = opened.read(LARGEST_FILE + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"{name}: the compressed file is damaged: {error}") from None
            _check_size(name, len(data))
            break
    return Content(name, bytes(data))


def _check_size(name: str, size: int) -> None:
    if size > LARGEST_FILE:
        raise ValueError(f"{name}: the file is over {LARGEST_FILE // 2**20} MiB. Save fewer rows.")
