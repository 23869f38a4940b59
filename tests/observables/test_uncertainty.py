from pathlib import Path

import jax
import numpy as np
import pytest

import jaxwall as jw
from tests.slabs import delta_r

EXAMPLES = Path(__file__).parents[2] / "examples"
TRUTH = jw.Singlet(91.474966 / 500, 0.02435564, 0.04481572, 0.03645214)


def observable(wall):
    return np.array([delta_r(wall, 25, 20), delta_r(wall, 12, 2)])


def assert_covers(wall, at_most):
    expected = observable(TRUTH)
    error = np.asarray(jw.table_error(wall, observable))
    assert (abs(observable(wall) - expected) <= error).all()
    assert (error < at_most * expected).all()


def test_covers_coarse_rows():
    assert_covers(jw.read_wall(EXAMPLES / "wallgo_grid.txt", cutoff=500), 2e-3)


@pytest.mark.parametrize(
    ("start", "stop", "rows", "at_most"),
    [
        (-2, 9, 300, 0.06),
        (-4, 9, 300, 2e-3),
        (-9, 2.5, 300, 0.03),
        (-9, 4, 300, 1e-3),
        (-3, 3, 40, 0.02),
        (-10, 10, 50, 0.05),
        (-12, 12, 1000, 1e-6),
    ],
)
def test_covers_missing_tails_and_few_rows(start, stop, rows, at_most):
    z = np.linspace(start, stop, rows) * 0.04481572
    x = 2 * z / 0.04481572, 2 * (z - 0.02435564) / 0.03645214
    m = (1 + 1j * 91.474966 / 500 / (1 + np.exp(x[1]))) / (1 + np.exp(-x[0]))
    assert_covers(jw.Tabulated(z, m), at_most)


def test_a_formula_has_none():
    assert jw.table_error(TRUTH, observable).tolist() == [0, 0]


def test_variants_share_one_compilation():
    wall = jw.read_wall(EXAMPLES / "wallgo_dense.txt", cutoff=500)
    signatures = {
        (jax.tree.structure(w), *map(jax.typeof, jax.tree.leaves(w)))
        for w in (wall, *wall.other_readings())
    }
    assert len(wall.other_readings()) == 5
    assert len(signatures) == 1
