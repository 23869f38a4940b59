"""The processes of one run: which chunks are whose, and locks that keep other runs out.

They never talk. Each holds a lock of the operating system, which ends with it however it ends.
"""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from .store import Store

_POLL = 0.2  # seconds
_PATIENCE = 120.0  # seconds, for a process that has not yet taken its lock


class Process(NamedTuple):
    rank: int
    size: int

    def share(self, count: int) -> range:
        """Its chunks. Neighbours cost about the same, so they are dealt out in turn."""
        return range(self.rank, count, self.size)

    def lock(self, store: Store) -> Path:
        return store.locks / f"{self.rank}-of-{self.size}"


@contextlib.contextmanager
def joined(store: Store, process: Process) -> Iterator[None]:
    """Hold this process's place, unless it is taken or a run of another size is at work."""
    store.locks.mkdir(exist_ok=True)
    own = process.lock(store)
    with contextlib.ExitStack() as stack:
        with _gate(store):
            held = [lock for lock in store.locks.glob("*-of-*") if _is_held(lock)]
            if any(lock == own or not lock.name.endswith(f"-of-{process.size}") for lock in held):
                raise ValueError(
                    f"{store.path} is in use by another run. Wait for it to end, or stop it: the "
                    "same scan then resumes."
                )
            stack.enter_context(FileLock(own))
            if not held:
                store.sweep()
        yield


def wait(store: Store, process: Process) -> Iterator[int]:
    """Yield the other processes' chunks as they are written. Raise if a process has given up."""
    others = [Process(rank, process.size) for rank in range(process.size) if rank != process.rank]
    deadline, seen = time.monotonic() + _PATIENCE, set()
    for other in others:
        for number in other.share(store.grid.count):
            while not store.is_written(number):
                with _gate(store):
                    present = _is_held(other.lock(store))
                if present:
                    seen.add(other)
                elif (other in seen or time.monotonic() > deadline) and not store.is_written(
                    number
                ):
                    raise OSError(
                        f"Process {other.rank} has not written its part of {store.path}. See its "
                        "messages, and check that all processes share that folder. The same scan "
                        "then resumes."
                    )
                time.sleep(_POLL)
            yield number


def _gate(store: Store) -> contextlib.AbstractContextManager:
    """A lock is tested by taking it for a moment, so only one process at a time may test."""
    return FileLock(store.locks / "gate")


def _is_held(lock: Path) -> bool:
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True
