"""The cores and the devices of this process, which all of its calls share."""

import collections
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jaxtyping import PyTree

from .cores import cores
from .device import Device
from .stages import current_device, is_wide

_BUSY, _CHOOSING = collections.Counter[Device](), threading.Lock()
_WITHIN = threading.local()


def devices() -> list[Device]:
    """All accelerators, unless the caller has chosen one. A CPU's cores are one device."""
    is_free = is_wide() and jax.config.jax_default_device is None  # pyright: ignore[reportAttributeAccessIssue]
    return jax.local_devices() if is_free else [current_device()]


def capacity() -> int:
    """How many calls keep all busy. XLA keeps a loop to one core, and a GPU waits for its host."""
    return 2 * len(devices()) if is_wide() else cores()


def shared_map(function: Callable, *columns: Sequence) -> Iterator:
    """As `map`, side by side. Each call runs on the device that has least to do."""
    doubles, choices = jax.config.jax_enable_x64, devices()  # pyright: ignore[reportAttributeAccessIssue]

    def call(*arguments: PyTree) -> PyTree:
        with _CHOOSING:
            _BUSY[device := min(choices, key=_BUSY.__getitem__)] += 1
        # A caller's context does not reach other threads. Our NaNs are flags, and none to debug.
        place, precision = jax.default_device(device), jax.enable_x64(doubles)
        try:
            with place, precision, jax.debug_nans(False), np.errstate(all="ignore"):
                return jax.tree.map(np.asarray, function(*arguments))
        finally:
            with _CHOOSING:
                _BUSY[device] -= 1

    # A thread of the pool must not wait for the pool.
    is_alone = len(columns[0]) == 1 or hasattr(_WITHIN, "pool")
    return (map if is_alone else _pool(capacity()).map)(call, *columns)


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "jaxwall", setattr, (_WITHIN, "pool", True))
