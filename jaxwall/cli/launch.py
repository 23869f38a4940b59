"""Which process of a run this is, and which of its machine's GPUs are its own."""

import glob
import re
import shutil
import subprocess
from collections.abc import Mapping, MutableMapping

_VISIBLE = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
# Rank, size, the size on this machine, and the run's name. Open MPI, and MPICH and Intel MPI, come
# before SLURM, whose variables describe their daemons when they run within a job.
_MPI = (
    [*(f"OMPI_COMM_WORLD_{name}" for name in ("RANK", "SIZE", "LOCAL_SIZE")), "PMIX_NAMESPACE"],
    ["PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS", ""],
)


def from_launcher(environment: Mapping[str, str]) -> tuple[int, int, str, str | None] | None:
    """The rank, size and name of a run under mpirun or srun, and loopback if that reaches all.

    The name must be the launcher's own. Under mpirun, a scheduler's variables differ by node.
    """
    for rank, size, local, name in _MPI:
        if rank in environment and size in environment:
            is_alone, names = environment.get(local) == environment[size], [name]
            break
    else:
        # A batch script has SLURM_PROCID too, but only srun makes a step.
        if not {"SLURM_STEP_NODELIST", "SLURM_PROCID", "SLURM_NTASKS"} <= set(environment):
            return None
        rank, is_alone = "SLURM_PROCID", environment.get("SLURM_STEP_NUM_NODES") == "1"
        size = "SLURM_STEP_NUM_TASKS" if "SLURM_STEP_NUM_TASKS" in environment else "SLURM_NTASKS"
        names = ["SLURM_JOB_ID", "SLURM_STEP_ID"]
    run = " ".join(environment.get(name, "") for name in (size, *names))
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


def keep_chosen_gpus(environment: MutableMapping[str, str]) -> None:
    """Hide all but JAX_LOCAL_DEVICE_IDS, which JAX heeds only if it joins the processes itself."""
    if not (text := environment.get("JAX_LOCAL_DEVICE_IDS")):
        return
    name, gpus, _ = visible_gpus(environment)
    numbers = [number.strip() for number in text.split(",")]
    # We count only NVIDIA's, but AMD's heed the same variable.
    known = dict(enumerate(gpus)) if gpus or name in environment else None
    if not all(n.isdecimal() and (known is None or int(n) in known) for n in numbers):
        raise ValueError(
            "JAX_LOCAL_DEVICE_IDS must list numbers from 0 among the GPUs in view, such as 0,1. "
            f"It is {text!r}, and {name} is {environment.get(name, ','.join(gpus))!r}."
        )
    environment[name] = ",".join(known[int(n)] if known else n for n in numbers)


def share_gpus(rank: int, views: Mapping[int, str], environment: MutableMapping[str, str]) -> int:
    """Deal the GPUs in view out to the processes with that view. Gives how many share its own."""
    name, gpus, _ = visible_gpus(environment)
    sharers = sorted(other for other, view in views.items() if view == views[rank])
    if environment.get("JAX_LOCAL_DEVICE_IDS"):
        return len(sharers)
    first = sharers.index(rank) % len(gpus)
    environment[name] = ",".join(gpus[first :: len(sharers)])
    return len(sharers[first :: len(gpus)])
