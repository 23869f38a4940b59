"""Fermion scattering off CP-violating bubble walls, for electroweak baryogenesis."""

import lazy_loader

from .engine.startup import prepare_jax as _prepare_jax

__version__ = "0.4.0"

_prepare_jax()

# The export list is __init__.pyi. Each name loads on first use, so the command starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # pyright: ignore[reportUnsupportedDunderAll]
