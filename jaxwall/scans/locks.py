"""The lock by which a store has one writer. It ends with its process, however that ends.

Without `flock`, as on some Lustre mounts, it is a file that its holder keeps touching.
One left by a killed process then grows stale, which any node can see.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

_NAME = "0-of-1"  # Earlier releases respect a lock of this name.
_STALE, _BEAT = 60.0, 5.0  # seconds without a touch, and between two


@contextlib.contextmanager
def sole_writer(store: Path, folder: Path) -> Iterator[None]:
    folder.mkdir(exist_ok=True)
    is_native = _has_flock(folder)
    with contextlib.ExitStack() as stack:
        try:
            lock = FileLock(folder / _NAME, timeout=0) if is_native else _marked(folder / _NAME)
            stack.enter_context(lock)
        except (Timeout, FileExistsError):
            killed = (
                f" If it was killed, wait {_STALE:.0f} seconds or delete {folder}: this file "
                "system has no locks that would tell at once."
            )
            raise ValueError(
                f"{store} is in use by another run. Wait for it to end, or stop it: the same "
                f"scan then resumes.{'' if is_native else killed}"
            ) from None
        yield


@contextlib.contextmanager
def _marked(marker: Path) -> Iterator[None]:
    # The file system's own clock, since those of two nodes may differ.
    (clock := marker.with_name("clock")).touch()
    # Opening it makes a network file system fetch its times afresh.
    with contextlib.suppress(FileNotFoundError), marker.open("rb") as opened:
        if clock.stat().st_mtime - os.fstat(opened.fileno()).st_mtime > _STALE:
            marker.unlink()
    marker.touch(exist_ok=False)
    released = threading.Event()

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
