"""Lists and ranges of numbers on the command line."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, Token

if TYPE_CHECKING:
    import numpy as np

_DEFAULT_COUNT = 50
_MOST = 10**6


def _whole(_: type, tokens: Sequence[Token]) -> int:
    """Cyclopts by itself would round a fraction."""
    if not (number := float(text := tokens[0].value)).is_integer():
        raise ValueError(f"It must be a whole number, got {text}.")
    return int(number)


Whole = Annotated[int, Parameter(converter=_whole)]
MaybeWhole = Annotated[int | None, Parameter(converter=_whole)]


def parse_values(option: str, text: str) -> "np.ndarray":
    """`25` as a scalar; `21,25,30` or `START:STOP[:COUNT]` as a vector."""
    import numpy as np

    try:
        if ":" not in text:
            return np.array([float(x) for x in text.split(",")] if "," in text else float(text))
        start, stop, count = [*text.split(":"), _DEFAULT_COUNT][: max(3, text.count(":") + 1)]
        ends, count = np.array([float(start), float(stop)]), int(count)
    except ValueError:
        raise ValueError(
            f"{option} must be a number, a list such as 21,25,30 or a range START:STOP:COUNT, "
            f"got {text!r}."
        ) from None
    if not (1 <= count <= _MOST and np.isfinite(ends).all()):
        raise ValueError(
            f"{option} needs finite ends and from 1 to {_MOST} values, got {text!r}. "
            "For more values, use `jaxwall scan`."
        )
    return np.linspace(ends[0], ends[1], count)
