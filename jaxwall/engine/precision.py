"""JAX's 64-bit mode, turned on without importing JAX: `jaxwall --help` must not pay for it."""

import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType


def prefer_doubles() -> None:
    """Turn on 64-bit mode now, or as soon as JAX is imported, unless the user has chosen."""
    if "JAX_ENABLE_X64" in os.environ:
        return
    if "jax" in sys.modules:
        _enable(sys.modules["jax"])
    else:
        # Waiting for our first call would be too late: the user's arrays are rounded by then.
        sys.meta_path.insert(0, _AfterJax())


def _enable(jax: ModuleType) -> None:
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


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

        def load_and_enable(module: ModuleType) -> None:
            load(module)
            _enable(module)
            if self in sys.meta_path:
                sys.meta_path.remove(self)

        spec.loader.exec_module = load_and_enable
        return spec
