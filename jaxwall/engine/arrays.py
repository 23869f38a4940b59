"""NumPy's functions for the little arithmetic between stages, as in `arrays.where(…)`.

Each is NumPy's own if it can be, since that compiles nothing, and else JAX's.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .stages import is_eager


def __getattr__(name: str) -> Callable[..., Any]:
    if name.startswith("_"):
        raise AttributeError(name)
    on_host, traced = getattr(np, name), getattr(jnp, name)

    @functools.wraps(on_host)
    def function(*arguments: object, **options: object) -> object:
        return (on_host if is_eager(arguments) else traced)(*arguments, **options)

    return globals().setdefault(name, function)
