"""Propagators on all cores. FLINT holds Python's lock, so the work goes to other processes.

Loky's neither inherit JAX's threads nor run the user's script again, as Python's own would.
"""

from collections.abc import Callable, Sequence
from multiprocessing import current_process
from time import monotonic

import flint

from ..engine.cores import cores
from .operations import acb, arb
from .propagator import Job, propagators

_WORTH_IT = 0.5  # seconds of work that repay the start of processes
_SHARE = 0.1  # seconds of work in one message, so that the cores end together

# FLINT's numbers cannot be pickled. Their mantissas and exponents are exact in any precision.
_REDUCERS = {
    arb: lambda a: (arb, (tuple(map(int, a.mid().man_exp())),)),
    acb: lambda a: (acb, (a.real, a.imag)),
    flint.arb_mat: lambda a: (flint.arb_mat, (a.tolist(),)),
}


def solve(jobs: Sequence[Job], tick: Callable[[], None]) -> list[list]:
    """The `propagators` of each. The first jobs show how long the others would take."""
    start, found = monotonic(), []
    is_free = cores() > 1 and not current_process().daemon  # A pool's worker may start no other.
    for job in jobs:
        found.append(propagators(job))
        tick()
        spent, rest = monotonic() - start, jobs[len(found) :]
        if is_free and spent > _WORTH_IT / 10 and spent / len(found) * len(rest) > _WORTH_IT:
            return found + _elsewhere(rest, 1 + int(_SHARE * len(found) / spent), tick)
    return found


def _elsewhere(jobs: Sequence[Job], together: int, tick: Callable[[], None]) -> list[list]:
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(min(cores(), len(jobs)), _REDUCERS)
    try:
        return [tick() or found for found in pool.map(propagators, jobs, chunksize=together)]
    finally:
        pool.shutdown(kill_workers=True)
