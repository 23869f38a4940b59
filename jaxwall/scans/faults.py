"""Why points have no result. A scan with some such points runs; one with nothing else does not."""

import itertools

import numpy as np

from .. import checks
from ..observables.inputs import surveyed
from .axes import Range
from .definition import POINT, Definition
from .walls import build

# How many values of each of a file's options are tried before the file is called unreadable.
_TRIES = 4


def refuse_hopeless(definition: Definition) -> None:
    for name, value in definition.fixed.items():
        checks.real(name, value, definition.domains[name])
    samples = {name: np.array([value]) for name, value in definition.fixed.items()}
    for name, axis in definition.swept.items():
        stride = axis.size // 10_000 + 1 if isinstance(axis, Range) else 1
        samples[name] = np.append(axis[::stride], axis[-1:])
        if not (domain := definition.domains[name]).holds(samples[name]).any():
            raise ValueError(f"{name} must be {domain.description}, and none of its values is.")

    options = {name: _spread(samples[name]) for name in definition.walls.options if name in samples}
    errors = []
    for values in itertools.product(*options.values()):
        try:
            definition.walls.base(dict(zip(options, values, strict=True)))
            return
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def explain(definition: Definition, index: tuple[int, ...]) -> str:
    """The place of a point whose result is NaN, and the cause if a plain call would name one."""
    values, walls = definition.point(index), definition.walls
    row = dict(zip(definition.dimensions, index, strict=True)).get(POINT, -1)
    if row in definition.gaps:
        return f"point {row}, from the table's {definition.gaps[row]}."
    place = ", ".join(f"{name} = {values[name]:g}" for name in definition.swept or values)
    try:
        for name, value in values.items():
            checks.real(name, value, definition.domains[name])
        parameters = {name: values[name] for name in walls.parameters if name in values}
        surveyed(build(walls.kind, walls.base(values), parameters))
    except ValueError as error:
        return f"{place}: {error}"
    return f"{place}."


def _spread(values: np.ndarray) -> list[float]:
    values = np.unique(values[np.isfinite(values)])
    return np.unique(values[np.linspace(0, values.size - 1, _TRIES).astype(int)]).tolist()
