"""What must be set before JAX is used, without importing it: `jaxwall --help` must not pay."""

import functools
import importlib.util
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib.machinery import ModuleSpec
from types import ModuleType


def prepare_jax() -> None:
    """Now, or as soon as JAX is imported."""
    if "jax" in sys.modules:
        _prepare(sys.modules["jax"])
    else:
        # Waiting for our first call would be too late: the user's arrays are rounded by then.
        sys.meta_path.insert(0, _AfterJax())


@functools.cache
def trace_key() -> Callable[[object], AbstractContextManager]:
    """A context. Under a new value, JAX remembers none of its traces."""
    import jax

    return jax.make_user_context()


def _prepare(jax: ModuleType) -> None:
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    # Either adds to the key of every jitted function, so one that was being traced compiles twice.
    importlib.import_module("jax.extend")
    trace_key()


class _AfterJax:
    """An import hook that acts once, when JAX has loaded, and then removes itself."""

    def __init__(self) -> None:
        self._searching = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != "jax" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is None or spec.loader is None:
            return None
        load = spec.loader.exec_module

        def load_and_prepare(module: ModuleType) -> None:
            load(module)
            _prepare(module)
            if self in sys.meta_path:
                sys.meta_path.remove(self)

        spec.loader.exec_module = load_and_prepare
        return spec
