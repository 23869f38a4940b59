"""Running a scan."""

import collections
import concurrent.futures as futures
import contextlib
import itertools
import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from zarr.storage import LocalStore

from ..engine.cores import cores
from . import faults, processes, record
from .definition import Definition
from .packing import Evaluator
from .scan_file import load
from .store import Store

if TYPE_CHECKING:
    import xarray

Progress = Callable[[int], contextlib.AbstractContextManager[Callable[[int], None]]]
"""Takes a number of points, and gives a function to call as they finish."""


class Census(NamedTuple):
    unconverged: int
    invalid: int
    """Those among them that are NaN."""
    first_invalid: tuple[int, ...] | None


def scan(
    definition: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
) -> "xarray.Dataset":
    """Evaluate `scatter`, `flux` or `transport` over walls and inputs, on all local devices.

    After `jax.distributed.initialize`, every process makes this call and computes its own chunks.

    Args:
        definition: a scan file's path, or the same as a mapping, in which `wall` or its `kind`
            may be a `Wall`, an axis an array, and `points` a data frame or a mapping of columns.
        out: the Zarr store. If it holds part of this scan, the rest is computed. Without it the
            results are returned in memory, and nothing is kept.

    Returns:
        A dimension for each swept name and a variable for each field of the result, read from
        `out` as they are used. A bad point is NaN, with `converged` false. For walls from a
        potential the attribute `causes` counts such points by cause, as JSON.

    Raises:
        ValueError: before any work, for a faulty definition, a disk that is too small, or an
            `out` that holds something else or is in use.
    """
    understood = load(definition)
    if out is not None:
        return _results(complete(understood, out)[0])
    if jax.process_count() > 1:
        raise ValueError("A scan on several processes needs out, in a folder that they share.")
    with tempfile.TemporaryDirectory() as folder:
        return _results(complete(understood, Path(folder) / "scan.zarr")[0]).load()


def _results(store: Store) -> "xarray.Dataset":
    results = open_results(store.path)
    if store.definition.walls.from_potential:
        results.attrs["causes"] = json.dumps(causes(store))
    return results


def open_results(path: Path) -> "xarray.Dataset":
    import xarray

    return xarray.open_zarr(LocalStore(path, read_only=True), chunks=None)  # pyright: ignore[reportArgumentType]


def complete(
    definition: Definition,
    out: str | os.PathLike[str],
    progress: Progress = lambda _: contextlib.nullcontext(lambda _: None),
    process: processes.Process | None = None,
) -> tuple[Store, int]:
    """Fill the store. Gives it, and how many of its points were there already."""
    process = process or processes.Process(jax.process_index(), jax.process_count())
    store = Store(out, definition)
    grid = store.grid
    with processes.joined(store, process):
        mine = process.share(grid.count)
        wanted = [number for number in mine if not store.is_finished(number)]
        theirs = {n for n in range(grid.count) if n not in mine and not store.is_written(n)}
        missing = sum(map(grid.size, itertools.chain(wanted, theirs)))
        for number in wanted:
            store.clear(number)
        if wanted:
            store.check_room(len(wanted) + len(theirs))
            record.warn_of_versions(store.path, store.attributes)
        with progress(missing) as advance:
            for number in _compute(store, wanted):
                # The others advance at about this pace, so only their next chunks are looked for.
                near = range(number - process.size, number + process.size)
                arrived = {n for n in near if n in theirs and store.is_written(n)}
                theirs -= arrived
                advance(sum(map(grid.size, (number, *arrived))))
            for number in processes.wait(store, process):
                if number in theirs:
                    advance(grid.size(number))
    return store, store.definition.size - missing


def census(store: Store) -> Census:
    """Count the points that did not converge, a chunk at a time."""
    unconverged, invalid, first = 0, 0, None
    principal = store.definition.observable.principal
    for number in range(store.grid.count):
        if count := np.count_nonzero(~store.read(number, ["converged"])["converged"]):
            unconverged += int(count)
            places = np.argwhere(np.isnan(store.read(number, [principal])[principal]))
            invalid += len(places)
            if first is None and len(places):
                parts = zip(store.grid.region(number), places[0].tolist(), strict=True)
                first = tuple(part.start + i for part, i in parts)
    return Census(unconverged, invalid, first)


def causes(store: Store) -> dict[str, int]:
    """Why the points of a scan over potentials have no result, the commonest cause first."""
    counts, principal = collections.Counter(), store.definition.observable.principal
    for number in range(store.grid.count if store.definition.walls.from_potential else 0):
        places = np.argwhere(np.isnan(store.read(number, [principal])[principal]))
        places = places + [part.start for part in store.grid.region(number)]
        counts.update(faults.count_causes(store.definition, list(map(tuple, places.tolist()))))
    return dict(counts.most_common())


def _compute(store: Store, numbers: Sequence[int]) -> Iterator[int]:
    """Compute and write these chunks, and yield each when it is stored."""
    if not numbers:
        return
    devices = jax.local_devices()
    evaluate = Evaluator(store.definition, store.grid, devices)

    # What `with jax.enable_x64():` and its kin set holds only in the thread that entered them.
    doubles = jax.dtypes.canonicalize_dtype(float) == np.float64
    products = jax.config.jax_default_matmul_precision  # pyright: ignore[reportAttributeAccessIssue]

    def work(task: Sequence[int]) -> Sequence[int]:
        with jax.enable_x64(doubles), jax.default_matmul_precision(products):
            results = evaluate(task)
        for number, fields in zip(task, results, strict=True):
            store.write(number, fields)
        return task

    # A call occupies one core for each CPU device, and calls from several threads run side by
    # side. With two at least, one packs or writes while the other's call runs.
    threads = max(-(-cores() // len(devices)) if devices[0].platform == "cpu" else 0, 2)
    tasks = (numbers[i : i + len(devices)] for i in range(0, len(numbers), len(devices)))
    # On an error or Ctrl-C the pool waits for the tasks under way, so that they too are kept.
    with futures.ThreadPoolExecutor(threads) as pool:
        running = set()
        while True:
            running |= {
                pool.submit(work, t) for t in itertools.islice(tasks, threads - len(running))
            }
            if not running:
                return
            ended, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
            for future in ended:
                yield from future.result()
