"""Fermion scattering off CP-violating bubble walls, for electroweak baryogenesis."""

import lazy_loader

from .engine.precision import prefer_doubles as _prefer_doubles

__version__ = "0.4.0"

_prefer_doubles()

# The export list is __init__.pyi. Each name loads on first use, so the command starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # pyright: ignore[reportUnsupportedDunderAll]
