"""However the command is run or stopped, it gives the numbers of the plain run."""

import json
import signal
import socket

import pytest
import xarray as xr

import jaxwall as jw
from tests.scans.common import finish, start

# Zarr writes each file under a temporary name, and then renames it.
SIGNAL_AT_RENAME = """
import os, pathlib, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
rename = pathlib.Path.replace
def replace(path, target):
    if pathlib.Path(target).parts[-5:] == ("t_ll", "c", "3", "0", "0"):
        os.kill(os.getpid(), {})
    return rename(path, target)
pathlib.Path.replace = replace
import jaxwall.cores
jaxwall.cores.cores = lambda: 2
"""

REPORT_WRITES = """
import sys
from jaxwall.scans.store import Store
write = Store.write
def report(self, number, fields):
    sys.stderr.write(f"wrote {number}\\n")
    write(self, number, fields)
Store.write = report
"""

REPORT_DEVICES = """
import sys
from jaxwall.scans import program
solve = program.solve
def report(*arguments):
    found = solve(*arguments)
    busy = sum(bool(shard.data.any()) for shard in found["converged"].addressable_shards)
    sys.stderr.write(f"busy {busy}\\n")
    return found
program.solve = report
"""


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
    process = start(spiral_file, "--out", out, before=REPORT_DEVICES, JAX_NUM_CPU_DEVICES="4")
    ((status, _, errors),) = finish(process)
    assert status == 0, errors
    assert "busy 4" in errors
    xr.testing.assert_identical(xr.open_zarr(out), plain)


def test_two_processes_and_a_change_in_their_number(plain, spiral_file, tmp_path):
    out = tmp_path / "run.zarr"

    def run_two():
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{free.getsockname()[1]}"
        shared = spiral_file, "--out", out, "--json", "--coordinator", address, "--processes", 2
        only_loopback = {"JAX_COORDINATOR_BIND_ADDRESS": address}
        ends = finish(
            *(
                start(*shared, "--process-id", i, before=REPORT_WRITES, **only_loopback)
                for i in (0, 1)
            )
        )
        assert [end[0] for end in ends] == [0, 0], ends
        assert ends[1][1] == ""
        assert "process 1 of 2: " in ends[1][2]
        xr.testing.assert_identical(xr.open_zarr(out), plain)
        lines = [[line for line in end[2].splitlines() if line.startswith("wrote")] for end in ends]
        return json.loads(ends[0][1]), [sorted(int(line[6:]) for line in own) for own in lines]

    summary, written = run_two()
    assert (summary["points"], summary["resumed"], summary["unconverged"]) == (385, 0, 0)
    assert written == [[0, 2, 4, 6], [1, 3, 5]]

    for number in (1, 4):
        (out / f"done/c/{number}/0/0").unlink()
    xr.testing.assert_identical(jw.scan(spiral_file, out), plain)


def test_two_tasks_of_open_mpi_5(plain, spiral_file, tmp_path):
    def task(rank):
        told = {"RANK": rank, "LOCAL_RANK": rank, "SIZE": "2", "LOCAL_SIZE": "2"}
        variables = {f"OMPI_COMM_WORLD_{name}": value for name, value in told.items()}
        return start(spiral_file, "--out", tmp_path / "run.zarr", "--distributed", **variables)

    for rank, (status, _, errors) in enumerate(finish(task("0"), task("1"))):
        assert status == 0, errors
        assert f"process {rank} of 2: " in errors
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "run.zarr"), plain)
