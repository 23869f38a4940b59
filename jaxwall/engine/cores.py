"""The cores that this process may use. The command asks before JAX is loaded."""

import os


def cores() -> int:
    """Those that a scheduler or `taskset` has left to this process."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
