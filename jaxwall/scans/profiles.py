"""The profile files of a scan. If they make an axis, a file is its number within the scan."""

import contextlib
import functools
import glob
import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..checks import Domain, warn
from ..readers.columns import Columns
from ..readers.profile import Reading, understand
from ..walls.base import Wall

FILE = "file"
NUMBER = Domain("the name of a file", lambda number: number >= 0)


def are_many(given: object, folder: Path) -> bool:
    """A list, a column, or a pattern that is not itself the name of a file."""
    if isinstance(given, str | os.PathLike):
        return glob.has_magic(os.fspath(given)) and not (folder / given).is_file()  # pyright: ignore[reportAttributeAccessIssue]
    return isinstance(given, Mapping | list | tuple)


def names_of(given: str | os.PathLike[str] | Sequence, folder: Path) -> list[str]:
    """Those of a list as they come, and those that match a pattern in sorted order."""
    if not isinstance(given, str | os.PathLike):
        if not given or not all(isinstance(name, str | os.PathLike) for name in given):
            raise ValueError(f"A list of files must hold paths, in quotes, got {given!r:.80}.")
        return [os.fspath(name) for name in given]
    found = glob.glob(os.path.expanduser(given), root_dir=folder, recursive=True)
    if names := sorted(name for name in found if (folder / name).is_file()):
        return names
    raise ValueError(f"No file matches {os.fspath(given)!r} in {folder.resolve()}.")


class Profiles:
    def __init__(
        self, names: Sequence[str], folder: Path, columns: Columns | None, is_axis: bool = True
    ) -> None:
        self.names, self.columns, self.is_axis = list(names), columns, is_axis
        self.paths = [folder / Path(name).expanduser() for name in names]
        self.digests = [_digest(path) for path in self.paths]
        self.taken: dict[str, str] = {}
        """Each way in which columns were taken, with the first file that was read so."""
        self._said: set[str] = set()
        self.read = functools.lru_cache(maxsize=256)(self._read)

    def _read(self, file: float = 0, **options: float | None) -> Wall:
        """Raises `ValueError` for a file that gives no wall. One of an axis gets a warning too."""
        if not NUMBER.holds(file):
            raise ValueError("no file is named.")
        name, path = self.names[int(file)], self.paths[int(file)]
        try:
            found = understand(path, columns=self.columns, **options)
        except (OSError, ValueError) as error:
            if not self.is_axis:
                raise
            reason = getattr(error, "strerror", None) or str(error).removeprefix(f"{path}: ")
            message = f"{name} gives no wall, so its points are NaN: {reason}"
            if message not in self._said:
                self._said.add(message)
                warn(message)
            raise ValueError(reason) from None
        finally:
            if _digest(path) != self.digests[int(file)]:
                raise OSError(f"{path} changed during the scan. Restore it, and run again.")
        if not isinstance(found, Reading):
            return found
        self.taken.setdefault(found.taken(), name)
        return found.wall


def _digest(path: Path) -> str:
    with contextlib.suppress(OSError, ValueError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return "missing"
