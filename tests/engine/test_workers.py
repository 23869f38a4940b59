"""Every core and every device works, as counted on virtual devices."""

import json
import os
import subprocess
import sys
import threading

import numpy as np

import jaxwall as jw
from jaxwall.engine import workers
from jaxwall.scans.evaluation import Job

PROGRAM = """
import collections, json, threading
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
import jaxwall as jw
from jaxwall.engine import programs

made, used, options, compiled = [], set(), programs._compiler_options, programs.Programs.compiled
programs._compiler_options = lambda device: made.append(device.id) or options(device)
# The first four calls wait for each other, as they would behind a slow device.
first, seen = threading.Barrier(4, timeout=100), set()

def counted(self, types, device):
    if len(seen) < 4 and threading.get_ident() not in seen:
        seen.add(threading.get_ident())
        first.wait()
    used.add((self, types, device.id))
    return compiled(self, types, device)

programs.Programs.compiled = counted
wall = jw.Custom(lambda x, p: jax.nn.sigmoid(2 * x) * np.e ** (1j * p * jax.nn.sigmoid(-2 * x)), -1)
inputs = {"energy": np.linspace(1.1, 2, 32), "mass": 1.0}
found = jw.scan({"observable": "scatter", "wall": wall, "inputs": inputs, "chunk": 4})
devices = collections.Counter(key[:2] for key in used)
print(json.dumps([len(made), list(devices.values()), found.delta_r.values.tolist()]))
"""


def test_a_scan_keeps_all_devices_busy_and_compiles_for_one(tmp_path):
    """With a cache that is empty, and with a function whose programs it never holds."""
    settings = os.environ | {"JAXWALL_LAYOUT": "gpu", "JAXWALL_CACHE": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=settings, capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stderr
    compilations, devices_by_program, values = json.loads(run.stdout)
    assert compilations == len(devices_by_program) > 2
    assert set(devices_by_program) == {4}
    right = jw.scatter(jw.Kink(-1.0), np.linspace(1.1, 2, 32), 1.0).delta_r
    np.testing.assert_allclose(values, right, atol=1e-10)


def test_a_scan_has_a_chunk_under_way_for_each_core(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 6)
    all_there, call = threading.Barrier(6, timeout=60), Job.__call__
    monkeypatch.setattr(Job, "__call__", lambda *given: (all_there.wait(), call(*given))[1])
    inputs = {"energy": np.linspace(1.1, 2, 6), "mass": 1.0}
    found = jw.scan({"observable": "scatter", "wall": jw.Kink(-1.0), "inputs": inputs, "chunk": 1})
    assert found.converged.all()
