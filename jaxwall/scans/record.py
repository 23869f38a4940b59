"""What a store says of itself, and whether that is the scan in hand."""

import dataclasses
import json
import re
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import warn
from ..semiclassical.inputs import THIN
from . import carried
from .definition import POINT, Definition

_Json = Mapping[str, Any]
FORMAT, FORMAT_VERSION = "jaxwall scan", 1
_CARRIED, _OBJECT, _THIN = "carried_sha256", "wall_object", "thin_wall_below"
_SLOPE_ERRORS = "has_gradient_errors"
_ROUNDING = 1e-9  # of an array's largest number: another machine may have computed it
_PACKAGES = ("jaxwall", "jax", "jaxlib", "diffrax", "numpy", "zarr")


def attributes(definition: Definition) -> dict[str, str | float]:
    """Only text and numbers, so that netCDF can hold them too."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "observable": definition.name,
        "definition": json.dumps(definition.identity()),
        **({"scan_file_content": definition.text} if definition.text else {}),
        **definition.walls.attachments,
        **({"columns": json.dumps(definition.sources)} if definition.sources else {}),
        **({_CARRIED: carried.digest(definition.carried)} if definition.carried else {}),
        **({_THIN: THIN} if definition.has_thickness else {}),
        **({_SLOPE_ERRORS: 1} if definition.has_slope_errors and definition.gradients else {}),
        **{f"{package}_version": version(package) for package in _PACKAGES},
    }


def resumed(path: Path, definition: Definition) -> tuple[Definition, _Json]:
    """The scan as it was begun at `path`, and its attributes. Any other store is refused."""
    try:
        found = json.loads((path / "zarr.json").read_bytes())["attributes"]
        is_ours, is_newer = found["format"] == FORMAT, found["format_version"] > FORMAT_VERSION
        stored = {} if is_newer else dict(json.loads(found["definition"]))
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        found, stored, is_ours, is_newer = {}, {}, False, False
    if not is_ours:
        raise ValueError(
            f"{path} exists, and is not the store of a jaxwall scan. It is left as it is: choose "
            "another place for the results."
        )
    if is_newer:
        raise ValueError(
            f"{path} has format version {found['format_version']}, and this jaxwall knows up to "
            f"version {FORMAT_VERSION}. Upgrade jaxwall."
        )
    _check(path, definition := _as_begun(definition, found, stored), found, stored)
    return definition, found


def _as_begun(definition: Definition, found: _Json, stored: _Json) -> Definition:
    """The definition as the release that began a store understood it."""
    if _THIN not in found:
        definition = dataclasses.replace(definition, has_thickness=False)
    if _SLOPE_ERRORS not in found:
        definition = dataclasses.replace(definition, has_slope_errors=False)
    count = definition.sizes.get(POINT, 0)
    # The first stores, which record no columns, leave out the incomplete rows at a table's end.
    if "columns" not in found:
        while count - 1 in definition.gaps:
            count -= 1
        return definition.with_rows(count) if definition.gaps else definition
    # The next ones have a point even for each empty row there.
    longer = definition.blank_rows and definition.with_rows(count + definition.blank_rows)
    return longer if longer and longer.identity()["points"] == stored.get("points") else definition


def _check(path: Path, definition: Definition, found: _Json, stored: _Json) -> None:
    if "class" in stored.get("wall", ()):
        stored["wall"].pop("sha256", None)  # of the traced program, in the first stores
    difference = _difference(stored, definition.identity())
    there, here = (json.loads(a.get(_OBJECT, "{}")) for a in (found, definition.walls.attachments))
    if changed := [key for key in here if key in there and not _are_close(there[key], here[key])]:
        difference = difference or f"the content of the object differs, in {changed[0]}"
    if _CARRIED in found and found[_CARRIED] != carried.digest(definition.carried):
        difference = difference or "the columns that it carries from the table differ"
    if difference and definition.gaps and "columns" not in found:
        difference += " (it was begun without the table's incomplete rows, so its rows are shifted)"
    if difference:
        raise different_scan(path, difference)
    # The first stores carry nothing, and their tables could have no spare column but an index.
    if _CARRIED not in found and set(definition.carried) - {"index"}:
        warn(f"{path} was begun without the table's other columns. Only a CSV export gets them.")


def different_scan(path: Path, difference: str) -> ValueError:
    return ValueError(
        f"{path} holds a different scan: {difference}. It is left as it is: choose another place "
        "for the results, or delete it."
    )


def warn_of_versions(path: Path, found: _Json) -> None:
    for package in _PACKAGES[:2]:
        if (before := found.get(f"{package}_version")) != version(package):
            warn(
                f"{path} was begun with {package} {before}, and is continued with "
                f"{version(package)}. Results agree within their errors, not to the last digit."
            )


def _difference(stored: _Json, wanted: _Json) -> str | None:
    for key in {**wanted, **stored}:
        there, here = stored.get(key), wanted.get(key)
        if there == here:
            continue
        if key == "files" and isinstance(there, dict) and here:
            name = next(name for name in {**here, **there} if there.get(name) != here.get(name))
            change = "is new" if name not in there else "has changed" if name in here else "is gone"
            return f"{name} {change}"
        if key in ("wall", "inputs", "points") and isinstance(there, dict) and here:
            return f"in {key}, {_difference(there, here)}"
        if key == "file_sha256" and there and here:
            return "the content of the file differs"
        return f"{key} is {_brief(there)} there and {_brief(here)} here"
    return None


def _are_close(*texts: str) -> bool:
    """Of two arrays, as Python prints their lists."""
    try:
        a, b = (np.array(list(map(complex, re.findall(r"[^][,\s]+", text)))) for text in texts)
    except ValueError:
        return texts[0] == texts[1]
    scale = np.max(abs(a[np.isfinite(a)]), initial=0)
    return a.shape == b.shape and np.allclose(a, b, 0, _ROUNDING * scale, equal_nan=True)


def _brief(value: object) -> str:
    text = "not set" if value is None else json.dumps(value)
    return text if len(text) <= 70 else f"{text[:70]}…"
