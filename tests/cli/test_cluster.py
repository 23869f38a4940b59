"""Launchers are played by their variables."""

import socket

import pytest

from jaxwall.cli.launch import from_launcher, keep_chosen_gpus, share_gpus
from jaxwall.scans.cluster import chosen_address, listening_address, read_key

STEP = {"STEP_NODELIST": "n[1-3]", "PROCID": 5, "NTASKS": 8, "LOCALID": 1, "NODEID": 1}


def slurm(**variables):
    return {f"SLURM_{name}": str(value) for name, value in (STEP | variables).items()}


def open_mpi(*values):
    names = "RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE"
    return {f"OMPI_COMM_WORLD_{n}": str(v) for n, v in zip(names, values, strict=True)}


@pytest.mark.parametrize(
    ("environment", "right"),
    [
        (slurm(), (5, 8, None)),
        (slurm(STEP_NUM_TASKS=6, STEP_NUM_NODES=1), (5, 6, "127.0.0.1")),
        (open_mpi(3, 8, 3, 8), (3, 8, "127.0.0.1")),
        (slurm() | open_mpi(2, 8, 0, 2), (2, 8, None)),
        ({"PMI_RANK": "1", "PMI_SIZE": "2"}, (1, 2, None)),
    ],
)
def test_each_process_knows_its_place(environment, right):
    rank, size, _, host = from_launcher(environment)
    assert (rank, size, host) == right


@pytest.mark.parametrize(
    ("views", "own", "users"),
    [
        (["a 0,1,2,3"] * 4, ["0", "1", "2", "3"], 1),
        (["a 0,1,2,3", "a 0,1,2,3", "b 0,1,2,3"], ["0,2", "1,3", "0,1,2,3"], 1),
        (["a 0", "a 2,3"], ["0", "2,3"], 1),  # --gpus-per-task
        (["a 0,1", "a 2,3", "a 0,1", "a 2,3"], ["0", "2", "1", "3"], 1),  # --gpu-bind=closest
        (["a 0", "a 0", "a 1", "a 1"], ["0", "0", "1", "1"], 2),  # --ntasks-per-gpu=2
        (["a GPU-a,GPU-b"] * 4, ["GPU-a", "GPU-b"] * 2, 2),
    ],
)
def test_each_process_gets_its_gpus(views, own, users):
    for rank, view in enumerate(views):
        environment = {"CUDA_VISIBLE_DEVICES": view.split()[1]}
        assert share_gpus(rank, dict(enumerate(views)), environment) == users
        assert environment["CUDA_VISIBLE_DEVICES"] == own[rank]


@pytest.mark.parametrize("launcher", [open_mpi(0, 2, 0, 1), {"PMI_RANK": "0", "PMI_SIZE": "2"}])
def test_all_ranks_of_an_mpirun_within_a_job_agree_on_its_name(launcher):
    here = launcher | {"PMIX_NAMESPACE": "17", "SLURM_JOB_ID": "5", "PBS_JOBID": "5"}
    by_srun, by_ssh = here | slurm(STEP_ID=0), launcher | {"PMIX_NAMESPACE": "17"}
    assert len({from_launcher(node)[2] for node in (here, by_srun, by_ssh)}) == 1


def test_two_runs_in_one_job_have_two_names():
    runs = [slurm(JOB_ID=5, STEP_ID=n) for n in (0, 1)]
    runs += [open_mpi(0, 8, 0, 1) | {"PMIX_NAMESPACE": n} for n in "12"]
    assert len({from_launcher(run)[2] for run in runs}) == 4


@pytest.mark.parametrize(
    ("name", "view", "chosen", "right"),
    [("CUDA", "4,7,9", "2,0", "9,4"), ("ROCR", "GPU-a,GPU-b", "1", "GPU-b")],
)
def test_chosen_gpus_are_all_that_a_worker_sees(name, view, chosen, right):
    environment = {f"{name}_VISIBLE_DEVICES": view, "JAX_LOCAL_DEVICE_IDS": chosen}
    keep_chosen_gpus(environment)
    assert share_gpus(0, {0: right, 1: right, 2: "other"}, environment) == 2
    assert environment[f"{name}_VISIBLE_DEVICES"] == right


@pytest.mark.parametrize("chosen", ["2", "-1", "first"])
def test_a_gpu_that_is_not_there_is_refused(chosen):
    with pytest.raises(ValueError, match="JAX_LOCAL_DEVICE_IDS must"):
        keep_chosen_gpus({"CUDA_VISIBLE_DEVICES": "4,7", "JAX_LOCAL_DEVICE_IDS": chosen})


def test_a_batch_script_is_no_launcher():
    assert from_launcher({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}) is None


def test_a_key_that_others_can_read_is_refused(tmp_path):
    (file := tmp_path / "key").write_text("{}")
    file.chmod(0o640)
    with pytest.raises(ValueError, match="not yours alone"):
        read_key(file)


@pytest.mark.parametrize(
    ("text", "host"),
    [("127.0.0.1:5", "127.0.0.1"), ("127.0.0.1", "127.0.0.1"), ("[::1]:5", "::1"), ("::1", "::1")],
)
def test_a_bind_address_needs_no_port(monkeypatch, text, host):
    monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", text)
    assert chosen_address() == host


@pytest.mark.parametrize(
    ("host", "resolved", "right"),
    [
        ("127.0.0.1", None, "127.0.0.1"),
        ("localhost", "127.0.0.1", "127.0.0.1"),
        ("node1", "192.0.2.7", "192.0.2.7"),
        ("node1", "127.0.1.1", ""),
    ],
)
def test_where_process_0_listens(monkeypatch, host, resolved, right):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [(0, 0, 0, "", (resolved, 0))])
    assert listening_address(host) == right
