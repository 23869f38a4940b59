import math
import tomllib
import tracemalloc
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxwall.scans import chunks
from jaxwall.scans.scan_file import load
from tests.scans.common import SPIRAL


@given(st.lists(st.integers(1, 9), max_size=4), st.integers(1, 200))
def test_chunks_run_through_every_point_once_and_in_order(shape, most):
    grid, points = chunks.cut(shape, most), np.arange(math.prod(shape)).reshape(shape)
    parts = [points[grid.region(number)].ravel() for number in range(grid.count)]
    np.testing.assert_array_equal(np.concatenate(parts), points.ravel())
    assert max(map(len, parts)) <= most


def spiral(rates, energies):
    definition = tomllib.loads(SPIRAL.replace("chunk = 100", ""))
    definition["wall"]["rate"] = {"linspace": [0, 1, rates]}
    definition["inputs"] = {"energy": {"linspace": [1, 2, energies]}, "mass": 1}
    return load(definition)


def test_chunks_follow_the_device():
    devices = (SimpleNamespace(platform=name) for name in ("cpu", "gpu"))
    cpu, gpu = (chunks.plan(spiral(2, 10**8), device).size(0) for device in devices)
    assert cpu < gpu


def test_a_chunk_of_many_walls_has_fewer_points():
    assert 8 * chunks.plan(spiral(10**6, 1)).size(0) < chunks.plan(spiral(1, 10**6)).size(0)


def test_chunks_follow_the_cost():
    def size(wall, inputs, **rest):
        scan = {"observable": "transport", "wall": wall, "inputs": inputs, **rest}
        return chunks.plan(load(scan)).size(0)

    walls = {"kind": "singlet", "strength": {"linspace": [0, 1, 8000]}}
    plasma = {"mass": 100, "temperature": 100, "velocity": 0.1}
    assert 10 * size(walls, plasma, moments=10) < size(walls, plasma) < 1000
    models = {"kind": "real-singlet", "temperature": {"linspace": [90, 100, 8000]}}
    assert size(models, {"energy": 200}, observable="scatter") < 1000


def test_planning_takes_no_memory_for_the_points():
    spiral(1, 1)
    tracemalloc.start()
    try:
        grid = chunks.plan(spiral(10**4, 10**9))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert grid.size(0) <= 2**18
    assert peak < 10**7
