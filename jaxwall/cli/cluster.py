"""Setting JAX up for a scan, which must happen before it first computes."""

import dataclasses
import os
from typing import Annotated

from cyclopts import Parameter

from ..cores import cores

# Threads share a CPU device, but it admits only so many calls at once.
_CORES_PER_DEVICE = 16


@Parameter(name="*", group="Several machines")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Cluster:
    """Where this process stands among those of one run.

    Args:
        distributed: Share the scan among the tasks that SLURM or Open MPI has started.
        coordinator: Without a scheduler: HOST:PORT, at which process 0 listens.
        processes: With --coordinator: how many processes there are.
        process_id: With --coordinator: which one this is, from 0.
    """

    distributed: bool = False
    coordinator: Annotated[str | None, Parameter(metavar="HOST:PORT")] = None
    processes: int | None = None
    process_id: int | None = None


def prepare(cluster: Cluster) -> None:
    """Give JAX enough CPU devices for all cores, and join the other processes, if any."""
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if cores() > _CORES_PER_DEVICE and not chosen:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(-(-cores() // _CORES_PER_DEVICE)))
    explicit = (cluster.coordinator, cluster.processes, cluster.process_id) != (None, None, None)
    if not (explicit or cluster.distributed):
        return
    if explicit:
        _check(cluster)

    import jax

    # The processes exchange no arrays, so they need no port for that. And a scheduler's SIGTERM
    # should end them, not be kept for a checkpoint: every chunk is one.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    if explicit:
        jax.distributed.initialize(
            cluster.coordinator,
            cluster.processes,
            cluster.process_id,
            cluster_detection_method="deactivate",
            # JAX's default is every interface.
            coordinator_bind_address=os.environ.get(
                "JAX_COORDINATOR_BIND_ADDRESS", cluster.coordinator
            ),
        )
        return
    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise ValueError(
            f"--distributed found no cluster ({error}) Start the command with srun or mpirun, or "
            "give --coordinator, --processes and --process-id."
        ) from None


def _check(cluster: Cluster) -> None:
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
