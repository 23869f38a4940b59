"""JAX's cache of compiled programs on disk: compiling costs more than most commands."""

import contextlib
import glob
import os
import re
import zlib
from pathlib import Path

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/]+)'")


def keep_compilations() -> None:
    """Point JAX at the cache, before it loads."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(home) / "jaxwall"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def heal(warning: str) -> bool:
    """If this is JAX's warning of an unreadable entry, remove it, and say whether it is gone.

    JAX never replaces one. It warns before it compiles, so this very run writes the entry anew.
    """
    match, folder = _UNREADABLE.match(warning), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not (match and folder):
        return False
    # The warning names the program but not the entry.
    entries = list(Path(folder).glob(f"{glob.escape(match[1])}-*-cache"))
    with contextlib.suppress(OSError):
        for entry in list(filter(_is_cut, entries)) or entries:
            entry.unlink(missing_ok=True)
        return True
    return False


def _is_cut(entry: Path) -> bool:
    try:
        zlib.decompress(entry.read_bytes())
    except (OSError, zlib.error):
        return True
    return False
