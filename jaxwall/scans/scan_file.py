"""From a scan file, or the same as a mapping, to a definition. All is checked before any work."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np

from .. import checks
from ..checks import unknown
from ..models.model import Model
from ..observables.verbs import THICKNESS, Verb
from ..readers.cells import decode
from ..walls.base import Wall, check_one_flavour
from . import axes, carried, faults, points
from .definition import POINT, VERSION, Definition
from .observables import OBSERVABLES
from .profiles import FILE, Profiles
from .references import is_reference, reference
from .walls import SELECTORS, Section, Walls, from_profiles, select, select_models

_KEYS = ("version", "observable", "wall", "inputs", "points", "gradients", "precision", "chunk")
_PRECISIONS = ("float64", "float32")
_LARGEST_FILE = 64 * 2**20


def load(source: str | os.PathLike[str] | Section) -> Definition:
    """Paths within a file count from its folder; those in a mapping from the current one."""
    if isinstance(source, Mapping):
        return _define(source, None, None)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"A scan is a file's path or a mapping, got {source!r:.80}.")
    path = Path(source).expanduser()
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    try:
        if len(content) > _LARGEST_FILE:
            raise ValueError("this is too large for a scan file. Put long lists in a points table.")
        text = decode(content)
        return _define(tomllib.loads(text), path, text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path}: not valid TOML: {error}. Text needs quotes, a path with backslashes single "
            "ones, and a number digits on both sides of its decimal point."
        ) from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _define(given: Section, path: Path | None, text: str | None) -> Definition:
    _check_version(given.get("version", 1))
    name = _observable(given)
    observable, folder = OBSERVABLES[name], path.parent if path else Path()
    wall = given.get("wall", {})
    if isinstance(wall, str | os.PathLike):
        raise ValueError(
            f'wall must be a section, [wall], with kind = "kink" and its parameters, or with '
            f'file = "profile.txt"; got {wall!r:.80}.'
        )
    wall = _section("wall", {"kind": wall} if isinstance(wall, Wall | Model) else wall)
    walls = select_models(wall) if observable.of_models else select(wall, folder)
    if walls.flavours and not observable.cost_of_flavours:
        check_one_flavour(walls.flavours, f"{name} is for")
    wall_names = [*walls.parameters, *walls.options]
    selectors = SELECTORS[1:] if walls.profiles else SELECTORS[:1]
    _check_names([n for n in walls.parameters if n not in walls.supplied[1:]], observable)

    homes = {
        "at the top of the file, above [wall]": [
            *_KEYS,
            *observable.tolerances,
            *observable.settings,
        ],
        "in [wall]": [*wall_names, *selectors],
        "in [inputs]": [*observable.inputs],
    }
    inputs = _section("inputs", given.get("inputs", {}))
    for section, (place, known) in zip((given, wall, inputs), homes.items(), strict=True):
        for key in (key for key in section if key not in known):
            if home := next((home for home, names in homes.items() if key in names), None):
                raise ValueError(f"{key} is {place}, but belongs {home}.")
            raise unknown(f"key ({place})", str(key), known)

    if twice := [key for key in wall if key in inputs]:
        raise ValueError(f"{twice[0]} is one for the wall and the inputs. Set it in one place.")
    names = list(dict.fromkeys([*wall_names, *observable.inputs]))
    settings = {k: v for k, v in {**wall, **inputs}.items() if k not in selectors}
    # A word in the place of a number is one for the whole scan, as a setting is.
    words = {
        key: settings.pop(key)
        for key, own in observable.inputs.items()
        if isinstance(settings.get(key), str) and settings[key] in own.words
    }
    unmatched = [key for key, own in observable.inputs.items() if not own.is_matched]
    names = [key for key in names if key not in words and (key in settings or key not in unmatched)]
    references = {k: reference(k, v) for k, v in settings.items() if is_reference(v)}
    values = {k: axes.parse(k, v) for k, v in settings.items() if k not in references}
    if FILE in walls.options and isinstance(column := wall[FILE], Mapping):
        references[FILE] = reference(FILE, column)
    elif walls.profiles and walls.profiles.is_axis:
        values = {FILE: np.arange(len(walls.profiles.names), dtype=float)} | values
    if "points" in given:
        powers = walls.powers | {key: own.power for key, own in observable.inputs.items()}
        # What the table does not give is in GeV, unless it is 0.
        in_gev = {*values, "width", *(key for key, value in walls.defaults.items() if value)}
        known = points.Names({key: powers.get(key, 0) for key in names}, values, in_gev)
        found = points.read_points(given["points"], known, references, folder)
    elif references:
        raise ValueError(
            f'{next(iter(references))} names a column, so the scan needs points = "models.csv" '
            "at its top."
        )
    else:
        found = points.Points({}, {}, [], {})
    rows = found.values
    if FILE in references:
        walls = from_profiles(Profiles(found.files, folder, wall.get("columns")))
    if twice := [key for key in rows if key in values]:
        raise ValueError(f"{twice[0]} is a column of points, and is set here as well. Keep one.")
    values |= {k: v for k, v in walls.defaults.items() if k not in values and k not in rows}
    gradients = _gradients(given.get("gradients", ()), walls, observable)
    for key in (*walls.required, *observable.inputs):
        optional = key in (*observable.optional, *walls.supplied) and key not in gradients
        optional &= key not in walls.required
        if key not in values and key not in rows and not optional:
            section = "inputs" if key in observable.inputs else "wall"
            raise ValueError(f"{key} has no value. Set it in [{section}], or in a points table.")

    swept = {key: {key: a} for key, a in values.items() if isinstance(a, axes.Range | np.ndarray)}
    outer = {key: along for key, along in swept.items() if key in wall_names}
    precision = _precision(given.get("precision", _PRECISIONS[0]))
    table = given.get("points")
    table = folder / Path(table).expanduser() if isinstance(table, str | os.PathLike) else None
    definition = Definition(
        name=name,
        walls=walls,
        dimensions=outer | ({POINT: rows} if rows else {}) | swept,
        fixed={key: value for key, value in values.items() if isinstance(value, float)},
        tolerances={
            key: _tolerance(key, given.get(key, defaults[_PRECISIONS.index(precision)]))
            for key, defaults in observable.tolerances.items()
        },
        settings={
            key: check(given[key]) if key in given else check()
            for key, check in observable.settings.items()
        }
        | words,
        precision=precision,
        gradients=gradients,
        chunk=_chunk(given.get("chunk")),
        text=text,
        files=tuple(
            file
            for file in (path, table, *(walls.profiles.paths if walls.profiles else ()))
            if file
        ),
        sources=found.sources,
        carried={},
        gaps=found.gaps,
        blank_rows=found.blank_rows,
        has_thickness=observable.thickness is not None,
        has_slope_errors=observable.has_slope_errors,
    )
    taken = [*definition.swept, *definition.fixed, *definition.variables, POINT, "done"]
    definition = dataclasses.replace(definition, carried=carried.name_columns(found.others, taken))
    faults.refuse_hopeless(definition)
    return definition


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(f"version must be a whole number, such as {VERSION}, got {version!r}.")
    if version > VERSION:
        raise ValueError(
            f"The scan is of version {version}, and this jaxwall reads up to version {VERSION}. "
            "Upgrade jaxwall."
        )


def _observable(given: Section) -> str:
    # First, so that a misspelt key is reported as that, and not as a missing one.
    anywhere = {n for o in OBSERVABLES.values() for n in (*o.inputs, *o.tolerances, *o.settings)}
    for key in given:
        if key not in _KEYS and key not in anywhere and not {"observable", "wall"} <= set(given):
            raise unknown("key", str(key), _KEYS)
    if "observable" not in given:
        raise ValueError(
            'Put observable = "scatter", or another, at the top of the scan. '
            f"All are: {', '.join(OBSERVABLES)}."
        )
    if not isinstance(name := given["observable"], str) or name not in OBSERVABLES:
        raise unknown("observable", str(name), OBSERVABLES)
    return name


def _section(name: str, section: object) -> Section:
    if not isinstance(section, Mapping):
        raise ValueError(f"{name} must be a section, [{name}], got {section!r:.80}.")
    return section


def _check_names(names: list[str], observable: Verb) -> None:
    """A custom wall's parameters become the names of arrays, folders and columns."""
    taken = {*observable.inputs, *observable.columns(1), *SELECTORS, POINT, THICKNESS, "done"}
    for name in names:
        if not (isinstance(name, str) and name.isidentifier()) or name in taken:
            raise ValueError(
                f"A scan cannot use {name!r} as the name of a wall's parameter. Choose an "
                f"identifier other than {', '.join(sorted(taken))}."
            )


def _precision(precision: object) -> str:
    if not isinstance(precision, str) or precision not in _PRECISIONS:
        raise unknown("precision", str(precision), _PRECISIONS)
    if jax.dtypes.canonicalize_dtype(precision) != np.dtype(precision):
        raise ValueError(
            'JAX\'s 64-bit mode is off. Set precision = "float32", or unset JAX_ENABLE_X64.'
        )
    return precision


def _tolerance(name: str, value: object) -> float:
    if (array := checks.real(name, value, checks.NON_NEGATIVE)).ndim:
        raise ValueError(f"{name} must be one number, got {value!r:.80}.")
    return float(array)


def _gradients(names: object, walls: Walls, observable: Verb) -> tuple[str, ...]:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError(f'gradients must be a list of names, such as ["mass"], got {names!r:.80}.')
    known = [*walls.parameters, *observable.inputs]
    for name in names:
        if name in walls.options:
            raise ValueError(
                f"{name} says how to read the wall's file, and has no gradient. Scan it instead."
            )
        if name not in known:
            raise unknown("name in gradients", name, known)
    return tuple(sorted(set(names)))


def _chunk(size: object) -> int | None:
    if size is None:
        return None
    if not axes.is_number(size) or not 1 <= float(size) <= 2**24 or float(size) % 1:
        raise ValueError(f"chunk must be a number of points from 1 to {2**24}, got {size!r}.")
    return int(float(size))
