"""Walls saved by their parameters, as versioned JSON."""

import json
import os
from pathlib import Path

import numpy as np

from ..walls.base import Wall
from ..walls.catalogue import named_wall

FORMAT, VERSION = "jaxwall wall", 1
_LARGEST = 2**22


def save_wall(wall: Wall, path: str | os.PathLike[str]) -> None:
    """Write a wall to a text file, which `read_wall` and every command open again."""
    check_savable(wall)
    parameters = {
        name: np.asarray(value).tolist() for name, value in wall.named_parameters().items()
    }
    content = {"format": FORMAT, "version": VERSION, "kind": wall.kind, "parameters": parameters}
    text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    # An older file survives a write that fails.
    path = Path(path).expanduser()
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def check_savable(wall: Wall) -> None:
    if not vars(type(wall)).get("kind"):
        raise ValueError(
            f"A {type(wall).__name__} wall cannot be saved: no list of parameters makes it again. "
            "Keep a table of z, Re m and Im m, or fit a FreeForm wall."
        )


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Whether the file begins like a JSON object, in any Unicode encoding. No table does."""
    path = Path(path).expanduser()
    if not path.is_file():  # A pipe can be read only once.
        return False
    with path.open("rb") as file:
        start = file.read(256).translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n")
    return start.startswith(b'{"') and start.partition(b'"')[2].partition(b'"')[2][:1] == b":"


def load_saved(path: str | os.PathLike[str]) -> Wall:
    with Path(path).expanduser().open("rb") as file:
        text = file.read(_LARGEST + 1)
    try:
        if len(text) > _LARGEST:
            raise ValueError("this is too large for a saved wall.")
        return _wall(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _wall(content: dict) -> Wall:
    if content.get("format") != FORMAT:
        raise ValueError(f'this is JSON, but no saved wall: it lacks "format": "{FORMAT}".')
    if (version := content.get("version")) != VERSION:
        raise ValueError(
            f"its format version is {version!r}, and this jaxwall reads version {VERSION}. "
            "If the file is newer, upgrade jaxwall."
        )
    kind, parameters = content.get("kind"), content.get("parameters")
    if not (isinstance(kind, str) and isinstance(parameters, dict)):
        raise ValueError('a saved wall needs a "kind" and a table of "parameters".')
    return named_wall(kind, **parameters)
