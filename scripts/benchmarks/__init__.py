"""Importing this pins the process, before JAX starts the threads that inherit its cores."""

import os

CORES = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, CORES[-int(os.environ.get("BENCHMARK_CORES", 1)) :])
