"""Running a scan."""

import collections
import contextlib
import json
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from zarr.storage import LocalStore

from ..checks import warn
from ..observables.verbs import THICKNESS
from ..semiclassical.inputs import THIN
from . import faults, record, recount
from .definition import Definition
from .evaluation import Job, chunk_of, ignore_faults
from .executors import Pool
from .locks import sole_writer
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
    definition: str | os.PathLike[str] | Mapping[str, object],
    out: str | os.PathLike[str] | None = None,
    *,
    executor: object = None,
) -> "xarray.Dataset":
    """Evaluate an observable over walls and inputs, on all local devices.

    After `jax.distributed.initialize`, every process makes this call, and they share the work.

    Args:
        definition: a scan file's path, or the same as a mapping, in which `wall` or its `kind`
            may be a `Wall`, an axis an array, and `points` a data frame or a mapping of columns.
        out: the Zarr store. If it holds part of this scan, the rest is computed. Without it the
            results are returned in memory, and nothing is kept.
        executor: a Dask `Client` or a `concurrent.futures` executor, to compute the chunks. Its
            workers need the same jaxwall, and no access to any file. This process writes.

    Returns:
        A dimension for each swept name and a variable for each field of the result, read from
        `out` as they are used. A bad point is NaN, with `converged` false. For walls from a
        potential the attribute `causes` counts such points by cause, as JSON. For n_B/s the
        attribute `thin_walls` counts the points whose wall is too thin for transport.

    Raises:
        ValueError: before any work, for a faulty definition, a disk that is too small, or an
            `out` that holds something else or is in use.
        OSError: if the disk or the executor fails. The finished chunks are kept.
    """
    understood = load(definition)
    if executor is None and jax.process_count() > 1:
        return _results(_among_processes(understood, out))
    if out is not None:
        return _results(complete(understood, out, executor)[0])
    with tempfile.TemporaryDirectory() as folder:
        return _results(complete(understood, Path(folder) / "scan.zarr", executor)[0]).load()


def _among_processes(definition: Definition, out: str | os.PathLike[str] | None) -> Store:
    from .cluster import Place, formed

    if out is None:
        raise ValueError("A scan on several processes needs out, in a folder that they share.")
    # JAX has given each of these processes its devices, so each is a worker itself.
    place = Place(jax.process_index(), jax.process_count(), "jax")
    with formed(place, out, supervised=False) as client:
        return complete(definition, out, client)[0] if client else Store(out, definition)


def _results(store: Store) -> "xarray.Dataset":
    results = open_results(store.path)
    if store.definition.walls.is_model:
        results.attrs["causes"] = json.dumps(causes(store))
    if store.definition.has_thickness:
        results.attrs["thin_walls"] = thin_walls(store)
    return results


def open_results(path: Path) -> "xarray.Dataset":
    import xarray

    return xarray.open_zarr(LocalStore(path, read_only=True), chunks=None)  # pyright: ignore[reportArgumentType]


def complete(
    definition: Definition,
    out: str | os.PathLike[str],
    executor: object = None,
    progress: Progress = lambda _: contextlib.nullcontext(lambda _: None),
) -> tuple[Store, int]:
    """Fill the store. Gives it, and how many of its points were there already."""
    pool, store = Pool(executor), Store(out, definition)
    grid = store.grid
    with sole_writer(store.path, store.locks), warnings.catch_warnings():
        ignore_faults()
        warnings.filterwarnings("ignore", "Sending large graph")  # A chunk brings its tables.
        is_finished = np.fromiter(map(store.is_finished, range(grid.count)), bool)
        recount.check_wall(store, np.flatnonzero(is_finished).tolist())
        wanted = np.flatnonzero(~is_finished).tolist()
        missing = sum(map(grid.size, wanted))
        store.sweep()
        for number in wanted:
            store.clear(number)
        if wanted:
            store.check_room(len(wanted))
            record.warn_of_versions(store.path, store.attributes)
            with progress(missing) as advance:
                _compute(store, wanted, pool, advance)
    return store, store.definition.size - missing


def census(store: Store) -> Census:
    """Count the points that did not converge, a chunk at a time."""
    unconverged, invalid, first = 0, 0, None
    for number in range(store.grid.count):
        if count := np.count_nonzero(~store.read(number, ["converged"])["converged"]):
            unconverged += int(count)
            invalid += len(places := _invalid_points(store, number))
            if first is None and len(places):
                first = tuple(places[0].tolist())
    return Census(unconverged, invalid, first)


def causes(store: Store) -> dict[str, int]:
    """Why the points of a scan over potentials have no result, the commonest cause first."""
    counts = collections.Counter()
    for number in range(store.grid.count if store.definition.walls.is_model else 0):
        counts.update(
            faults.count_causes(store.definition, _invalid_points(store, number).tolist())
        )
    return dict(counts.most_common())


def _invalid_points(store: Store, number: int) -> np.ndarray:
    (values,) = store.read(number, [store.definition.observable.principal]).values()
    return np.argwhere(np.isnan(values)) + store.grid.corner(number)


def thin_walls(store: Store) -> int:
    """How many points have a wall that is too thin for transport, with a warning if any."""
    chunks = (store.read(number, [THICKNESS])[THICKNESS] for number in range(store.grid.count))
    if count := sum(int(np.count_nonzero(thickness < THIN)) for thickness in chunks):
        warn(
            f"{count:,} of {store.definition.size:,} points have a wall that is too thin for "
            f"transport: {THICKNESS} is below {THIN:g}, and their n_B/s cannot be trusted."
        )
    return count


def _compute(
    store: Store, numbers: Sequence[int], pool: Pool, advance: Callable[[int], None]
) -> None:
    scan, grid, killers = store.definition, store.grid, []
    results = pool.results(Job.of(scan), lambda n: chunk_of(scan, grid.region(n)), numbers)
    with contextlib.closing(results):
        for number, fields in results:
            if fields is None:
                killers.append(number)
                continue
            try:
                store.write(number, fields)
            except KeyboardInterrupt:
                store.write(number, fields)
                raise
            advance(grid.size(number))
    if killers:
        first, *others = sorted(killers)
        parts = zip(scan.dimensions, grid.region(first), strict=True)
        place = ", ".join(f"{name}[{part.start}:{part.stop}]" for name, part in parts)
        raise OSError(
            f"Chunk {first} ({place}) kills every worker that takes it"
            + (f", as do the chunks {others}" if others else "")
            + f". All else is in {store.path}. Give the workers more memory, or run the same scan "
            "without them to see the fault: it resumes."
        )
