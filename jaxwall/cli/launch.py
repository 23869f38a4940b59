"""Which process of a run this is, and which of its machine's GPUs are its own."""

import glob
import re
import shutil
import subprocess
from collections.abc import Mapping, MutableMapping

_VISIBLE = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
# Rank, size and the size on this machine. Open MPI, and MPICH and Intel MPI, come before SLURM,
# whose variables describe their daemons when they run within a job.
_MPI = (
    [f"OMPI_COMM_WORLD_{name}" for name in ("RANK", "SIZE", "LOCAL_SIZE")],
    ["PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS"],
)
_RUN = ("SLURM_JOB_ID", "SLURM_STEP_ID", "PMIX_NAMESPACE", "PBS_JOBID", "LSB_JOBID")


def from_launcher(environment: Mapping[str, str]) -> tuple[int, int, str, str | None] | None:
    """The rank, size and name of a run under mpirun or srun, and loopback if that reaches all."""
    run = " ".join(environment.get(name, "") for name in _RUN)
    for rank, size, local in _MPI:
        if rank in environment and size in environment:
            is_alone = environment.get(local) == environment[size]
            break
    else:
        # A batch script has SLURM_PROCID too, but only srun makes a step.
        if not {"SLURM_STEP_NODELIST", "SLURM_PROCID", "SLURM_NTASKS"} <= set(environment):
            return None
        rank, is_alone = "SLURM_PROCID", environment.get("SLURM_STEP_NUM_NODES") == "1"
        size = "SLURM_STEP_NUM_TASKS" if "SLURM_STEP_NUM_TASKS" in environment else "SLURM_NTASKS"
    return int(environment[rank]), int(environment[size]), run, "127.0.0.1" if is_alone else None


def visible_gpus(environment: Mapping[str, str]) -> tuple[str, list[str], str]:
    """The variable that selects GPUs, and those in view. JAX, if asked, would take them.

    Last come their serial numbers: under a scheduler, two tasks may each have their own GPU 0.
    """
    count, listing = len(glob.glob("/dev/nvidia[0-9]*")), ""
    if tool := shutil.which("nvidia-smi"):  # It knows which of them a task may use.
        listing = subprocess.run([tool, "-L"], capture_output=True, text=True, check=False).stdout
        count = len(re.findall(r"^GPU \d", listing, re.MULTILINE))
    for name in _VISIBLE:
        if name in environment:
            return name, re.findall(r"[^\s,]+", environment[name]), listing
    return _VISIBLE[0], list(map(str, range(count))), listing


def share_gpus(rank: int, views: Mapping[int, str], environment: MutableMapping[str, str]) -> int:
    """Deal the GPUs in view out to the processes with that view. Gives how many share its own."""
    name, gpus, _ = visible_gpus(environment)
    if not gpus or "JAX_LOCAL_DEVICE_IDS" in environment:
        return 1
    rivals = sorted(other for other, view in views.items() if view == views[rank])
    first = rivals.index(rank) % len(gpus)
    environment[name] = ",".join(gpus[first :: len(rivals)])
    return len(rivals[first :: len(gpus)])
