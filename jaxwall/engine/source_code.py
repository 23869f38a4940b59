"""Whose code is whose: this jaxwall's, down to its last edit; a library's; or the user's."""

import functools
import hashlib
import re
import sys
import types
from collections.abc import Iterable
from pathlib import Path

LIBRARIES = "jax", "jaxlib", "diffrax", "equinox", "numpy"
"""Those whose versions are in the cache's keys."""
_TRUSTED = "jaxwall", "builtins", "copyreg", "functools", *LIBRARIES
_PACKAGE = Path(__file__).parents[1]
# Python's own parser would take longer than loading all of a call's programs.
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

# Read now, so that it is the code that is loaded, even if the files change.
MODULES = {
    ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts): path.read_text("utf-8")
    for path in _PACKAGE.rglob("*.py")
}


def is_ours(kind: type) -> bool:
    """Whether its name says all that there is to a class. Any other may read globals."""
    return kind.__module__.startswith("jaxwall.")


def is_users(value: object) -> bool:
    """Whether this is a class or a function whose code no key covers."""
    is_code = isinstance(value, type | types.FunctionType)
    return is_code and str(value.__module__).partition(".")[0] not in _TRUSTED


def is_users_module(name: str, module: object) -> bool:
    """Whether it is Python source that is not installed, so that a worker could lack it."""
    package = name.partition(".")[0]
    if package == "jaxwall" or package in sys.stdlib_module_names:
        return False
    found = getattr(module, "__dict__", {})
    file = found.get("__file__") or ""
    if not file.endswith(".py") or "-packages" in file or found.get("__name__") != name:
        return False
    depth = name.count(".") + ("__path__" in found)
    return not _holds_libraries(Path(file, *[".."] * (depth + 1)).resolve())


@functools.cache
def _holds_libraries(folder: Path) -> bool:
    """Whether pip has installed into it, as with `--target`."""
    return any(folder.glob("*.dist-info"))


def digest(modules: Iterable[str] = MODULES) -> str:
    """Of these modules, and of all that they import."""
    found, waiting = set(), [name for name in modules if name in MODULES]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += imports(name)
    return hashlib.sha256("".join(map(_digest, sorted(found))).encode()).hexdigest()


@functools.cache
def imports(module: str) -> set[str]:
    """Our modules that this one imports, by relative names, within its functions too."""
    found = set()
    for dots, path, names in _IMPORT.findall(MODULES[module]):
        base = ".".join(filter(None, [*module.split(".")[: -len(dots)], path]))
        found |= {base, *(f"{base}.{name}" for name in ["__init__", *re.findall(r"\w+", names)])}
    return found & MODULES.keys()


@functools.cache
def _digest(module: str) -> str:
    return hashlib.sha256(f"{module}\n{MODULES[module]}".encode()).hexdigest()
