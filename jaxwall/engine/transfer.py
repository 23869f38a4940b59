"""From NumPy's arrays to JAX's, which is a large part of a small call."""

import collections

import jax
import numpy as np

from .device import Device

_OFTEN = 20  # So many transfers of one kind promise enough more to repay a compilation.
_SEEN = collections.Counter[tuple]()
_copied = jax.jit(lambda arrays: arrays)


def to_device(arrays: list[np.ndarray], device: Device | None = None) -> list[jax.Array]:
    """A compiled program takes its arguments several times faster than `device_put`."""
    if len(_SEEN) > 1000:
        _SEEN.clear()
    _SEEN[kind := tuple((array.shape, array.dtype) for array in arrays)] += 1
    is_usual = device is None and _SEEN[kind] > _OFTEN and not jax.config.jax_debug_nans  # pyright: ignore[reportAttributeAccessIssue]
    return _copied(arrays) if is_usual else jax.device_put(arrays, device)
