"""Which process of a run this is, and which of its machine's GPUs are its own."""

import glob
import re
import shutil
import subprocess
from collections.abc import Mapping, MutableMapping
from typing import NamedTuple

_VISIBLE = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
# Open MPI of any version; and MPICH and Intel MPI. They come before SLURM, whose variables describe
# their daemons when they run within a job.
_MPI = (
    [f"OMPI_COMM_WORLD_{name}" for name in ("RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE")],
    ["PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID", "MPI_LOCALNRANKS"],
)


class Place(NamedTuple):
    rank: int
    size: int
    local_rank: int
    local_size: int
    """Among the processes that see the same GPUs."""


def from_launcher(environment: Mapping[str, str]) -> Place | None:
    """What mpirun or srun has told this process, if one of them started it."""
    for names in _MPI:
        if all(name in environment for name in names[:3]):
            rank, size, local = (int(environment[name]) for name in names[:3])
            return Place(rank, size, local, int(environment.get(names[3], size)))
    # A batch script has SLURM_PROCID too, but only srun makes a step.
    if not {"SLURM_STEP_NODELIST", "SLURM_PROCID", "SLURM_NTASKS"} <= set(environment):
        return None
    rank = int(environment["SLURM_PROCID"])
    size = int(environment.get("SLURM_STEP_NUM_TASKS", environment["SLURM_NTASKS"]))
    binding = "".join(
        environment.get(f"SLURM_{name}", "") for name in ("TRES_PER_TASK", "TRES_BIND")
    )
    is_bound = (
        "SLURM_GPUS_PER_TASK" in environment or "gpu" in binding or "SLURM_GPU_BIND" in environment
    )
    if is_bound and "none" not in binding + environment.get("SLURM_GPU_BIND", ""):
        return Place(rank, size, 0, 1)  # SLURM shows each task only its own.
    listed = environment.get("SLURM_STEP_TASKS_PER_NODE", "")  # such as 4(x2),3
    tasks = [
        int(n)
        for n, times in re.findall(r"(\d+)(?:\(x(\d+)\))?", listed)
        for _ in range(int(times or 1))
    ]
    node, nodes = (
        int(environment.get("SLURM_NODEID", 0)),
        int(environment.get("SLURM_STEP_NUM_NODES", 1)),
    )
    local_size = tasks[node] if node < len(tasks) else -(-size // nodes)
    return Place(rank, size, int(environment.get("SLURM_LOCALID", 0)), local_size)


def visible_gpus(environment: Mapping[str, str]) -> tuple[str, list[str]]:
    """The variable that selects GPUs, and those in view. JAX, if asked, would take them."""
    for name in _VISIBLE:
        if name in environment:
            return name, [gpu for gpu in environment[name].replace(" ", "").split(",") if gpu]
    count = len(glob.glob("/dev/nvidia[0-9]*"))
    if tool := shutil.which("nvidia-smi"):  # It knows which of them a job may use.
        listing = subprocess.run([tool, "-L"], capture_output=True, text=True, check=False).stdout
        count = len(re.findall(r"^GPU \d", listing, re.MULTILINE))
    return _VISIBLE[0], list(map(str, range(count)))


def share_gpus(place: Place, environment: MutableMapping[str, str]) -> None:
    """Deal the GPUs in view out to the processes that see them. A lone process keeps them all."""
    name, gpus = visible_gpus(environment)
    if not gpus or place.local_size <= 1 or "JAX_LOCAL_DEVICE_IDS" in environment:
        return
    own = gpus[place.local_rank % len(gpus) :: place.local_size]
    environment[name] = ",".join(own)
    if place.local_size > len(gpus):
        environment.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
