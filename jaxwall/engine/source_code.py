"""What tells this jaxwall's code from any other, even one of the same version number."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Python's own parser would take longer than loading all of a call's programs.
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

# Read now, so that it is the code that is loaded, even if the files change.
MODULES = {
    ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts): path.read_text("utf-8")
    for path in _PACKAGE.rglob("*.py")
}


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
