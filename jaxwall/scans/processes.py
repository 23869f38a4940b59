"""The processes of one run: which chunks are whose, and locks that keep other runs out.

They never talk. Each holds a lock, by which the others know that it is alive.
"""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

from .locks import STALE, Locks
from .store import Store

_POLL = 0.2  # seconds
_PATIENCE = 300.0  # seconds, for a process that has not yet taken its lock
_GATE = "gate"  # held while any other lock is tested


class Process(NamedTuple):
    rank: int
    size: int

    def share(self, count: int) -> range:
        """Its chunks. Neighbours cost about the same, so they are dealt out in turn."""
        return range(self.rank, count, self.size)

    @property
    def lock(self) -> str:
        return f"{self.rank}-of-{self.size}"


@contextlib.contextmanager
def joined(store: Store, process: Process) -> Iterator[None]:
    """Hold this process's place, unless it is taken or a run of another size is at work."""
    locks = Locks(store.locks)
    with contextlib.ExitStack() as stack:
        with locks.hold(_GATE):
            held = [file.name for file in store.locks.glob("*-of-*") if locks.is_held(file.name)]
            if any(n == process.lock or not n.endswith(f"-of-{process.size}") for n in held):
                killed = (
                    f" If it was killed, wait {STALE:.0f} seconds or delete {store.locks}: this "
                    "file system has no locks that would tell at once."
                )
                raise ValueError(
                    f"{store.path} is in use by another run. Wait for it to end, or stop it: the "
                    f"same scan then resumes.{'' if locks.are_native else killed}"
                )
            stack.enter_context(locks.hold(process.lock))
            if not held:
                store.sweep()
        yield


def wait(store: Store, process: Process) -> Iterator[int]:
    """Yield the other processes' chunks as they are written. Raise if a process has given up."""
    others = [Process(rank, process.size) for rank in range(process.size) if rank != process.rank]
    deadline, seen = time.monotonic() + _PATIENCE, set()
    locks = Locks(store.locks)
    for other in others:
        for number in other.share(store.grid.count):
            while not store.is_written(number):
                with locks.hold(_GATE):
                    present = locks.is_held(other.lock)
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
