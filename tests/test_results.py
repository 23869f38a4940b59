"""Walls and results in a notebook."""

import dataclasses
import inspect
import re
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxwall as jw
from jaxwall.results import Result


def test_walls_print_their_numbers():
    assert str(jw.Kink(-1.5, 0.01)) == "Kink(delta_theta=-1.5, width=0.01)"
    assert repr(jw.Spiral(np.arange(9.0))) == "Spiral(rate=[0, 1, …, 7, 8], width=1)"
    assert str(jw.Custom(lambda x, p: p["a"] * x, {"a": 2})) == "Custom(<lambda>, a=2, width=1)"
    z = np.linspace(-9, 9, 50)
    assert "50 rows, z from -9 to 9" in str(jw.Tabulated(z, 1 + np.tanh(z)))
    assert "Kink" in str(jax.eval_shape(jw.Kink, 1.0))


def test_results_print_their_numbers():
    text = str(jw.scatter(jw.Kink(-1.0), 1.2, 1.0))
    assert "delta_r    -0.089590139\n" in text
    assert text.endswith("converged  True")
    flux = jw.Flux(np.arange(40.0).reshape(4, 10), np.ones((4, 10)) / 3, np.eye(4, 10) == 0)
    assert str(flux).splitlines() == [
        "Flux of shape (4, 10)",
        "  value      [0, 1, …, 38, 39]",
        "  error      [0.33, 0.33, …, 0.33, 0.33]",
        "  converged  36 of 40",
        "Smaller than its error at some points, and so noise: value. "
        "scatter and flux resolve any value with digits=N.",
    ]


def test_single_precision_is_named():
    one = np.float32(1)
    assert str(jw.Flux(one, one, np.True_)).splitlines()[0] == "Flux, in float32"


def test_tables():
    mass, velocity = np.array([[1.0], [2.0]]), np.array([0.1, 0.2, 0.3])
    flux = jw.Flux(mass * velocity, np.zeros((2, 3)), np.ones((2, 3), bool))
    assert flux.to_xarray(mass=mass, velocity=velocity).value.sel(mass=2, velocity=0.3) == 0.6
    frame = flux.to_pandas(velocity=velocity, mass=mass, temperature=100.0)
    assert list(frame) == ["velocity", "mass", "temperature", "value", "error", "converged"]
    np.testing.assert_array_equal(frame.value, frame.mass * frame.velocity)
    assert flux.to_pandas().shape == (6, 3)
    assert jax.tree.map(lambda a: a[0, 0], flux).to_pandas().value.tolist() == [0.1]
    with pytest.raises(ValueError, match=r"broadcasts to the result's shape \(2, 3\)"):
        flux.to_xarray(mass=mass.ravel())


def test_help_names_every_field_of_every_result():
    classes = [getattr(jw, name) for name in jw.__all__]
    results = [c for c in classes if isinstance(c, type) and issubclass(c, Result)]
    assert len(results) > 10
    for kind in *results, jw.Fit, jw.Optimum, jw.Rates:
        names = [field.name for field in dataclasses.fields(kind)]
        assert re.findall(r"^    (\w+): ", inspect.getdoc(kind), re.MULTILINE) == names


def test_one_version():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text("utf-8")
    assert f"\nversion: {jw.__version__}\n" in citation
    assert jw.__version__ == version("jaxwall")
