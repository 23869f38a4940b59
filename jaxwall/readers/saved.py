"""Walls saved by their parameters, as versioned JSON."""

import json
import os
import re
from pathlib import Path

import numpy as np

from ..checks import not_a_wall
from ..models.catalogue import named_wall
from ..walls.base import Wall
from .cells import decode
from .source import Content
from .table import is_json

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
    if not isinstance(wall, Wall):
        raise not_a_wall(wall)
    if not vars(type(wall)).get("kind"):
        raise ValueError(
            f"A {type(wall).__name__} wall cannot be saved: no list of parameters makes it again. "
            "Keep a table of z, Re m and Im m, or fit a FreeForm wall."
        )


def is_saved(content: Content) -> bool:
    """Whether this is JSON that describes a wall, and not a table's columns."""
    text = decode(content.data[: 2**16])
    return (
        is_json(text)
        and bool(re.search(r'"format"\s*:\s*"jaxwall|"kind"\s*:\s*"', text))
        and ('"jaxwall' in text or '"parameters"' in text)
    )


def load_saved(content: Content) -> Wall:
    try:
        if len(content.data) > _LARGEST:
            raise ValueError("this is too large for a saved wall.")
        return _wall(json.loads(content.data))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{content.name}: {error}") from None


def _wall(content: object) -> Wall:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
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
