"""A wall's solution, kept beside it: within its pytree it would outlive a change of parameters."""

import weakref
from collections.abc import Callable
from typing import TypeVar

from jax.extend.core import get_opaque_trace_state

from ...checks import is_traced

T = TypeVar("T")
_KEPT: dict[int, tuple] = {}


def remembered(owner: object, compute: Callable[[], T]) -> T:
    """`compute()`, once for each owner. A traced result serves only within its own trace."""
    key, trace = id(owner), get_opaque_trace_state()
    if key not in _KEPT:
        _KEPT[key] = None, None
        weakref.finalize(owner, _KEPT.pop, key)
    valid_in, value = _KEPT[key]
    if value is None or (valid_in is not None and trace != valid_in):
        value = compute()
        _KEPT[key] = trace if is_traced(value) else None, value
    return value
