"""Launchers are played by their variables, and processes meet on the loopback interface."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from jaxwall.cli.launch import Place, from_launcher, share_gpus
from jaxwall.cli.meeting import listening_address, meet

STEP = {"STEP_NODELIST": "n[1-3]", "PROCID": 5, "NTASKS": 8, "LOCALID": 1, "NODEID": 1}


def slurm(**variables):
    return {f"SLURM_{name}": str(value) for name, value in (STEP | variables).items()}


def open_mpi(*values):
    names = "RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE"
    return {f"OMPI_COMM_WORLD_{n}": str(v) for n, v in zip(names, values, strict=True)}


@pytest.mark.parametrize(
    ("environment", "visible", "rank", "own"),
    [
        (slurm(STEP_TASKS_PER_NODE="4(x2)"), "0,1,2,3", 5, "1"),
        (slurm(STEP_TASKS_PER_NODE="4,2(x2)"), "0,1,2,3", 5, "1,3"),
        (slurm(STEP_TASKS_PER_NODE="1(x8)", LOCALID=0), "0,1,2,3", 5, "0,1,2,3"),
        (slurm(STEP_TASKS_PER_NODE="4(x2)", GPUS_PER_TASK=1), "0", 5, "0"),
        (slurm(STEP_TASKS_PER_NODE="4(x2)", TRES_PER_TASK="gres/gpu:2"), "2,3", 5, "2,3"),
        (open_mpi(3, 8, 3, 4), "GPU-a,GPU-b", 3, "GPU-b"),
        (slurm() | open_mpi(2, 8, 0, 2), "0,1,2,3", 2, "0,2"),
    ],
)
def test_each_process_gets_its_gpus(environment, visible, rank, own):
    environment = environment | {"CUDA_VISIBLE_DEVICES": visible}
    place = from_launcher(environment)
    share_gpus(place, environment)
    assert (place.rank, place.size, environment["CUDA_VISIBLE_DEVICES"]) == (rank, 8, own)


def test_a_batch_script_is_no_launcher():
    assert from_launcher({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}) is None


def gather(*processes):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with ThreadPoolExecutor(len(processes)) as pool:
        return [pool.submit(meet, "127.0.0.1", port, *process) for process in processes]


def test_processes_learn_who_shares_their_machine():
    places = [future.result() for future in gather((2, 3, "a"), (1, 3, "b"), (0, 3, "a"))]
    assert places == [Place(2, 3, 1, 2), Place(1, 3, 0, 1), Place(0, 3, 0, 2)]


def test_processes_that_disagree_all_stop():
    host, guest = gather((0, 2, "a"), (1, 3, "a"))
    assert "All need --processes 2" in str(host.exception())
    assert "gave no answer" in str(guest.exception())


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
