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
from ..models.catalogue import kinds, named_wall
from ..models.potential import PotentialWall
from ..readers.profile import Reading, understand
from ..walls.base import Wall
from ..walls.custom import Custom
from ..walls.functions.fingerprint import as_text
from ..walls.tabulated import Tabulated
from .profiles import FILE, NUMBER, Profiles, are_many, names_of

SELECTORS = ("kind", "file", "columns")
"""The keys of [wall] that are not numbers."""
_FILE_OPTIONS = {"cutoff": FINITE, "delta_theta": FINITE, "vev": FINITE}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Walls:
    parameters: Mapping[str, Domain]
    """The names that compiled code can vary, and so differentiate."""
    identity: Mapping[str, Any]
    """JSON that tells these walls from any others."""
    options: Mapping[str, Domain] = dataclasses.field(default_factory=dict)
    """The names that can vary only by reading a file again."""
    defaults: Mapping[str, float] = dataclasses.field(default_factory=dict)
    required: tuple[str, ...] = ()
    attachments: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The rest of the record, for the store's attributes."""
    kind: str | None = None
    wall: Wall | None = None
    file: "WallFile | None" = None
    profiles: Profiles | None = None

    @property
    def paths(self) -> list[Path]:
        return self.profiles.paths if self.profiles else [self.file.path] if self.file else []

    @property
    def from_potential(self) -> bool:
        return issubclass(kinds()[self.kind][0] if self.kind else type(self.wall), PotentialWall)

    @property
    def supplied(self) -> tuple[str, ...]:
        """The inputs that a potential gives: m₀ by default, and always its own temperature."""
        return ("mass", *{"temperature"} & {*self.parameters}) if self.from_potential else ()

    def base(self, values: Mapping[str, float]) -> Wall | None:
        """The wall whose parameters `build` replaces. A wall by name needs none."""
        if (source := self.file or self.profiles) and self.options:
            return source.read(**{name: values.get(name) for name in self.options})
        return self.wall


def build(kind: str | None, base: Wall | None, parameters: Mapping[str, Any]) -> Wall:
    """One wall of a scan. The parameters may be traced."""
    if base is None:
        return named_wall(str(kind), **parameters)
    return base.with_parameters(parameters) if parameters else base


def select(section: Mapping[str, Any], folder: Path, higgs: bool = False) -> Walls:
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
        return _from_object(kind, higgs)
    if not isinstance(kind, str):
        raise ValueError(f'kind must be the name of one wall, such as "kink", got {kind!r:.80}.')
    return _by_name(kind.strip().lower())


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
        kind=kind,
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
    is_formula = wall is not None and not isinstance(wall, Tabulated)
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


def _from_object(wall: Wall, higgs: bool) -> Walls:
    arrays, rest = eqx.partition(wall, eqx.is_array)
    record: dict[str, Any] = {
        jax.tree_util.keystr(path).lstrip("."): repr(np.asarray(leaf).tolist())
        for path, leaf in jax.tree.leaves_with_path(arrays)
    }
    if isinstance(wall, Tabulated) and not higgs:  # The first stores do not know these.
        record = {key: text for key, text in record.items() if "higgs" not in key}
    if isinstance(wall, PotentialWall):
        record["program"] = wall.theory.as_text()
    elif isinstance(wall, Custom) or not type(wall).__module__.startswith(
        ("jaxwall.walls.", "jaxwall.models.")
    ):
        # A function's name does not say what it computes. Its traced program does, constants too.
        record["program"] = as_text(
            lambda arrays, x: eqx.combine(arrays, rest).shape(x), arrays, np.zeros(1)
        )
    if isinstance(wall, Custom) and wall.named_breaks:
        record["named_breaks"] = wall.named_breaks
    text = json.dumps(record, sort_keys=True)
    return Walls(
        parameters=_scalars(wall),
        identity={
            "class": type(wall).__name__,
            "sha256": hashlib.sha256(text.encode()).hexdigest(),
        },
        attachments={"wall_object": text},
        wall=wall,
    )


def _scalars(wall: Wall) -> dict[str, Domain]:
    if isinstance(wall, Tabulated):
        return {}  # Its width is a unit only: a scan over it would change nothing.
    return {
        name: wall.parameter_domain(name)
        for name, value in wall.named_parameters().items()
        if value.ndim == 0 and value.dtype.kind == "f"
    }
