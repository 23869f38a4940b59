"""The last few results of a function of arrays, for loops that ask the same again."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend.backend import register_backend_cache
from jaxtyping import PyTree

from .stages import is_eager, is_wide, settings

Found = TypeVar("Found")

_PLAIN = {np.ndarray, bool, int, str}
_KEPT = 6  # A table has its spline, up to two profiles for its values, and two for their gradient.


class _Frozen(NamedTuple):
    """An array that can be hashed, and that no caller can change."""

    shape: tuple[int, ...]
    dtype: np.dtype
    data: bytes


def remembered(function: Callable[..., Found], *arguments: PyTree) -> Found:
    """`function(*arguments)`. Only what is made of NumPy's arrays and of flags is kept."""
    leaves, structure = jax.tree.flatten(arguments)
    if not is_eager() or is_wide() or not _PLAIN.issuperset(map(type, leaves)):
        return function(*arguments)
    own = [_Frozen(a.shape, a.dtype, a.tobytes()) if type(a) is np.ndarray else a for a in leaves]
    return _result(function, structure, tuple(own), settings())


@functools.lru_cache(maxsize=_KEPT)
def _result(function: Callable, structure: PyTree, leaves: tuple, _: tuple) -> PyTree:
    def thawed(a: _Frozen) -> np.ndarray:
        return np.ndarray(a.shape, a.dtype, a.data)

    return function(*structure.unflatten(thawed(a) if type(a) is _Frozen else a for a in leaves))


register_backend_cache(_result, "jaxwall")  # for jax.clear_caches
