"""Handing chunks to an executor a few at a time, and outliving the workers that die or stall."""

import concurrent.futures as futures
import contextlib
import functools
import itertools
import math
import sys
import threading
import time
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from typing import Any

from ..checks import warn
from ..engine.cores import cores
from ..engine.workers import capacity
from . import handshake
from .evaluation import Chunk, Fields, Job

THREADS = 2
"""Of one worker. A call spreads over the cores by itself; the second is prepared meanwhile."""
_AHEAD = 2  # chunks to a thread, so that none waits for the writer
_POLL = 1.0  # seconds between surveys of a cluster's workers
_PATIENCE = 120.0  # seconds, for a cluster that has lost its last worker


class Pool:
    """A `concurrent.futures` executor or a Dask client, or by default threads of this process."""

    def __init__(self, executor: Any = None) -> None:
        if not (executor is None or hasattr(executor, "submit")):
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
        self._executor = executor

    def results(
        self, job: Job, chunk: Callable[[int], Chunk], numbers: Iterable[int]
    ) -> Generator[tuple[int, Fields | None], None, None]:
        """Each number with its results as they come, or with None if it kills its workers."""
        with contextlib.ExitStack() as stack:
            # A chunk may be one piece of work, and so keep only one core or device busy.
            threads = max(THREADS, capacity())
            executor = self._executor or stack.enter_context(futures.ThreadPoolExecutor(threads))
            if isinstance(executor, futures.ThreadPoolExecutor):
                pack = functools.partial(functools.partial, job)
            else:
                from .serialisation import packer

                pack = packer(job)
            workers = (_Dask if hasattr(executor, "scheduler_info") else _Workers)(executor)

            def submit(number: int) -> futures.Future:
                return workers.submit(pack(chunk(number)))

            # A worker's death is blamed on all that it held, so each suspect is tried alone.
            suspects = []
            for number, fields in _run(workers, submit, iter(numbers), sys.maxsize):
                if fields is None:
                    suspects.append(number)
                else:
                    yield number, fields
            yield from _run(workers, submit, iter(suspects), 1)


def _run(
    workers: "_Workers", submit: Callable[[int], futures.Future], numbers: Iterator[int], most: int
) -> Iterator[tuple[int, Fields | None]]:
    running: dict[futures.Future, int] = {}
    try:
        while True:
            threads, stranded = workers.survey(running)
            for future in stranded:
                number = running.pop(future)
                workers.cancel(future)
                running[submit(number)] = number
            room = min(max(_AHEAD * threads, 1), most) - len(running)
            for number in itertools.islice(numbers, max(room, 0)):
                running[submit(number)] = number
            if not running:
                return
            for future in sorted(workers.ended(running), key=running.__getitem__):
                for fields in workers.result(future):
                    yield running.pop(future), fields
    except ModuleNotFoundError as error:
        raise handshake.explain(error) from None
    except (futures.BrokenExecutor, futures.CancelledError) as error:
        raise OSError(
            f"The executor failed during the chunks {sorted(running.values())}: "
            f"{str(error) or 'they were cancelled.'} The finished chunks are safe, and the "
            "same scan resumes."
        ) from None
    finally:
        for future in running:
            workers.cancel(future)


class _Workers:
    """Those of a `concurrent.futures` executor."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor

    def submit(self, call: Callable[[], Fields]) -> futures.Future:
        return self._executor.submit(call)

    def cancel(self, future: futures.Future) -> None:
        future.cancel()

    def survey(self, running: Collection) -> tuple[int, list]:
        """How many threads can work, and the futures that others must take over."""
        return getattr(self._executor, "_max_workers", cores()), []

    def ended(self, running: Collection) -> Collection:
        """After a short wait for the first."""
        return futures.wait(running, _POLL, futures.FIRST_COMPLETED).done

    def result(self, future: futures.Future) -> list[Fields | None]:
        """With None for a chunk that kills its workers. Empty if it must be computed again."""
        is_killer = type(future.exception()).__name__ == "KilledWorker"
        return [None if is_killer else future.result()]


class _Dask(_Workers):
    """By Dask's own futures. Its executor fails if a worker dies while its result is fetched."""

    def __init__(self, client: object) -> None:
        super().__init__(client)
        self._surveyed_at, self._threads = -math.inf, 0
        self._has_had_workers, self._is_waiting, self._alive_at = False, False, time.monotonic()
        self._has_news = threading.Event()

    def submit(self, call: Callable[[], Fields]) -> futures.Future:
        future = self._executor.submit(call, pure=False)
        future.add_done_callback(lambda _: self._has_news.set())
        return future

    def cancel(self, future: Any) -> None:
        future.release()  # Unlike `cancel`, it does not wait for a scheduler that may be gone.

    def survey(self, running: Collection) -> tuple[int, list]:
        if time.monotonic() - self._surveyed_at < _POLL:
            return self._threads, []
        self._surveyed_at, client = time.monotonic(), self._executor
        try:
            threads, described = client.nthreads(), client.scheduler_info(n_workers=-1)["workers"]
            # Short of memory, a worker finishes what it has begun. Dask leaves it the rest too.
            paused = {name: w for name, w in described.items() if w["status"] == "paused"}
            stalled = [name for name, worker in paused.items() if not _is_executing(worker)]
            held = client.processing(stalled) if stalled else {}
        except KeyError:  # One of them has gone meanwhile.
            return self._threads, []
        except (OSError, RuntimeError, AttributeError):  # the last, if the client is closed
            raise futures.BrokenExecutor("its scheduler is gone.") from None
        self._threads = sum(count for name, count in threads.items() if name not in paused)
        self._check_alive(len(threads.keys() - stalled), len(stalled))
        keys = set(itertools.chain(*held.values())) if self._threads else ()
        return self._threads, [future for future in running if future.key in keys]

    def ended(self, running: Collection) -> Collection:
        self._has_news.clear()
        if not any(future.done() for future in running):
            self._has_news.wait(_POLL)
        return [future for future in running if future.done()]

    def result(self, future: Any) -> list[Fields | None]:
        from distributed import KilledWorker

        try:
            return [future.result(_PATIENCE)]
        except KilledWorker:
            return [None]
        except TimeoutError:
            if future.status == "error":
                raise
            return []  # It was lost with its worker, and Dask has no other yet.

    def _check_alive(self, working: int, stalled: int) -> None:
        # A job that the cluster has asked for may wait in its queue for hours.
        is_expected = not self._has_had_workers or getattr(self._executor.cluster, "requested", ())
        waits = bool(is_expected) and not (working or stalled)
        if waits and not (self._is_waiting or self._has_had_workers):
            warn("The cluster has no worker yet. The scan waits.")
        self._is_waiting = waits
        self._has_had_workers |= bool(working or stalled)
        if working or waits:
            self._alive_at = self._surveyed_at
        elif self._surveyed_at - self._alive_at > _PATIENCE:
            cause = "have paused for lack of memory. Give them more" if stalled else "have died"
            raise futures.BrokenExecutor(f"all of its workers {cause}.")


def _is_executing(worker: dict[str, dict]) -> bool:
    return bool(worker["metrics"].get("task_counts", {}).get("executing"))
