"""Scans through the real solver, against the closed form of the spiral wall."""

import logging
import tomllib

import jax
import mpmath
import numpy as np
import pytest

import jaxwall as jw
from tests import exact
from tests.scans.common import SPIRAL


def test_every_field_of_a_grid_is_right(plain):
    assert dict(plain.delta_r.sizes) == {"rate": 7, "energy": 11, "mass": 5}
    assert plain.converged.dtype == bool
    assert plain.converged.all()
    assert plain.done.all()
    rows = plain.to_dataframe().reset_index()
    for row in rows[rows.energy > rows.mass].itertuples():
        right = exact.spiral_coefficients(row.energy, row.mass, row.rate)
        assert abs(row.delta_r - right["delta_r"]) <= row.error + 1e-16
        assert {name: getattr(row, name) for name in right} == pytest.approx(right, 1e-9, 1e-10)
    assert set(rows[rows.energy <= rows.mass].r_rl) == {1}


def test_a_shuffled_table_equals_the_grid(plain):
    rows = plain.to_dataframe().reset_index().sample(frac=1, random_state=0)
    points = rows[["mass", "rate", "energy"]]
    found = jw.scan({"observable": "scatter", "wall": {"kind": "spiral"}, "points": points})
    assert found.delta_r.dims == ("point",)
    for name in ("rate", "energy", "delta_r", "error", "t_lr"):
        np.testing.assert_array_equal(found[name], rows[name])


def test_bad_points_are_flagged_and_leave_the_rest_alone(plain):
    definition = tomllib.loads(SPIRAL)
    definition["wall"]["width"] = [0, 1, -1]
    definition["inputs"]["energy"] = [-1, *plain.energy.values]
    found = jw.scan(definition)
    good = (found.width == 1) & (found.energy > 0)
    assert (found.converged == good).all()
    assert (found.delta_r.notnull() == good).all()
    assert found.done.all()
    np.testing.assert_array_equal(found.delta_r.sel(width=1)[:, 1:], plain.delta_r)


def test_new_values_sizes_and_tolerances_compile_nothing(plain, caplog):
    definition = tomllib.loads(SPIRAL) | {"rtol": 1e-3, "atol": 1e-3, "chunk": 5000}
    jw.scan(definition)  # Several walls in a chunk have a program of their own.
    definition |= {"rtol": 2e-3, "atol": 2e-3}
    definition["wall"] |= {"rate": [0.3, 0.4, 0.5], "width": 0.9}
    definition["inputs"]["energy"] = {"linspace": [1, 2, 50]}
    jax.config.update("jax_log_compiles", True)  # not the context manager, which threads ignore
    try:
        with caplog.at_level(logging.WARNING):
            found = jw.scan(definition)
            jax.jit(lambda x: x + 1)(1.0)
    finally:
        jax.config.update("jax_log_compiles", False)
    assert sum(record.message.startswith("Compiling") for record in caplog.records) == 1
    assert found.converged.all()
    assert found.error.max() > 100 * plain.error.max()


def test_flux():
    wall = {"kind": "spiral", "rate": 0.7, "width": 0.01}
    inputs = {"mass": [30, 120], "temperature": 100, "velocity": [0.1, 1.5]}
    found = jw.scan({"observable": "flux", "wall": wall, "inputs": inputs})
    assert found.converged.values.tolist() == [[True, False]] * 2
    assert found.value.sel(velocity=1.5).isnull().all()
    for mass in inputs["mass"]:
        point = found.sel(mass=mass, velocity=0.1)
        with mpmath.workdps(30):
            right = float(exact.spiral_flux(0.7, 0.01, mass, 100, 0.1))
        assert abs(point.value - right) <= point.error <= 1e-6 * abs(right)


def test_gradients_in_single_precision():
    found = jw.scan(
        {
            "observable": "scatter",
            "precision": "float32",
            "gradients": ["rate", "mass"],
            "wall": {"kind": "spiral", "rate": [-0.8, 1.3]},
            "inputs": {"energy": [-1, 0.7, 1.1], "mass": 0.6},
        }
    )
    assert found.delta_r.dtype == found.d_delta_r_d_rate.dtype == found.energy.dtype == np.float32
    assert found.d_delta_r_d_mass[:, 0].isnull().all()
    for row in found.isel(energy=[1, 2]).to_dataframe().reset_index().itertuples():
        at = float(row.energy), float(row.mass), row.rate
        assert row.converged
        assert abs(row.delta_r - exact.spiral_delta_r(*at)) <= row.error
        for slope, orders in ((row.d_delta_r_d_mass, (0, 1, 0)), (row.d_delta_r_d_rate, (0, 0, 1))):
            right = float(mpmath.diff(exact.spiral_delta_r, at, orders))
            assert slope == pytest.approx(right, rel=2e-3, abs=1e-4)
