"""Walls written as text: a file's path, or a spelling such as `kink:delta_theta=-1,width=0.01`."""

import os
import re
import sys
from collections.abc import Collection
from typing import Any

from ..checks import unknown
from ..models.catalogue import kinds, named_wall
from ..walls.base import Wall
from .cells import typed_number
from .profile import Reading, understand


def interpret(text: str, **options: Any) -> Reading | Wall:
    """The wall that `text` names, or a table with what was understood of it.

    `-` is standard input. `options` are those of `read_wall`, None if not given.
    """
    if text == "-":
        return understand(getattr(sys.stdin, "buffer", sys.stdin), **options)
    if is_file(text):
        return understand(text, **options)
    name, parameters = parse(text)
    if option := next((key for key, value in options.items() if value is not None), None):
        raise ValueError(
            f"{option} (--{option.replace('_', '-')}) says how to read a file, but {text!r} is "
            "a wall by name. Its parameters go in the spelling, as in kink:delta_theta=-1."
        )
    return named_wall(name, **parameters)


def is_file(text: str) -> bool:
    """Whether `text` is meant as a path. A wall's name wins: write ./kink for a file so named."""
    name = text.partition(":")[0].strip()
    if name.lower() in kinds():
        return False
    return os.path.exists(text) or bool(re.search(r"[./\\]", name)) or text[1:3] in (":\\", ":/")


def parse(
    text: str, what: str = "wall", known: Collection[str] | None = None
) -> tuple[str, dict[str, float]]:
    """The name and the parameters in a spelling."""
    name, _, rest = (part.strip() for part in text.partition(":"))
    if name.lower() not in (known := known or kinds()):
        hint = "" if rest or what != "wall" else " There is no file of that name either."
        raise ValueError(f"{unknown(what, name, known)}{hint}")
    parameters: dict[str, float] = {}
    for item in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        key = key.replace("-", "_")
        if not (key and equals):
            raise ValueError(
                f"Expected name=value in {text!r}, got {item.strip()!r}. A spelling looks like "
                "kink:delta_theta=-1,width=0.01."
            )
        if key in parameters:
            raise ValueError(f"{key} is given twice in {text!r}.")
        if (parsed := typed_number(value)) is None:
            raise ValueError(
                f"{key} must be a number or a multiple of pi, got {value!r} in {text!r}."
            )
        parameters[key] = parsed
    return name.lower(), parameters
