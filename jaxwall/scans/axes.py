"""The values that one name takes in a scan."""

import dataclasses
import hashlib
import math
import numbers
from collections.abc import Mapping
from typing import TypeGuard

import numpy as np

from ..checks import unknown
from ..readers.cells import multiple_of_pi

_SPACINGS = ("linspace", "logspace")
_LONGEST_LISTING = 1000


@dataclasses.dataclass(frozen=True)
class Range:
    """Evenly spaced values, made only as they are needed: a mistyped count must cost no memory."""

    spacing: str
    first: float
    last: float
    size: int

    def __getitem__(self, part: slice) -> np.ndarray:
        index = np.arange(*part.indices(self.size))
        ends = np.array([self.first, self.last])
        start, stop = np.log10(np.abs(ends)) if self.spacing == "logspace" else ends
        values = index * ((stop - start) / max(self.size - 1, 1)) + start
        if self.spacing == "logspace":
            values = np.copysign(10**values, self.first)
        values[index == self.size - 1] = self.last
        values[index == 0] = self.first
        return values


Values = Range | np.ndarray


def parse(name: str, given: object) -> float | Values:
    """A fixed value, or an axis."""
    if isinstance(given, Mapping):
        return _range(name, given)
    values = finite(name, given)
    if values.ndim > 1:
        raise ValueError(
            f"{name} must be a flat list, got shape {values.shape}. The scan makes the grid itself."
        )
    if not values.size:
        raise ValueError(f"The axis {name} is empty. Give it at least one value.")
    return values if values.ndim else float(values)


def finite(name: str, given: object) -> np.ndarray:
    """A copy of `given` in doubles."""
    given = _with_pi(given)
    try:
        values = np.asarray(given)
    except (TypeError, ValueError):
        values = np.asarray(None)
    has_flags = isinstance(given, list | tuple) and any(isinstance(v, bool) for v in given)
    if values.dtype.kind not in "iuf" or has_flags:
        raise ValueError(
            f"{name} must be a number, a list of numbers, or a range such as "
            f"{{ linspace = [0, 1, 11] }}, all without quotes; got {given!r:.80}."
        )
    if not (good := np.isfinite(values)).all():
        raise ValueError(f"{name} must be finite, got {values[~good][0]}.")
    return values.astype(np.float64)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def spread(values: np.ndarray, count: int) -> list:
    """At most `count` of them, from the first to the last."""
    return values[np.linspace(0, values.size - 1, min(count, values.size)).astype(int)].tolist()


def describe(values: Values) -> object:
    """The axis as JSON that tells it from any other. A long list is in the store's coordinates."""
    if isinstance(values, Range):
        return {values.spacing: [values.first, values.last, values.size]}
    if values.size <= _LONGEST_LISTING and np.isfinite(values).all():
        return values.tolist()
    return {"size": values.size, "sha256": hashlib.sha256(values.astype("<f8").data).hexdigest()}


def _with_pi(given: object) -> object:
    """TOML has no π, so text such as "-pi/2" stands for it."""
    if isinstance(given, list | tuple):
        return [_with_pi(item) if isinstance(item, str) else item for item in given]
    return (isinstance(given, str) and multiple_of_pi(given)) or given


def _range(name: str, given: Mapping[str, object]) -> Range:
    for key in given:
        if key not in _SPACINGS:
            raise unknown(f"range of {name}", str(key), _SPACINGS)
    if len(given) != 1:
        raise ValueError(f"{name} needs exactly one of linspace and logspace.")
    ((spacing, triple),) = given.items()
    triple = _with_pi(triple)
    if not (
        isinstance(triple, list | tuple | np.ndarray)
        and len(triple) == 3
        and all(is_number(n) and abs(n) < 1e308 for n in triple)
    ):
        raise ValueError(f"{name}: {spacing} takes [first, last, count], got {triple!r:.80}.")
    first, last, count = map(float, triple)
    if count != math.floor(count):
        raise ValueError(
            f"{name}: {spacing} takes [first, last, count], and {count:g} is not a whole number. "
            "Give the number of values, not the step."
        )
    if count < 1:
        raise ValueError(f"The axis {name} is empty: its count is {count:g}. Make it at least 1.")
    if count > 2**53:
        raise ValueError(f"The axis {name} has {count:g} values, which no disk holds. Use fewer.")
    if spacing == "logspace" and np.sign(first) * np.sign(last) != 1:
        raise ValueError(
            f"{name}: logspace takes end values, not exponents, so they must be of one sign and "
            f"not 0; got {first:g} and {last:g}."
        )
    return Range(spacing, first, last, int(count))
