"""The walls of a scan: of one kind, from files, or variations of one object."""

import base64
import contextlib
import dataclasses
import difflib
import functools
import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from ..checks import FINITE, POSITIVE, Domain, unknown
from ..engine.source_code import is_ours
from ..models.catalogue import kinds, model_kinds, named_model
from ..models.model import Model
from ..walls.base import Wall
from ..walls.matrix_table import MatrixTable
from ..walls.tabulated import Tabulated
from .profiles import FILE, NUMBER, Profiles, are_many, names_of

Section = Mapping[str, Any]
"""Of a scan file, unchecked."""
SELECTORS = ("kind", "file", "columns")
"""The keys of [wall] that are not numbers."""
_FILE_OPTIONS = {"cutoff": FINITE, "delta_theta": FINITE, "vev": FINITE}
_POWERS = {"width": -1, "singlet_width": -1, "cutoff": 1, "vev": 1, "temperature": 1}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Walls:
    parameters: Mapping[str, Domain]
    """The names that make a batch of walls, and can be differentiated."""
    identity: Mapping[str, object]
    """JSON that tells these walls from any others."""
    options: Mapping[str, Domain] = dataclasses.field(default_factory=dict)
    """The names that can vary only by reading a file again."""
    defaults: Mapping[str, float] = dataclasses.field(default_factory=dict)
    required: tuple[str, ...] = ()
    attachments: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The rest of the record, for the store's attributes."""
    kind: type[Wall] | None = None
    wall: Wall | None = None
    profiles: Profiles | None = None
    cools: bool = False
    """Whether these are `Model`s, which find their own temperature."""

    @property
    def is_built_in(self) -> bool:
        """Whether a name says all that there is to these walls."""
        return self.kind is not None and (self.cools or is_ours(self.kind))

    @property
    def is_model(self) -> bool:
        return self.cools or hasattr(self.kind or type(self.wall), "given_inputs")

    @property
    def flavours(self) -> int | None:
        """N, if these walls are known to be mass matrices."""
        count = getattr(self.kind or self.wall, "flavours", None)
        return count if isinstance(count, int) else None

    @property
    def supplied(self) -> tuple[str, ...]:
        """The inputs that a model gives: m₀ by default, and always its own temperature."""
        if self.cools:
            return ()
        if self.flavours and not (self.is_model or self.profiles):
            return ("mass",)  # It only multiplies a matrix.
        return ("mass", *{"temperature"} & {*self.parameters}) if self.is_model else ()

    @property
    def powers(self) -> dict[str, int]:
        """Of energy, in the units of those names whose dimension is known."""
        return _POWERS | dict.fromkeys(getattr(self.kind or self.wall, "lengths", ()), -1)

    def base(self, values: Mapping[str, float]) -> Wall | None:
        """The wall whose parameters a point replaces. A wall by name needs none."""
        if self.profiles and self.options:
            return self.profiles.read(**{name: values.get(name) for name in self.options})
        return self.wall


def select(section: Section, folder: Path) -> Walls:
    """The walls that the [wall] section selects."""
    if "kind" in section and "file" in section:
        raise ValueError("[wall] has both a kind and a file. Keep one.")
    if "file" in section:
        file, columns = section["file"], section.get("columns")
        if are_many(file, folder):
            names = [] if isinstance(file, Mapping) else names_of(file, folder)
            return from_profiles(Profiles(names, folder, columns))
        if not isinstance(file, str | os.PathLike):
            raise ValueError(f"file must be a path or a pattern, in quotes, got {file!r:.80}.")
        return _from_file(Profiles([os.fspath(file)], folder, columns, is_axis=False))
    if "kind" not in section:
        for key in map(str, section):
            if difflib.get_close_matches(key, SELECTORS[:2]):
                raise unknown("key (in [wall])", key, SELECTORS[:2])
        raise ValueError(
            '[wall] needs a kind, such as kind = "kink", or a file, such as file = "profile.txt". '
            f"It has: {', '.join(map(str, section)) or 'nothing'}."
        )
    if "columns" in section:
        raise ValueError("columns says how to read a file, and [wall] has none. Remove it.")
    kind = section["kind"]
    if isinstance(kind, Wall):
        return _from_object(kind)
    if not isinstance(kind, str):
        raise ValueError(f'kind must be the name of one wall, such as "kink", got {kind!r:.80}.')
    return _by_name(kind.strip().lower())


def select_models(section: Section) -> Walls:
    """The models that the [wall] section selects."""
    kind = section.get("kind")
    if isinstance(kind, Model):
        return dataclasses.replace(_from_object(kind), cools=True)  # pyright: ignore[reportArgumentType]
    if not isinstance(kind, str) or (kind := kind.strip().lower()) not in model_kinds():
        raise unknown("model (the kind in [wall])", str(kind), model_kinds())
    make: Any = functools.partial(named_model, kind)
    defaults = model_kinds()[kind].defaults
    return Walls(
        parameters=dict.fromkeys(defaults, FINITE),
        identity={"kind": kind},
        defaults=defaults,
        kind=make,
        cools=True,
    )


def _by_name(kind: str) -> Walls:
    if kind not in (known := kinds()):
        raise unknown("wall", kind, known)
    cls, preset = known[kind]
    arguments = list(inspect.signature(cls.__init__).parameters.values())[1:]
    defaults = {a.name: float(a.default) for a in arguments if type(a.default) in (int, float)}
    return Walls(
        parameters={a.name: POSITIVE if a.name in cls.positive else FINITE for a in arguments},
        identity={"kind": kind},
        defaults=defaults | dict(preset),
        required=tuple(a.name for a in arguments if a.default is a.empty),
        kind=cls,
    )


def _from_file(file: Profiles) -> Walls:
    (path,), (digest,) = file.paths, file.digests
    data = path.read_bytes()
    content = {"wall_file_base64": base64.b64encode(data).decode()}
    with contextlib.suppress(UnicodeDecodeError):
        content = content if b"\0" in data else {"wall_file_content": data.decode()}
    try:
        wall = file.read()
    except ValueError:
        wall = None  # It may only lack its options. If not, it is refused when read with them.
    # A saved wall may be a formula, with parameters of its own.
    is_formula = wall is not None and not isinstance(wall, Tabulated | MatrixTable)
    return Walls(
        parameters=_scalars(wall) if wall is not None else {},
        identity={"file_sha256": digest, "columns": file.columns},
        options={} if is_formula else _FILE_OPTIONS,
        attachments={"wall_file": ascii(path.name)[1:-1], **content},
        wall=wall,
        profiles=file,
    )


def from_profiles(profiles: Profiles) -> Walls:
    digests = dict(zip(profiles.names, profiles.digests, strict=True))
    listing = hashlib.sha256(json.dumps(profiles.names).encode()).hexdigest()
    return Walls(
        parameters={},
        identity={"files": digests, "names": listing, "columns": profiles.columns},
        options={FILE: NUMBER, **_FILE_OPTIONS},
        profiles=profiles,
    )


def _from_object(wall: Wall) -> Walls:
    if shape := wall.batch_shape():
        raise ValueError(
            f"A scan takes one wall, and this is a batch of shape {shape}. Give one, and list the "
            'values beside it, as in {"kind": wall, "width": [0.01, 0.02]}.'
        )
    leaves = {
        jax.tree_util.keystr(path).lstrip("."): repr(np.asarray(leaf).tolist())
        for path, leaf in jax.tree.leaves_with_path(eqx.filter(wall, eqx.is_array))
    }
    return Walls(
        parameters=_scalars(wall),
        identity={"class": type(wall).__name__},
        attachments={"wall_object": json.dumps(leaves, sort_keys=True)},
        wall=wall,
    )


def _scalars(wall: Wall) -> dict[str, Domain]:
    if isinstance(wall, Tabulated | MatrixTable):
        return {}  # Its width is a unit only: a scan over it would change nothing.
    return {
        name: wall.parameter_domain(name)
        for name, value in wall.named_parameters().items()
        if value.ndim == 0 and value.dtype.kind == "f"
    }
