"""Numbers for people to read."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

from .checks import is_traced


def is_concrete(value: object) -> bool:
    """Not a tracer, nor one of the placeholders that JAX puts into pytrees."""
    return (eqx.is_array(value) or isinstance(value, int | float)) and not is_traced(value)


def brief(values: ArrayLike, digits: int) -> str:
    """A number, or on one line the ends of an array."""
    array = np.asarray(values)
    texts = (
        f"{x:.{digits}g}" if array.dtype.kind in "fc" else _text(x, digits) for x in _ends(array)
    )
    if not array.ndim:
        return next(texts)
    shown = list(texts)
    return f"[{', '.join(shown if len(shown) == array.size else [*shown[:2], '…', *shown[2:]])}]"


def in_full(fields: dict[str, Any], digits: int | None) -> dict[str, Any]:
    """With mpmath's numbers as text, which no reader of JSON rounds. An error needs two digits."""
    if digits is None:
        return dict(fields)
    each = np.frompyfunc(_text, 2, 1)
    precise = (name for name, a in fields.items() if np.asarray(a).dtype == object)
    return fields | {name: each(fields[name], 2 if name == "error" else digits) for name in precise}


def _text(value: Any, digits: int) -> str:
    if not hasattr(value, "_mpf_"):
        return str(value)
    return value.context.nstr(value, digits, strip_zeros=False, min_fixed=-5)


def _ends(array: np.ndarray) -> list:
    flat = array.ravel()
    return (flat if flat.size <= 6 else flat[[0, 1, -2, -1]]).tolist()


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Columns, never wrapped or cut: a narrow terminal must not lose a digit."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
