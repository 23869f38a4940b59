"""Propagators on all cores. FLINT holds Python's lock, so the work goes to other processes.

Each runs this file afresh: it neither inherits JAX's threads nor runs the user's script again.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import Any

import flint

from ..engine.cores import cores
from .operations import acb, arb
from .propagator import Job, Panel, precision_for, propagators

_WORTH_IT = 0.5  # seconds of work that repay the start of processes
_SHARE = 5.0  # seconds of work for one process, so that progress shows and the cores end together


def solve(jobs: Sequence[Job], tick: Callable[[], None]) -> list[list]:
    """The `propagators` of each. The first jobs show how long the others would take."""
    start, found = monotonic(), []
    for job in jobs:
        found.append(propagators(job))
        tick()
        spent, rest = monotonic() - start, jobs[len(found) :]
        expected = spent / len(found) * len(rest)
        if cores() > 1 and spent > _WORTH_IT / 10 and expected > _WORTH_IT:
            count = min(len(rest), cores() * (1 + int(expected / cores() / _SHARE)))
            return found + _in_shares(rest, count, tick)
    return found


def _in_shares(jobs: Sequence[Job], count: int, tick: Callable[[], None]) -> list[list]:
    found, pool = [[]] * len(jobs), ThreadPoolExecutor(cores())
    try:
        for n, text in enumerate(pool.map(_elsewhere, (jobs[n::count] for n in range(count)))):
            with flint.ctx.workprec(precision_for(max(job.bits for job in jobs))):
                found[n::count] = [list(map(flint.arb_mat, own)) for own in _loads(text)]
            tick()
    finally:
        pool.shutdown(cancel_futures=True)
    return found


def _elsewhere(jobs: Sequence[Job]) -> str:
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        command, input=_dumps(jobs), env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        last = done.stderr.strip().rpartition("\n")[2]
        raise ValueError(f"A process for digits ended with status {done.returncode}. {last}")
    return done.stdout


def _dumps(value: object) -> str:
    """Nested lists, with each of FLINT's numbers as its exact mantissa and exponent."""

    def plain(a: Any) -> dict:
        if isinstance(a, acb):
            return {"real": a.real, "imag": a.imag}
        return {"binary": list(map(int, a.mid().man_exp()))}

    return json.dumps(value, default=plain)


def _loads(text: str) -> Any:
    def number(a: dict) -> Any:
        return arb(tuple(a["binary"])) if "binary" in a else acb(a["real"], a["imag"])

    return json.loads(text, object_hook=number)


if __name__ == "__main__":
    given = [Job([Panel(*a) for a in own], *rest) for own, *rest in _loads(sys.stdin.read())]
    print(_dumps([[matrix.tolist() for matrix in propagators(job)] for job in given]))
