"""The manual's `dask-jobqueue` example, with a stand-in for Slurm that runs each job here."""

import os
import re
import sys
import time
from pathlib import Path

import psutil
import xarray as xr

from tests.scans.common import finish, start

MANUAL = Path(__file__).parents[2] / "docs/scans.md"

# A job's number is that of its process, and the script is kept under it.
SBATCH = f"""#!{sys.executable}
import pathlib, subprocess, sys
text, quiet = pathlib.Path(sys.argv[1]).read_text(), subprocess.DEVNULL
job = subprocess.Popen(["bash", "-c", text], stdout=quiet, stderr=quiet, start_new_session=True)
pathlib.Path(f"{{job.pid}}.job").write_text(text)
print("Submitted batch job", job.pid)
"""
SCANCEL = '#!/bin/bash\n[ -e "$1.job" ] && kill -9 -- "-$1" 2>/dev/null; true\n'

# The writer stops after its first chunk, until the job has met its time limit.
PAUSE = """
import pathlib, time
from jaxwall.scans import executors, store
write, executors._PATIENCE = store.Store.write, 4
def pause(self, number, fields):
    write(self, number, fields)
    pathlib.Path("paused").touch()
    for _ in range(2000):
        if pathlib.Path("ended").exists():
            break
        time.sleep(0.1)
store.Store.write = pause
"""


def test_the_manuals_cluster_outlives_a_job_and_listens_where_it_says(
    plain, spiral_file, tmp_path, monkeypatch
):
    (example,) = re.findall(r"^```py\n(.*?)^```", MANUAL.read_text("utf-8"), re.M | re.S)
    loopback = next(n for n, own in psutil.net_if_addrs().items() if own[0].address == "127.0.0.1")
    example = example.replace('"ib0"', repr(loopback)).replace("_jobs=8", "_jobs=1")
    monkeypatch.chdir(tmp_path)
    Path("scan.toml").write_text(spiral_file.read_text())
    for name, text in ("sbatch", SBATCH), ("scancel", SCANCEL):
        Path(name).write_text(text)
        Path(name).chmod(0o755)
    settings = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s"}
    writer = start(code=PAUSE + example, PATH=f"{tmp_path}:{os.environ['PATH']}", **settings)
    try:
        deadline = time.monotonic() + 200
        while not Path("paused").exists():
            assert writer.poll() is None, writer.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.1)
        (first,) = tmp_path.glob("*.job")
        job = psutil.Process(int(first.stem))
        family = [psutil.Process(writer.pid), job, *job.children(recursive=True)]
        ports = [c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"]
        # The scheduler and the worker with their HTTP ports, and the nanny.
        assert [port.ip for port in ports] == ["127.0.0.1"] * 5
        os.killpg(job.pid, 9)
        Path("ended").touch()
        ((status, _, errors),) = finish(writer)
    finally:
        writer.kill()
        for file in tmp_path.glob("*.job"):
            os.system(f"./scancel {file.stem}")
    assert status == 0, errors
    assert len(list(tmp_path.glob("*.job"))) == 2
    for asked in "-t 04:00:00", "--cpus-per-task=16", "--nthreads 2 ", "tls://127.0.0.1":
        assert asked in first.read_text()
    xr.testing.assert_identical(xr.open_zarr("run.zarr"), plain)
