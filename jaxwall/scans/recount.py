"""Whether a store's results are those of the wall in hand.

No name or text says what a user's function computes, and its traced program changes with JAX and
with the device. So a few finished points are computed again.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from .axes import spread
from .evaluation import Fields, Job, chunk_of
from .record import different_scan
from .store import Store

_CHUNKS, _POINTS = 4, 3  # spread over the finished chunks, and over each of those
_MARGIN = 2.0  # on the two errors together, which are estimates
_FLOOR = 1e-7  # relative: the error of a solved wall, which the first stores leave out


def check_wall(store: Store, finished: Sequence[int]) -> None:
    scan = store.definition
    if scan.walls.is_built_in:
        return
    scan = dataclasses.replace(scan, gradients=())
    job, agree, differ, is_mended = Job.of(scan), False, False, False
    for index, old in _samples(store, finished):
        new = job(chunk_of(scan, tuple(slice(i, i + 1) for i in index)))
        if old["converged"] and new["converged"]:
            agree, differ = True, differ or not _agree(job, old, new)
        else:
            had, has = (np.isfinite(found[scan.observable.principal]) for found in (old, new))
            differ |= bool(old["converged"] and not has)
            is_mended |= bool(new["converged"] and not had)
    # A newer jaxwall may solve a point that had no result, but then the others still agree.
    if differ or (is_mended and not agree):
        raise different_scan(
            store.path, "the content of the object differs: the wall now gives other results"
        )


def _samples(store: Store, finished: Sequence[int]) -> Iterator[tuple[list[int], Fields]]:
    observable = store.definition.observable
    for number in spread(np.asarray(finished), _CHUNKS):
        fields = store.read(number, observable.fields)
        sizes = np.nan_to_num(abs(fields[observable.principal]))
        telling = np.flatnonzero(fields["converged"] & (sizes > 0))
        for flat in {*spread(telling, _POINTS), int(sizes.argmax()), sizes.size - 1}:
            place = np.unravel_index(flat, sizes.shape)
            yield (
                (store.grid.corner(number) + place).tolist(),
                {n: a[place] for n, a in fields.items()},
            )


def _agree(job: Job, old: Fields, new: Fields) -> bool:
    rtol, atol = (job.arguments.get(name, 0) for name in ("rtol", "atol"))
    for name in set(job.observable.fields) - {"error", "converged"}:
        is_principal = name == job.observable.principal
        error = old["error"] + new["error"] if is_principal else 2 * (atol + rtol * abs(old[name]))
        if not abs(new[name] - old[name]) <= _MARGIN * error + _FLOOR * abs(old[name]):
            return False
    return True
