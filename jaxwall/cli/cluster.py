"""Setting JAX up for a scan, which must happen before it first computes."""

import dataclasses
import os
import socket
from typing import Annotated

from cyclopts import Parameter

from ..engine.cores import cores
from .launch import Place, from_launcher, share_gpus, visible_gpus
from .meeting import meet
from .output import complain

# Threads share a CPU device, but it admits only so many calls at once.
_CORES_PER_DEVICE = 16


@Parameter(name="*", group="Several machines")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Cluster:
    """Where this process stands among those of one run.

    Args:
        distributed: Share the scan among the tasks that srun or mpirun has started.
        coordinator: Without a scheduler: HOST:PORT, at which process 0 listens.
        processes: With --coordinator: how many processes there are.
        process_id: With --coordinator: which one this is, from 0.
    """

    distributed: bool = False
    coordinator: Annotated[str | None, Parameter(metavar="HOST:PORT")] = None
    processes: int | None = None
    process_id: int | None = None


def prepare(cluster: Cluster) -> tuple[int, int]:
    """Give JAX this process's devices. Returns its rank, and the number of processes.

    The processes exchange no arrays, so JAX need not know of the others.
    """
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if cores() > _CORES_PER_DEVICE and not chosen:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(-(-cores() // _CORES_PER_DEVICE)))
    if (cluster.coordinator, cluster.processes, cluster.process_id) != (None, None, None):
        machine = f"{socket.gethostname()} {visible_gpus(os.environ)[1]}"
        place = meet(*_checked(cluster), machine)
    elif cluster.distributed:
        place = from_launcher(os.environ) or _from_jax()
    else:
        return 0, 1
    share_gpus(place, os.environ)
    if place.rank:  # One writer is enough for the cache, whose entries are not written atomically.
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "inf"
    _announce(place)
    return place.rank, place.size


def _from_jax() -> Place:
    """On a TPU pod or in Kubernetes, which JAX knows."""
    import jax

    # A scheduler's SIGTERM should end the run, not be kept for a checkpoint: every chunk is one.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize()
    except ValueError:
        raise ValueError(
            "--distributed found no cluster. Start the command with srun or mpirun, or give "
            "--coordinator, --processes and --process-id."
        ) from None
    return Place(jax.process_index(), jax.process_count(), 0, 1)


def _announce(place: Place) -> None:
    import jax

    if chosen := os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        for platform in ("cuda", "rocm"):
            jax.config.update(f"jax_{platform}_visible_devices", chosen)
    devices = jax.local_devices()
    name, gpus = visible_gpus(os.environ)
    own = f"{len(devices)} × {devices[0].device_kind}"
    own += f", {cores()} cores" if devices[0].platform == "cpu" else ""
    own += f" ({name}={','.join(gpus)})" if gpus else ""
    complain(f"process {place.rank} of {place.size}", f"{socket.gethostname()}, {own}")


def _checked(cluster: Cluster) -> tuple[str, int, int, int]:
    if cluster.coordinator is None or cluster.processes is None or cluster.process_id is None:
        raise ValueError("Give all of --coordinator, --processes and --process-id, or none.")
    host, _, port = cluster.coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"--coordinator must be HOST:PORT, got {cluster.coordinator!r}.")
    if not 0 <= cluster.process_id < cluster.processes:
        raise ValueError(
            f"--process-id must be at least 0 and below --processes, {cluster.processes}, "
            f"got {cluster.process_id}."
        )
    return host, int(port), cluster.process_id, cluster.processes
