"""From the command's options to the executor of a scan."""

import contextlib
import dataclasses
import os
import re
import socket
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ..engine.cores import cores
from .launch import from_launcher, keep_chosen_gpus, share_gpus, visible_gpus
from .output import complain

if TYPE_CHECKING:
    from distributed import Client

    from ..scans.cluster import Place

# Threads share a CPU device, but it admits only so many calls at once.
_CORES_PER_DEVICE = 16
_PATIENCE, _POLL = 60.0, 0.5  # seconds, for the others to say which GPUs they see


@Parameter(name="*", group="Several machines")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Cluster:
    """Who computes.

    Args:
        scheduler: Use the Dask cluster at this address, or the one in this scheduler file.
        distributed: Share the scan among the tasks that srun or mpirun has started.
        coordinator: For processes started by hand: HOST:PORT, at which process 0 listens.
        processes: With --coordinator: how many processes there are.
        process_id: With --coordinator: which one this is, from 0.
    """

    scheduler: Annotated[str | None, Parameter(metavar="ADDRESS_OR_FILE")] = None
    distributed: bool = False
    coordinator: Annotated[str | None, Parameter(metavar="HOST:PORT")] = None
    processes: int | None = None
    process_id: int | None = None


@contextlib.contextmanager
def connected(cluster: Cluster, out: str) -> Iterator[tuple[bool, "Client | None"]]:
    """Whether this process writes, and its executor. Any other has done its work by then."""
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if cores() > _CORES_PER_DEVICE and not chosen:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(-(-cores() // _CORES_PER_DEVICE)))
    by_hand = (cluster.coordinator, cluster.processes, cluster.process_id) != (None, None, None)
    if by_hand or cluster.distributed:
        if cluster.scheduler is not None:
            raise ValueError("--scheduler names a cluster, so none is formed. Give it alone.")
        told: Any = _checked(cluster) if by_hand else from_launcher(os.environ)
        if told:
            keep_chosen_gpus(os.environ)
        from ..scans.cluster import Place, formed

        place = Place(*told) if told else Place(*_from_jax())
        with formed(place, out, lambda c: _take_devices(place, c), told is not None) as client:
            yield client is not None, client
    elif cluster.scheduler is not None:
        with _client(cluster.scheduler) as client:
            yield True, client
    else:
        yield True, None


def _client(scheduler: str) -> "Client":
    from distributed import Client

    is_file = os.path.isfile(scheduler)
    if not (is_file or re.search(r":\d+$", scheduler)):
        raise ValueError(
            "--scheduler must be an address such as tcp://HOST:8786, or a file that "
            f"`dask scheduler --scheduler-file` has written, got {scheduler!r}."
        )
    try:
        where: dict[str, Any] = {"scheduler_file" if is_file else "address": scheduler}
        return Client(**where, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:
        raise OSError(f"The scheduler {scheduler} cannot be reached: {error}") from None


def _from_jax() -> tuple[int, int, str]:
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
    return jax.process_index(), jax.process_count(), "jax"


def _take_devices(place: "Place", client: Any) -> None:
    """Before the worker starts, which inherits the environment."""
    name, gpus, serials = visible_gpus(os.environ)
    client.set_metadata(["views", str(place.rank)], f"{socket.gethostname()} {gpus} {serials}")
    own = f"{cores()} cores"
    if gpus:
        deadline = time.monotonic() + _PATIENCE
        while len(views := client.get_metadata("views")) < place.size:
            if time.monotonic() > deadline:
                complain("warning", "some processes are late, and may take this one's GPU too.")
                break
            time.sleep(_POLL)
        users = share_gpus(place.rank, {int(n): view for n, view in views.items()}, os.environ)
        own += f", {name}={os.environ.get(name)}" + f", shared by {users} processes" * (users > 1)
        # The writer uses the GPU of its worker.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    complain(f"process {place.rank} of {place.size}", f"{socket.gethostname()}, {own}")


def _checked(cluster: Cluster) -> tuple[int, int, str, str, int]:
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
    return cluster.process_id, cluster.processes, port, host.strip("[]"), int(port)
