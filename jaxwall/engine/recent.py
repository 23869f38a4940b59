"""Results that are kept, for loops and methods that ask the same again."""

import functools
import weakref
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend.backend import register_backend_cache
from jax.extend.core import get_opaque_trace_state
from jaxtyping import PyTree

from ..checks import is_traced
from .stages import is_eager, is_wide, settings

Found = TypeVar("Found")

_PLAIN = {np.ndarray, bool, int, str}
_KEPT = 6  # A table has its spline, up to two profiles for its values, and two for their gradient.
_BY_OWNER: dict[int, tuple] = {}


class _Frozen(NamedTuple):
    """An array that can be hashed, and that no caller can change."""

    shape: tuple[int, ...]
    dtype: np.dtype
    data: bytes


def remembered(function: Callable[..., Found], *arguments: PyTree) -> Found:
    """`function(*arguments)`. The last few are kept, if made of NumPy's arrays and of flags."""
    leaves, structure = jax.tree.flatten(arguments)
    if not is_eager() or is_wide() or not _PLAIN.issuperset(map(type, leaves)):
        return function(*arguments)
    own = [_Frozen(a.shape, a.dtype, a.tobytes()) if type(a) is np.ndarray else a for a in leaves]
    return _result(function, structure, tuple(own), settings())


def kept_beside(owner: object, compute: Callable[[], Found]) -> Found:
    """`compute()`, once for each owner. Within its pytree it would outlive a change of the leaves.

    A traced result serves only within its own trace.
    """
    key, trace = id(owner), get_opaque_trace_state()
    if key not in _BY_OWNER:
        _BY_OWNER[key] = None, None
        weakref.finalize(owner, _BY_OWNER.pop, key)
    valid_in, value = _BY_OWNER[key]
    if value is None or (valid_in is not None and trace != valid_in):
        value = compute()
        _BY_OWNER[key] = trace if is_traced(value) else None, value
    return value


@functools.lru_cache(maxsize=_KEPT)
def _result(function: Callable, structure: PyTree, leaves: tuple, _: tuple) -> PyTree:
    def thawed(a: _Frozen) -> np.ndarray:
        return np.ndarray(a.shape, a.dtype, a.data)

    return function(*structure.unflatten(thawed(a) if type(a) is _Frozen else a for a in leaves))


register_backend_cache(_result, "jaxwall")  # for jax.clear_caches
