"""Walls and models by name. A file in `walls/` or `models/` is found by itself."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Iterator, Mapping
from typing import Any

from jaxtyping import ArrayLike

from .. import checks, models, walls
from ..checks import unknown
from ..walls.base import Wall
from .model import KINDS, Kind, Model
from .of_fields import TEMPERATURES


def named_wall(name: str, /, **parameters: Any) -> Wall:
    """The wall that the command line calls `name`, such as `named_wall("case-ii", width=0.01)`."""
    known = kinds()
    if name not in known:
        raise unknown("wall", name, known)
    cls, preset = known[name]
    arguments = inspect.signature(cls.__init__).parameters
    accepted = list(arguments)[1:]
    values = {**preset, **parameters}
    for key in values:
        if key not in accepted:
            raise unknown(f"parameter of {name}", key, accepted)
    for key in accepted:
        if key not in values and arguments[key].default is inspect.Parameter.empty:
            raise ValueError(f"The wall {name} needs a value for {key}.")
    return cls(**values)


def kinds() -> dict[str, tuple[type[Wall], Mapping[str, float]]]:
    """Each name, with its class and the parameters that the name fixes."""
    _load()
    found = {}
    for cls in _descendants(Wall):
        if kind := vars(cls).get("kind"):
            found[kind] = (cls, {})
            found |= {name: (cls, preset) for name, preset in cls.presets.items()}
    return dict(sorted(found.items()))


def named_model(kind: str, /, **couplings: ArrayLike) -> Model:
    """`real-singlet` or `two-doublets`, or either with `-one-loop`, with changed couplings."""
    known = model_kinds()
    if not isinstance(kind, str) or kind not in known:
        raise unknown("model", str(kind), known)
    make, defaults = known[kind]
    for name in couplings:
        if name in TEMPERATURES:
            raise ValueError(f"A model finds its own temperature: leave out {name}.")
        if name not in defaults:
            raise unknown(f"coupling of {kind}", name, defaults)
    return make(checks.parameters(**{**defaults, **couplings}))


def model_kinds() -> dict[str, Kind]:
    _load()
    return dict(sorted(KINDS.items()))


@functools.cache
def _load() -> None:
    for package in (walls, models):
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)


def _descendants(cls: type[Wall]) -> Iterator[type[Wall]]:
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)
