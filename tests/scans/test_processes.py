"""However the command is run or stopped, it gives the numbers of the plain run."""

import json
import signal
import socket
import time

import psutil
import pytest
import xarray as xr
from distributed import Client, Security

import jaxwall as jw
from jaxwall.scans.cluster import read_key
from tests.scans.common import finish, start

# Zarr writes each file under a temporary name, and then renames it.
SIGNAL_AT_RENAME = """
import os, pathlib, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
rename = pathlib.Path.replace
def replace(path, target):
    if pathlib.Path(target).parts[-5:] == ("t_ll", "c", "3", "0", "0"):
        pathlib.Path.replace = rename
        os.kill(os.getpid(), {})
    return rename(path, target)
pathlib.Path.replace = replace
"""

# The writer stops before its fourth chunk, and says so.
STALL = """
import pathlib, time
from jaxwall.scans.store import Store
write, written = Store.write, []
def stall(self, number, fields):
    if len(written) == 3:
        pathlib.Path(self.path.parent, "stalled").touch()
        time.sleep(200)
    written.append(write(self, number, fields))
Store.write = stall
"""

WITH_JAX = """
import sys, jax, jaxwall as jw
address, rank, file, out = sys.argv[1:]
jax.distributed.initialize(address, 2, int(rank), cluster_detection_method="deactivate")
print(int(jw.scan(file, out).done.sum()))
"""


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def stop_midway(spiral_file, out, how):
    before = SIGNAL_AT_RENAME.format(int(how))
    return finish(start(spiral_file, "--out", out, before=before))[0]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes(plain, spiral_file, tmp_path, how):
    out = tmp_path / "run.zarr"
    status, _, errors = stop_midway(spiral_file, out, how)
    part = xr.open_zarr(out).load()
    if how == signal.SIGKILL:
        assert status == -signal.SIGKILL
        assert list(out.rglob("*.partial"))
        assert not part.done[3].any()
        assert not part.converged[3].any()
    else:
        assert status == 130
        assert "The same command resumes" in errors
        assert part.done[3].all()
    assert part.done.any()
    assert part.delta_r[-1].isnull().all()
    assert not (part.done[-1] | part.converged[-1]).any()
    xr.testing.assert_equal(part.where(part.done), plain.where(part.done))

    xr.testing.assert_identical(jw.scan(spiral_file, out), plain)
    assert not list(out.rglob("*.partial"))


def test_four_devices(plain, spiral_file, tmp_path):
    out = tmp_path / "run.zarr"
    process = start(spiral_file, "--out", out, JAX_NUM_CPU_DEVICES="4")
    ((status, _, errors),) = finish(process)
    assert status == 0, errors
    xr.testing.assert_identical(xr.open_zarr(out), plain)


def test_a_formed_cluster_lets_no_one_in_and_outlives_no_writer(plain, spiral_file, tmp_path):
    out, address = tmp_path / "run.zarr", free_address()
    shared = spiral_file, "--out", out, "--json", "--coordinator", address, "--processes", 2
    writer, guest = start(*shared, "--process-id=0", before=STALL), start(*shared, "--process-id=1")
    try:
        deadline = time.monotonic() + 200
        while not (tmp_path / "stalled").exists():
            assert writer.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.1)
        (key,) = tmp_path.glob(".run.zarr.*.key")
        assert key.stat().st_mode & 0o777 == 0o600
        with Client(read_key(key)[0], security=read_key(key)[1], set_as_default=False) as client:
            client.wait_for_workers(2, 100)
            assert [worker[:16] for worker in client.nthreads()] == ["tls://127.0.0.1:"] * 2
        # This stranger trusts the scheduler, so it is the scheduler that refuses.
        other = Security.temporary()
        other.tls_ca_file = read_key(key)[1].tls_ca_file
        for protocol, security in ("tcp", None), ("tls", other):
            with pytest.raises(OSError, match=r"closed|connect"):
                Client(f"{protocol}://{address}", security=security, timeout=1)
        family = [psutil.Process(process.pid) for process in (writer, guest)]
        family += [child for parent in family for child in parent.children(recursive=True)]
        ports = [c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"]
        # The scheduler and two workers with their HTTP ports, and two nannies.
        assert [port.ip for port in ports] == ["127.0.0.1"] * 8
    finally:
        writer.kill()
        (status, _, errors), _ = finish(guest, writer)
    assert (status, "Process 0 did not finish the scan: it has died" in errors) == (2, True), errors

    ends = finish(*(start(*shared, "--process-id", rank) for rank in (1, 0)))
    assert [end[0] for end in ends] == [0, 0], ends
    assert (ends[0][1], "process 1 of 2: " in ends[0][2]) == ("", True)
    summary = json.loads(ends[1][1])
    assert (summary["points"], summary["resumed"], summary["unconverged"]) == (385, 165, 0)
    xr.testing.assert_identical(xr.open_zarr(out), plain)
    assert not key.exists()


def test_a_fault_of_the_writer_ends_the_tasks_of_a_launcher(tmp_path):
    def task(rank):
        told = {"RANK": rank, "LOCAL_RANK": rank, "SIZE": "2", "LOCAL_SIZE": "2"}
        variables = {f"OMPI_COMM_WORLD_{name}": value for name, value in told.items()}
        arguments = tmp_path / "none.toml", "--out", tmp_path / "run.zarr", "--distributed"
        return start(*arguments, CUDA_VISIBLE_DEVICES="4,7", JAX_PLATFORMS="cpu", **variables)

    for rank, (status, _, errors) in enumerate(finish(task("0"), task("1"))):
        assert (status, "none.toml" in errors) == (2, True), errors
        assert f"process {rank} of 2: " in errors
        assert f"CUDA_VISIBLE_DEVICES={'47'[rank]}\n" in errors


def test_after_jax_distributed(plain, spiral_file, tmp_path):
    out, address = tmp_path / "run.zarr", free_address()
    tasks = [
        start(address, rank, spiral_file, out, code=WITH_JAX, JAX_COORDINATOR_BIND_ADDRESS=address)
        for rank in (0, 1)
    ]
    for status, text, errors in finish(*tasks):
        assert (status, text.split()[-1:]) == (0, ["385"]), errors
    xr.testing.assert_identical(xr.open_zarr(out), plain)
