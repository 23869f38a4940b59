"""Real Dask processes on loopback. Whatever befalls them, the store is that of a quiet run."""

import concurrent.futures as futures
import importlib
import json
import multiprocessing
import os
import pickle
import pickletools
import subprocess
import sys
import time
from types import SimpleNamespace

import cloudpickle
import dask
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, Worker
from distributed.core import Status

import jaxwall as jw
from jaxwall.scans import executors, handshake, serialisation
from jaxwall.scans.observables import OBSERVABLES
from tests.scans.common import EXAMPLES, probe_function

pytestmark = pytest.mark.usefixtures("probe")

SCAN = {
    "observable": "probe",
    "chunk": 3,
    "wall": {"kind": "kink", "delta_theta": {"linspace": [1, 8, 8]}},
    "inputs": {"energy": [0.0, 0.02, 0.3], "mass": 2},
}
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        # Else the cluster gives up a worker that happens to be dead 15 s after an earlier death.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"allowed_failures": 0, "dashboard": False},
            env={"JAX_ENABLE_X64": "0"},
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def on_workers(monkeypatch):
    """Has `act(Δθ)` run before each chunk."""

    def install(act):
        def function(wall, *arguments, **options):
            act(float(wall.delta_theta))
            return probe_function(wall, *arguments, **options)

        monkeypatch.setitem(OBSERVABLES, "probe", OBSERVABLES["probe"]._replace(function=function))

    return install


def test_tables_and_own_code_reach_a_worker_in_doubles(client, tmp_path, monkeypatch):
    (tmp_path / "my_walls.py").write_text(
        "import jax, jax.numpy as jnp, jaxwall as jw\n"
        "TABLE = jnp.full(3, 0.1)\n"
        "def fn(x, p): return 1j * p['a'] * TABLE.sum() * x\n"
        "class Mine(jw.Wall):\n"
        "    width: jax.Array\n"
        "    def shape(self, x): return 0.1j * x\n"
        "class Derived(Mine):\n"
        "    tilt: jax.Array\n"
        "    kind = 'derived'\n"
        "    def __init__(self, tilt): self.tilt, self.width = jnp.array(tilt), jnp.ones(())\n"
        "    def shape(self, x): return self.tilt * super().shape(x)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("my_walls")
    custom = jw.Custom(own.fn, {"a": 1})
    own.TABLE = 2 * own.TABLE
    for wall in (
        {"kind": custom, "a": [0.1, 0.7]},
        {"kind": own.Mine(jnp.asarray(0.3)), "width": [0.1, 0.2]},
        {"kind": "derived", "tilt": [0.1, 0.2]},
        {"file": EXAMPLES / "wallgo_grid.txt", "cutoff": [0, 500, 1000]},
    ):
        scan = SCAN | {"wall": wall}
        xr.testing.assert_identical(jw.scan(scan, executor=client), jw.scan(scan))


@pytest.mark.parametrize("is_library", [False, True])
def test_a_library_in_any_folder_travels_by_name(is_library, tmp_path, monkeypatch):
    name = f"package_{is_library}"
    (tmp_path / name).mkdir()
    (tmp_path / name / "__init__.py").write_text("def f(): return 'its code'")
    if is_library:
        (tmp_path / f"{name}-1.dist-info").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    assert (b"its code" in serialisation._pack(importlib.import_module(name).f)) != is_library


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda python, code: (python, "another"), "another version of jaxwall"),
        (lambda python, code: ("3.7", code), r"A worker has Python 3\.1\d, .* has 3\.7"),
    ],
)
def test_a_worker_of_another_version_is_refused(client, monkeypatch, change, cause):
    own = handshake.versions()
    monkeypatch.setattr(handshake, "versions", lambda: change(*own))
    with pytest.raises(ValueError, match=cause):
        jw.scan(SCAN, executor=client)


def test_no_byte_code_is_opened_before_the_versions_are_compared():
    def words(content):
        return {word for _, word, _ in pickletools.genops(content) if isinstance(word, str)}

    sent = cloudpickle.dumps(handshake.call(print, cloudpickle.dumps(lambda: 0)))
    assert words(sent) == {"functools", "partial", "_pickle", "loads"}
    (inner,) = pickle.loads(sent).args
    assert words(inner) == {handshake.__name__, "_run", *handshake.versions()}


@pytest.mark.parametrize(("missing", "cause"), [("jaxwall", "or none"), ("yours", "'yours'")])
def test_a_worker_without_jaxwall_is_named(missing, cause):
    class Bare(futures.Executor):
        def submit(self, _):
            future = futures.Future()
            future.set_exception(ModuleNotFoundError(repr(missing), name=missing))
            return future

    with pytest.raises((ValueError, ModuleNotFoundError), match=cause):
        jw.scan(SCAN, executor=Bare())


def test_a_worker_that_dies_while_its_result_is_fetched(client, tmp_path):
    mark = tmp_path / "died"

    def die_at_the_first_fetch(dask_worker):
        dask_worker.handlers["get_data"] = lambda *_, **__: mark.touch() or os.kill(os.getpid(), 9)

    client.wait_for_workers(1, 60)
    client.run(die_at_the_first_fetch)
    xr.testing.assert_identical(jw.scan(SCAN, executor=client), jw.scan(SCAN))
    assert mark.exists()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_paused_worker_keeps_no_chunk(workers, monkeypatch):
    """The first worker pauses as its first chunk arrives. Dask would leave that chunk with it."""
    monkeypatch.setattr(executors, "_PATIENCE", 2 if workers == 1 else 60)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options |= {"worker_class": Worker, "worker_dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": 50, "memory_limit": 0}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=2, processes=False, **options) as made,
        Client(made, set_as_default=False) as client,
    ):
        worker = made.workers[0]
        compute = worker.stream_handlers["compute-task"]

        def pause(**task):
            worker.status = Status.paused
            compute(**task)

        worker.stream_handlers["compute-task"] = pause
        if workers == 1:
            with pytest.raises(OSError, match="have paused for lack of memory"):
                jw.scan(SCAN, executor=client)
        else:
            xr.testing.assert_identical(jw.scan(SCAN, executor=client), jw.scan(SCAN))
            assert worker.status == Status.paused


def test_one_death_costs_nothing_and_a_deadly_chunk_is_named(client, on_workers, tmp_path):
    right, out, mark = jw.scan(SCAN), tmp_path / "run.zarr", tmp_path / "died"

    def act(angle):
        if angle == 6 or (angle == 1 and not mark.exists()):
            mark.touch()
            os.kill(os.getpid(), 9)

    on_workers(act)
    named = r"Chunk 5 \(delta_theta\[5:6\], energy\[0:3\]\) kills every worker that takes it\."
    with pytest.raises(OSError, match=named):
        jw.scan(SCAN, out, executor=client)
    part = xr.open_zarr(out)
    assert part.done.all("energy").values.tolist() == [n != 5 for n in range(8)]
    on_workers(lambda _: None)
    xr.testing.assert_identical(jw.scan(SCAN, out), right)


def test_a_worker_that_joins_late_gets_work(client, on_workers, tmp_path):
    right = jw.scan(SCAN)

    def act(_):
        """The first worker stalls until another has taken a chunk."""
        (tmp_path / str(os.getpid())).touch()
        for _ in range(1200):
            if len(list(tmp_path.iterdir())) > 1:
                return
            time.sleep(0.05)

    on_workers(act)
    client.wait_for_workers(1, 60)
    with futures.ThreadPoolExecutor(1) as thread:
        found = thread.submit(jw.scan, SCAN, executor=client)
        while not (found.done() or list(tmp_path.iterdir())):
            time.sleep(0.05)
        command = "-m", "dask", "worker", client.scheduler.address, "--no-nanny", *LOOPBACK
        with subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL) as late:
            try:
                xr.testing.assert_identical(found.result(), right)
            finally:
                late.kill()
    assert (tmp_path / str(late.pid)).exists()


def test_the_command_takes_a_scheduler(client, command, tmp_path):
    (tmp_path / "scan.toml").write_text(
        'observable = "probe"\nwall = { kind = "kink", delta_theta = 1 }\n'
        "inputs = { energy = 0, mass = 2 }"
    )
    (tmp_path / "dask.json").write_text(json.dumps({"address": client.scheduler.address}))
    for number, where in enumerate([client.scheduler.address, tmp_path / "dask.json"]):
        out = tmp_path / f"{number}.zarr"
        assert command("scan", tmp_path / "scan.toml", "--out", out, "--scheduler", where)[0] == 0
        assert xr.open_zarr(out).value == pytest.approx(np.sin(0.5), rel=1e-14)


def test_a_pool_of_processes():
    with futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_identical(jw.scan(SCAN, executor=pool), jw.scan(SCAN))
    with (
        futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(ValueError, match="spawn"),
    ):
        jw.scan(SCAN, executor=pool)


def test_few_chunks_are_under_way_however_long_the_scan():
    made = []
    results = executors.Pool().results(lambda chunk: {}, made.append, range(1000))
    assert max(len(made) - done for done, _ in enumerate(results)) <= 4
    assert len(made) == 1000


@pytest.mark.parametrize("turns_in_the_queue", [0, 5])
def test_a_cluster_that_has_lost_all_workers_is_awaited_only_for_its_queued_jobs(
    monkeypatch, turns_in_the_queue
):
    class Deserted:
        asked = 0

        @property
        def cluster(self):
            return SimpleNamespace(requested={"job"} if self.asked <= turns_in_the_queue else ())

        def submit(self, *_, **__):
            future = futures.Future()
            future.release, future.key = future.cancel, ""
            return future

        def scheduler_info(self, n_workers):
            return {"workers": {}}

        def nthreads(self):
            self.asked += 1
            return {"a": 1} if self.asked == 1 else {}

    monkeypatch.setattr(executors, "_PATIENCE", 0)
    monkeypatch.setattr(executors, "_POLL", 0.01)
    with pytest.raises(OSError, match=r"chunks \[0, 1\]: all of its workers have died"):
        jw.scan(SCAN, executor=(client := Deserted()))
    assert client.asked == max(turns_in_the_queue + 1, 2)
