"""Walls saved as versioned JSON: by their parameters if they have a name, and else as a profile."""

import json
import os
import re
from pathlib import Path

import numpy as np

from ..checks import FINITE, NON_NEGATIVE, POSITIVE, as_jax, not_a_wall, real, real_type
from ..models.catalogue import named_wall
from ..observables.inputs import surveyed
from ..profile import TERMS, size_for
from ..walls.base import Wall
from ..walls.piecewise import Pieces, Sampled
from ..walls.sampling.kept import kept
from .cells import decode
from .source import Content
from .table import is_json

FORMAT, VERSIONS = "jaxwall wall", (1, 2)
_MARKS = r'"format"\s*:\s*"jaxwall|:\s*"jaxwall wall"|"profile"\s*:\s*\{\s*"width"'
_LARGEST = 2**24  # bytes: the longest profile takes a quarter of it


def save_wall(wall: Wall, path: str | os.PathLike[str]) -> None:
    """Write a wall to a text file, which `read_wall` and every command open again.

    A wall that has a name on the command line comes back as it is. Any other, such as a `Custom`
    one, a table or a potential's, comes back as a profile, which gives the same results within
    their errors but has no parameters.
    """
    check_savable(wall)
    if _has_a_name(wall):
        parameters = {name: np.asarray(a).tolist() for name, a in wall.named_parameters().items()}
        content = {"format": FORMAT, "version": 1, "kind": wall.kind, "parameters": parameters}
    else:
        content = {"format": FORMAT, "version": 2, "profile": _arrays_of(wall)}
    text = json.dumps(content, indent=2 if _has_a_name(wall) else None, allow_nan=False) + "\n"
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
    if not _has_a_name(wall) and (wall.flavours or wall.batch_shape()):
        what = "a mass matrix" if wall.flavours else "a batch"
        raise ValueError(
            f"This {type(wall).__name__} wall cannot be saved: it is {what}, and a profile is one "
            "wall of one flavour."
        )


def _has_a_name(wall: Wall) -> bool:
    return bool(vars(type(wall)).get("kind"))


def _arrays_of(wall: Wall) -> dict[str, object]:
    surveyed(wall)
    (edges, m, h, error, ripple), vev, rise, width = vars(kept(wall)).values()
    count = np.count_nonzero(edges[:-1] < edges[-1])
    by_panel = {"real": m.real, "imaginary": m.imag, "higgs": h, "ripple": ripple}
    named = {"width": width, "rise": rise, "higgs_vev": vev, "error": error}
    named |= {"edges": edges[: count + 1]} | {name: a[:count] for name, a in by_panel.items()}
    return {name: np.asarray(array).tolist() for name, array in named.items()}


def _from_arrays(given: dict) -> Sampled:
    count = max(np.size(real("edges", given.get("edges"))) - 1, 1)
    shapes = dict.fromkeys(("real", "imaginary", "higgs"), (count, TERMS))
    shapes |= {"edges": (count + 1,), "error": (3,), "ripple": (count, 3), "width": (), "rise": ()}
    shapes |= {} if given.get("higgs_vev") is None else {"higgs_vev": ()}
    domains = {"width": POSITIVE} | dict.fromkeys(("error", "ripple", "higgs_vev"), NON_NEGATIVE)
    own = {n: real(n, given.get(n), domains.get(n, FINITE)).astype(real_type()) for n in shapes}
    for name, shape in shapes.items():
        if own[name].shape != shape:
            raise ValueError(f"{name} must have the shape {shape}, got {own[name].shape}.")
    real("the steps between the edges", np.diff(own["edges"]), NON_NEGATIVE)
    m = own["real"] + 1j * own["imaginary"]
    pieces = Pieces(own["edges"], m, own["higgs"], own["error"], own["ripple"])
    rise, width, vev = as_jax(own["rise"]), as_jax(own["width"]), own.get("higgs_vev")
    return Sampled(given=pieces.padded(size_for(count)), higgs_vev=vev, rise=rise, width=width)


def is_saved(content: Content) -> bool:
    """Whether this is JSON that describes a wall, even with a key damaged, and not a table."""
    text = decode(content.data[: 2**16])
    has_kind = re.search(r'"kind"\s*:\s*"', text) and ('"jaxwall' in text or '"parameters"' in text)
    is_fenced = text.lstrip().startswith("```")  # as it is when copied from Markdown
    return (is_json(text) or is_fenced) and bool(has_kind or re.search(_MARKS, text))


def load_saved(content: Content) -> Wall:
    try:
        if len(content.data) > _LARGEST:
            raise ValueError("this is too large for a saved wall.")
        return _wall(json.loads(content.data))
    except json.JSONDecodeError as error:
        raise ValueError(f"{content.name}: this saved wall is not plain JSON. {error}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{content.name}: {error}") from None


def _wall(content: object) -> Wall:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f'this is JSON, but no saved wall: it lacks "format": "{FORMAT}".')
    if (version := content.get("version")) not in VERSIONS:
        raise ValueError(
            f"its format version is {version!r}, and this jaxwall reads versions 1 and 2. "
            "If the file is newer, upgrade jaxwall."
        )
    if version == 2 and isinstance(profile := content.get("profile"), dict):
        return _from_arrays(profile)
    kind, parameters = content.get("kind"), content.get("parameters")
    if not (isinstance(kind, str) and isinstance(parameters, dict)):
        raise ValueError('a saved wall needs a "kind" and a table of "parameters".')
    return named_wall(kind, **parameters)
