"""The walls of a scan: of one kind, from files, or variations of one object."""

import base64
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
from ..models.catalogue import kinds
from ..models.model import KINDS, Model, named_model
from ..readers.profile import Reading, understand
from ..walls.base import Wall
from ..walls.matrix_table import MatrixTable
from ..walls.tabulated import Tabulated
from .profiles import FILE, NUMBER, Profiles, are_many, names_of

SELECTORS = ("kind", "file", "columns")
"""The keys of [wall] that are not numbers."""
_FILE_OPTIONS = {"cutoff": FINITE, "delta_theta": FINITE, "vev": FINITE}
_POWERS = {"width": -1, "singlet_width": -1, "cutoff": 1, "vev": 1, "temperature": 1}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Walls:
    parameters: Mapping[str, Domain]
    """The names that make a batch of walls, and can be differentiated."""
    identity: Mapping[str, Any]
    """JSON that tells these walls from any others."""
    options: Mapping[str, Domain] = dataclasses.field(default_factory=dict)
    """The names that can vary only by reading a file again."""
    defaults: Mapping[str, float] = dataclasses.field(default_factory=dict)
    required: tuple[str, ...] = ()
    attachments: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The rest of the record, for the store's attributes."""
    kind: type[Wall] | None = None
    wall: Wall | None = None
    file: "WallFile | None" = None
    profiles: Profiles | None = None
    cools: bool = False
    """Whether these are `Model`s, which find their own temperature."""

    @property
    def paths(self) -> list[Path]:
        return self.profiles.paths if self.profiles else [self.file.path] if self.file else []

    @property
    def is_built_in(self) -> bool:
        """Whether a name says all that there is to these walls."""
        return self.kind is not None and (self.cools or self.kind.__module__.startswith("jaxwall."))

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
        if self.flavours and not (self.is_model or self.file):
            return ("mass",)  # It only multiplies a matrix.
        return ("mass", *{"temperature"} & {*self.parameters}) if self.is_model else ()

    @property
    def powers(self) -> dict[str, int]:
        """Of energy, in the units of those names whose dimension is known."""
        return _POWERS | dict.fromkeys(getattr(self.kind or self.wall, "lengths", ()), -1)

    def base(self, values: Mapping[str, float]) -> Wall | None:
        """The wall whose parameters a point replaces. A wall by name needs none."""
        if (source := self.file or self.profiles) and self.options:
            return source.read(**{name: values.get(name) for name in self.options})
        return self.wall


def select(section: Mapping[str, Any], folder: Path) -> Walls:
    """The walls that the [wall] section selects."""
    if "kind" in section and "file" in section:
        raise ValueError("[wall] has both a kind and a file. Keep one.")
    if "file" in section:
        if are_many(section["file"], folder):
            names = (
                [] if isinstance(section["file"], Mapping) else names_of(section["file"], folder)
            )
            return from_profiles(Profiles(names, folder, section.get("columns")))
        if not isinstance(path := section["file"], str | os.PathLike):
            raise ValueError(f"file must be a path or a pattern, in quotes, got {path!r:.80}.")
        return _from_file(WallFile(folder / Path(path).expanduser(), section.get("columns")))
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


def select_models(section: Mapping[str, Any]) -> Walls:
    """The models that the [wall] section selects."""
    kind: Any = section.get("kind")
    if isinstance(kind, Model):
        return dataclasses.replace(_from_object(kind), cools=True)  # pyright: ignore[reportArgumentType]
    if not isinstance(kind, str) or (kind := kind.strip().lower()) not in KINDS:
        raise unknown("model (the kind in [wall])", str(kind), KINDS)
    make: Any = functools.partial(named_model, kind)
    defaults = KINDS[kind].defaults
    return Walls(
        parameters=dict.fromkeys(defaults, FINITE),
        identity={"kind": kind},
        defaults=defaults,
        kind=make,
        cools=True,
    )


class WallFile:
    def __init__(self, path: Path, columns: Any) -> None:
        self.path, self.columns, self.content = path, columns, path.read_bytes()
        self.taken = ""
        """Which column is what, once it has been read as a table."""
        self.read = functools.lru_cache(maxsize=256)(self._read)

    def _read(self, **options: Any) -> Wall:
        found = understand(self.path, columns=self.columns, **options)
        if self.path.read_bytes() != self.content:
            raise OSError(f"{self.path} changed during the scan. Restore it, and run again.")
        if not isinstance(found, Reading):
            return found
        self.taken = found.taken()
        return found.wall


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


def _from_file(file: WallFile) -> Walls:
    try:
        content = {"wall_file_content": file.content.decode()}
    except UnicodeDecodeError:
        content = {}
    if not content or b"\0" in file.content:
        content = {"wall_file_base64": base64.b64encode(file.content).decode()}
    try:
        wall = file.read()
    except ValueError:
        wall = None  # It may only lack its options. If not, it is refused when read with them.
    # A saved wall may be a formula, with parameters of its own.
    is_formula = wall is not None and not isinstance(wall, Tabulated | MatrixTable)
    columns = json.loads(json.dumps(file.columns, default=str))
    return Walls(
        parameters=_scalars(wall) if wall is not None else {},
        identity={"file_sha256": hashlib.sha256(file.content).hexdigest(), "columns": columns},
        options={} if is_formula else _FILE_OPTIONS,
        attachments={"wall_file": ascii(file.path.name)[1:-1], **content},
        wall=wall,
        file=file,
    )


def from_profiles(profiles: Profiles) -> Walls:
    digests = dict(zip(profiles.names, profiles.digests, strict=True))
    columns = json.loads(json.dumps(profiles.columns, default=str))
    listing = hashlib.sha256(json.dumps(profiles.names).encode()).hexdigest()
    return Walls(
        parameters={},
        identity={"files": digests, "names": listing, "columns": columns},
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
