"""Scans on Dask workers on loopback: against local threads, and what a chunk costs the writer."""

import contextlib
import functools
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from distributed import Client

import jaxwall as jw
from jaxwall.scans.observables import OBSERVABLES
from jaxwall.scans.run import complete
from jaxwall.scans.scan_file import load

from . import CORES
from .timing import best_times

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
GPU_CHUNK = 2**21  # points of scatter


@contextlib.contextmanager
def cluster(folder: Path) -> Iterator[Client]:
    """A scheduler, and a worker on each of two cores."""
    dask, file = (sys.executable, "-m", "dask"), str(folder / "dask.json")
    worker = *dask, "worker", "--no-nanny", "--nthreads", "2"
    commands = [(*dask, "scheduler", "--port", "0")]
    commands += [("taskset", "-c", str(core), *worker) for core in CORES[-2:]]
    with contextlib.ExitStack() as stack:
        for command in commands:
            command = *command, *LOOPBACK, "--scheduler-file", file
            child = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(child.kill)
        client = stack.enter_context(Client(scheduler_file=file, set_as_default=False))
        client.wait_for_workers(len(commands) - 1, 120)
        yield client


def grid(walls: int, points: int = 2**16, observable: str = "scatter") -> dict[str, Any]:
    return {
        "observable": observable,
        "chunk": points,
        "wall": {"kind": "spiral", "rate": {"linspace": [0.5, 2, walls]}},
        "inputs": {"energy": {"linspace": [1, 5, points]}, "mass": 0.5},
    }


def run(scan: dict[str, Any], executor: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        complete(load(scan), Path(folder, "run.zarr"), executor)


def main() -> None:
    def idle(wall: jw.Wall, energy: np.ndarray, **_: Any) -> Any:
        return SimpleNamespace(**dict.fromkeys(fields, energy))

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    fields = OBSERVABLES["scatter"].fields
    OBSERVABLES["idle"] = OBSERVABLES["scatter"]._replace(function=idle)
    with tempfile.TemporaryDirectory() as folder, cluster(Path(folder)) as client:
        print("| on Dask | |\n|---|---|")
        for walls in 8, 80:
            run(grid(walls), client)
            peaks = peak(), client.run_on_scheduler(peak), max(client.run(peak).values())
            shown = ", ".join(f"{megabytes:.0f}" for megabytes in peaks)
            print(f"| peak MB of writer, scheduler and worker, {walls} chunks | {shown} |")
        runs = {executor: functools.partial(run, grid(24), executor) for executor in (None, client)}
        threads, workers = best_times(runs, 3).values()
        print(f"| two workers' speed, of two local threads' | {threads / workers:.2f} |")
        small, large = (
            best_times({0: functools.partial(run, grid(n, points, "idle"), client)}, 3)[0] / n
            for n, points in ((200, 1), (10, GPU_CHUNK))
        )
        print(f"| scheduling and writing a chunk of one point, ms | {1e3 * small:.0f} |")
        print(f"| the same for a GPU's chunk of scatter, ms | {1e3 * large:.0f} |")
        fed = f"{1 / small:.0f} with transport, {1 / large:.0f} with scatter"
        print(f"| GPUs that one writer feeds, if a chunk takes one a second | {fed} |\n")


if __name__ == "__main__":
    main()
