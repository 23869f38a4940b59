"""Why points have no result. A scan with some such points runs; one with nothing else does not."""

import collections
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..transitions.causes import named
from .axes import Range, spread
from .definition import POINT, Definition
from .evaluation import Job
from .profiles import FILE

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

    options = {
        name: spread(np.unique(values[np.isfinite(values)]), _TRIES)
        for name in definition.walls.options
        if (values := samples.get(name)) is not None
    }
    if FILE in options:
        options[FILE] = np.unique(samples[FILE]).tolist()
    errors = []
    for values in itertools.product(*options.values()):
        try:
            definition.walls.base(dict(zip(options, values, strict=True)))
            return
        except ValueError as error:
            errors.append(error)
    if FILE in options:
        raise ValueError(f"None of the files gives a wall. Of the first: {errors[0]}")
    raise errors[0]


def explain(definition: Definition, index: tuple[int, ...]) -> str:
    """The place of a point whose result is NaN, and the cause if a plain call would name one."""
    values, walls = definition.point(index), definition.walls
    row = dict(zip(definition.dimensions, index, strict=True)).get(POINT, -1)
    if row in definition.gaps:
        return f"point {row}, from the table's {definition.gaps[row]}."
    shown = {n: definition.file_names(v) if n == FILE else f"{v:g}" for n, v in values.items()}
    place = ", ".join(f"{name} = {shown[name]}" for name in definition.swept or values)
    try:
        for name, value in values.items():
            checks.real(name, value, definition.domains[name])
        job = Job.of(dataclasses.replace(definition, gradients=()))
        job.call(walls.base(values), {name: np.asarray(value) for name, value in values.items()})
    except ValueError as error:
        return f"{place}: {error}"
    return f"{place}."


def count_causes(definition: Definition, indices: Sequence[Sequence[int]]) -> dict[str, int]:
    """How many of these points without a result have each cause, for walls of a potential."""
    walls, counts = definition.walls, collections.Counter()
    points = collections.Counter()
    known = definition.domains if walls.cools else walls.parameters
    names = [n for n in known if n in definition.fixed or n in definition.swept]
    for values in map(definition.point, indices):
        if all(definition.domains[name].holds(value) for name, value in values.items()):
            points[tuple(values[name] for name in names)] += 1
        else:
            counts["bad input"] += 1
    if points:
        # As a batch, in which a wall that does not exist is flagged and not refused.
        columns = dict(zip(names, np.array(list(points)).T, strict=True))
        wall: Any = Job.of(definition).wall(walls.wall, columns)
        if walls.cools:
            inputs = {n: columns[n] for n in definition.observable.inputs if n in columns}
            causes = definition.observable.function(wall, **inputs, **definition.settings).cause
        else:
            causes = named(wall.measures().status, without="wall: ")
        for count, cause in zip(
            points.values(), np.broadcast_to(causes, len(points)).tolist(), strict=True
        ):
            counts[cause or "other"] += count
    return counts
