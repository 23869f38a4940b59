"""Locks that end with their process however it ends, on any shared file system.

Without `flock`, as on some Lustre mounts, a lock is a file that its holder keeps touching.
One left by a killed process then grows stale, which any node can see.
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

STALE = 60.0  # seconds without a touch
_BEAT, _POLL = 5.0, 0.05  # seconds


class Locks:
    """Those in one folder."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.folder, self.are_native = folder, _has_flock(folder)

    def hold(self, name: str) -> contextlib.AbstractContextManager:
        """Waits until the lock is free."""
        return FileLock(self.folder / name) if self.are_native else self._marked(name)

    def is_held(self, name: str) -> bool:
        """A native lock is tested by taking it for a moment, so test one at a time."""
        if self.are_native:
            try:
                with FileLock(self.folder / name, timeout=0):
                    return False
            except Timeout:
                return True
        # The file system's own clock, since those of two nodes may differ.
        (clock := self.folder / "clock").touch()
        try:
            # Opening it makes a network file system fetch its times afresh.
            with (self.folder / name).open("rb") as marker:
                return clock.stat().st_mtime - os.fstat(marker.fileno()).st_mtime < STALE
        except FileNotFoundError:
            return False

    @contextlib.contextmanager
    def _marked(self, name: str) -> Iterator[None]:
        marker, released = self.folder / name, threading.Event()
        while True:
            try:
                marker.touch(exist_ok=False)
                break
            except FileExistsError:
                if self._is_stale(name):
                    marker.unlink(missing_ok=True)
                time.sleep(_POLL)

        def beat() -> None:
            while not released.wait(_BEAT):
                with contextlib.suppress(OSError):
                    os.utime(marker)

        threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            released.set()
            marker.unlink(missing_ok=True)

    def _is_stale(self, name: str) -> bool:
        """Not merely released: by now another process may have made it again."""
        try:
            before = (self.folder / name).stat().st_mtime_ns
            return not self.is_held(name) and (self.folder / name).stat().st_mtime_ns == before
        except FileNotFoundError:
            return False


def _has_flock(folder: Path) -> bool:
    """Asked here, since filelock would fall back to markers that outlive their process."""
    if os.name != "posix":
        return True
    import fcntl

    with (folder / "probe").open("a+b") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
