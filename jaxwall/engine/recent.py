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

_KEPT = 6  # A table has its spline, up to two profiles for its values, and two for their gradient.


class _Frozen(NamedTuple):
    """An array that can be hashed, and that no caller can change."""

    shape: tuple[int, ...]
    dtype: np.dtype
    data: bytes


def remembered(function: Callable[..., Found], *arguments: PyTree) -> Found:
    """`function(*arguments)`. What lies on a device, or is traced, is not kept."""
    leaves, structure = jax.tree.flatten(arguments)
    own = tuple([_Frozen(a.shape, a.dtype, a.tobytes()) if _is_numpys(a) else a for a in leaves])
    if not is_eager(leaves) or is_wide() or any(isinstance(a, jax.Array) for a in own):
        return function(*arguments)
    return _result(function, structure, own, settings())


def _is_numpys(leaf: object) -> bool:
    return isinstance(leaf, np.ndarray)


@functools.lru_cache(maxsize=_KEPT)
def _result(function: Callable, structure: PyTree, leaves: tuple, _: tuple) -> PyTree:
    def thawed(a: _Frozen) -> np.ndarray:
        return np.frombuffer(a.data, a.dtype).reshape(a.shape)

    return function(*structure.unflatten(thawed(a) if type(a) is _Frozen else a for a in leaves))


register_backend_cache(_result, "jaxwall")  # for jax.clear_caches
