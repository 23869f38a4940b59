"""How much work to give a device at once."""

from typing import Any, NamedTuple

import jax

_BYTES_PER_POINT = 2048  # of working memory, with room for derivatives


class Layout(NamedTuple):
    batch: int
    """Points sorted onto meshes together."""
    chunk: int
    """Points that take a step together."""


def layout(points: int, device: Any = None) -> Layout:
    """The smallest layout that holds `points`, or else the largest there is.

    There are few, so that a new number of points seldom recompiles. A CPU wants chunks that stay
    in its cache. An accelerator wants chunks that fill it, in at most a quarter of its memory.
    """
    device = device or jax.local_devices()[0]
    if device.platform == "cpu":
        choices = [Layout(32, 16), Layout(1024, 64), Layout(2**14, 256), Layout(2**16, 256)]
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
        largest = min(max((memory // 4 // _BYTES_PER_POINT).bit_length() - 1, 12), 22)
        choices = [Layout(2**n, 2 ** min(n, largest - 3)) for n in (10, largest - 4, largest)]
    return next((choice for choice in choices if choice.batch >= points), choices[-1])


def compiler_options(points: int) -> dict[str, Any]:
    """For a program that is ours alone."""
    if jax.default_backend() != "cpu":
        return {}
    return {
        # By default XLA leaves half of an AVX-512 register idle,
        "xla_cpu_prefer_vector_width": 512,
        # and deals out loops of two microseconds to threads, which halves their speed.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        # Its older code generator compiles in two thirds of the time, and runs a little slower.
        "xla_cpu_use_fusion_emitters": points > 1024,
    }
