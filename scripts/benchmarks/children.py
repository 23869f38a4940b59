"""Work in a process of its own, for its peak memory, its start-up time or its cores."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

from . import CORES


class Run(NamedTuple):
    output: str
    seconds: float
    megabytes: float
    cpu_seconds: float


def python(*arguments: object, cores: int = 1, **environment: str) -> Run:
    start = time.perf_counter()
    child = subprocess.Popen(
        ["taskset", "-c", ",".join(map(str, CORES[-cores:])), sys.executable, *map(str, arguments)],
        env=os.environ | environment | {"BENCHMARK_CORES": str(cores)},
        stdout=subprocess.PIPE,
        text=True,
    )
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed.")
    seconds = time.perf_counter() - start
    return Run(output, seconds, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)
