"""Handing chunks to an executor a few at a time, and outliving the workers that die."""

import concurrent.futures as futures
import contextlib
import functools
import itertools
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

from ..engine.cores import cores
from .evaluation import Chunk, Fields, Job

THREADS = 2
"""Of one worker. A call spreads over the cores by itself; the second is prepared meanwhile."""
_AHEAD = 2  # chunks to a thread, so that none waits for the writer
_POLL = 1.0  # seconds between looks at a cluster's workers
_PATIENCE = 120.0  # seconds, for a cluster that has lost its last worker


class Pool:
    """A `concurrent.futures` executor or a Dask client, or by default threads of this process."""

    def __init__(self, executor: Any = None) -> None:
        self._client, self._executor = None, executor
        self._asked, self._threads, self._seen = -_POLL, 0, None
        if hasattr(executor, "get_executor"):
            self._client, self._executor = executor, executor.get_executor(pure=False)
        elif not (executor is None or hasattr(executor, "submit")):
            raise ValueError(
                "executor must be a Dask Client, such as Client(cluster), or an executor of "
                f"concurrent.futures, got {executor!r:.80}."
            )
        context = getattr(executor, "_mp_context", None)
        if context and context.get_start_method() == "fork" and not vars(executor)["_processes"]:
            raise ValueError(
                "JAX hangs in a forked process. Give the executor "
                'mp_context=multiprocessing.get_context("spawn").'
            )

    def results(
        self, job: Job, chunk: Callable[[int], Chunk], numbers: Iterable[int]
    ) -> Generator[tuple[int, Fields | None], None, None]:
        """Each number with its results as they come, or with None if it kills its workers."""
        with contextlib.ExitStack() as stack:
            executor = self._executor or stack.enter_context(futures.ThreadPoolExecutor(THREADS))
            if isinstance(executor, futures.ThreadPoolExecutor):
                pack = functools.partial(functools.partial, job)
            else:
                from .parcels import packer

                pack = packer(job)

            def submit(number: int) -> futures.Future:
                return executor.submit(pack(chunk(number)))

            # A worker's death is blamed on all that it held, so each suspect is tried alone.
            suspects = []
            for number, fields in self._run(submit, iter(numbers), sys.maxsize):
                if fields is None:
                    suspects.append(number)
                else:
                    yield number, fields
            yield from self._run(submit, iter(suspects), 1)

    def _run(
        self, submit: Callable[[int], futures.Future], numbers: Iterator[int], most: int
    ) -> Iterator[tuple[int, Fields | None]]:
        running: dict[futures.Future, int] = {}
        try:
            while True:
                room = min(max(_AHEAD * self._count_threads(), 1), most) - len(running)
                for number in itertools.islice(numbers, max(room, 0)):
                    running[submit(number)] = number
                if not running:
                    return
                ended = futures.wait(running, _POLL, futures.FIRST_COMPLETED).done
                for future in sorted(ended, key=running.__getitem__):
                    is_killer = type(future.exception()).__name__ == "KilledWorker"
                    yield running[future], None if is_killer else future.result()
                    del running[future]
        except (futures.BrokenExecutor, futures.CancelledError) as error:
            raise OSError(
                f"The executor failed during the chunks {sorted(running.values())}: "
                f"{str(error) or 'they were cancelled.'} The finished chunks are safe, and the "
                "same scan resumes."
            ) from None
        finally:
            for future in running:
                future.cancel()

    def _count_threads(self) -> int:
        if self._client is None:
            return getattr(self._executor, "_max_workers", cores()) if self._executor else THREADS
        if (now := time.monotonic()) - self._asked >= _POLL:
            is_first = self._asked < 0
            try:
                self._asked, self._threads = now, sum(self._client.nthreads().values())
            except (OSError, RuntimeError, AttributeError):  # the last, if the client is closed
                raise futures.BrokenExecutor("its scheduler is gone.") from None
            if self._threads:
                self._seen = now
            elif is_first:
                warnings.warn("The cluster has no worker yet. The scan waits.", stacklevel=1)
            elif self._seen is not None and now - self._seen > _PATIENCE:
                raise futures.BrokenExecutor("all of its workers have died.")
        return self._threads
