"""The benchmark grid, and a stopwatch for a machine that others use too."""

import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

ROOT = Path(__file__).parents[2]
TOLERANCE = {"atol": 1e-8, "rtol": 0}


def grid(masses: int = 256, momenta: int = 256) -> tuple[np.ndarray, np.ndarray]:
    """ε and ξ, for ξ log-spaced on [0.05, 3] and k evenly spaced on [0.02, 6]."""
    k, xi = np.meshgrid(np.linspace(0.02, 6, momenta), np.geomspace(0.05, 3, masses))
    return np.hypot(k, xi).ravel(), xi.ravel()


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def best_times(functions: Mapping[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """They take turns, so that a slow spell of the machine hits all alike."""
    times = [[seconds(function) for function in functions.values()] for _ in range(rounds)]
    return dict(zip(functions, np.min(times, axis=0), strict=True))


def machine() -> str:
    device = jax.devices()[0]
    return f"{platform.machine()}, JAX {jax.__version__} on {device.device_kind}"
