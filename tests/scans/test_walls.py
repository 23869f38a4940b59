"""Each point gets its own wall and inputs, wherever the walls come from."""

import base64
import json
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxwall as jw
from jaxwall.scans.observables import OBSERVABLES
from tests.scans.common import EXAMPLES, probe_function

pytestmark = pytest.mark.usefixtures("probe")

INPUTS = {"energy": [0.0, 0.02, 0.3], "mass": 2}


def scan(wall, out=None, inputs=INPUTS, **rest):
    return jw.scan({"observable": "probe", "wall": wall, "inputs": inputs, **rest}, out)


def rho(x):
    return (1 + np.tanh(x)) / 2


@st.composite
def kink_scans(draw):
    definition = {"wall": {"kind": "kink"}, "inputs": {}, "chunk": draw(st.integers(2, 30))}
    value, rows = st.sampled_from([0.5, 1.0, 1.5, 2.5]), draw(st.integers(1, 7))
    for name in draw(st.permutations(["delta_theta", "width", "energy", "mass"])):
        section = definition["inputs" if name in INPUTS else "wall"]
        match draw(st.sampled_from(["fixed", "axis", "column"])):
            case "fixed":
                section[name] = draw(value)
            case "axis":
                section[name] = draw(st.lists(value, min_size=1, max_size=3))
            case "column":
                column = draw(st.lists(value, min_size=rows, max_size=rows))
                definition.setdefault("points", {})[name] = column
    return definition


@given(kink_scans())
def test_any_mixture_of_values_axes_and_columns(definition):
    found = scan(**definition)
    for section in ("wall", "inputs", "points"):
        for name, values in definition.get(section, {}).items():
            assert name == "kind" or found[name].values.tolist() == values
    x = found.energy / found.width
    right = found.mass * rho(x) * np.sin(found.delta_theta * rho(-x))
    np.testing.assert_allclose(found.value, right.transpose(*found.value.dims), rtol=1e-10)


def test_a_chunk_is_one_call_with_each_wall_once(monkeypatch):
    calls = []

    def count(wall, **arguments):
        calls.append(wall.batch_shape())
        return probe_function(wall, **arguments)

    monkeypatch.setitem(OBSERVABLES, "probe", OBSERVABLES["probe"]._replace(function=count))
    inputs = {"energy": np.linspace(-0.1, 1, 1000), "mass": 1}
    assert scan({"kind": "kink", "delta_theta": [1, 2, 3]}, inputs=inputs).converged.any()
    assert calls == [(3, 1)]


def test_points_that_a_call_refuses_leave_the_rest_alone(monkeypatch):
    def choosy(wall, energy, **arguments):
        if np.any(energy / wall.width > 1):
            raise ValueError("too large")
        return probe_function(wall, energy, **arguments)

    wall = {"kind": "kink", "delta_theta": [1, 2], "width": [1, 0.1, 0.01]}
    right = scan(wall)
    monkeypatch.setitem(OBSERVABLES, "probe", OBSERVABLES["probe"]._replace(function=choosy))
    xr.testing.assert_allclose(scan(wall).value, right.value.where(right.energy < right.width))


class Slope(jw.Wall):
    """Its constructor takes no arrays."""

    width: jax.Array
    kind: ClassVar = "slope"
    steepness: ClassVar = [1.0]

    def __init__(self, width):
        self.width = jnp.asarray(float(width))

    def shape(self, x):
        return 1j * self.steepness[0] * x


@pytest.mark.parametrize("kind", ["slope", Slope(1.0)], ids=["name", "object"])
def test_a_kind_of_the_users_is_known_by_its_numbers(tmp_path, monkeypatch, kind):
    wall, out = {"kind": kind, "width": [1, 2]}, tmp_path / "run.zarr"
    found = scan(wall, out)
    np.testing.assert_allclose(found.value, (2 * found.energy / found.width).T)
    monkeypatch.setattr(Slope, "steepness", [1 + 1e-13])  # as on another device
    xr.testing.assert_identical(scan(wall, out), found)
    monkeypatch.setattr(Slope, "steepness", [1 + 1e-5])
    with pytest.raises(ValueError, match="different scan"):
        scan(wall, out)


def test_a_batch_is_refused():
    with pytest.raises(ValueError, match=r"one wall, and this is a batch of shape \(2,\)"):
        scan(jw.named_wall("real-singlet", temperature=np.array([100.0, 99.0])))


def test_a_wall_with_more_points_than_a_row():
    inputs = {"energy": {"linspace": [0, 1, 70_001]}, "mass": 1}
    found = scan({"kind": "kink", "delta_theta": [1, 2]}, inputs=inputs)
    right = np.sin(found.delta_theta * rho(-found.energy)) * rho(found.energy)
    np.testing.assert_allclose(found.value, right, rtol=1e-12)


def test_a_default_follows_the_parameter_that_it_copies():
    names = ["width", "singlet_width", "offset", "mass"]
    found = scan({"kind": "singlet", "strength": 0.5, "width": [0.5, 2]}, gradients=names)

    def right(width=found.width, singlet_width=None, offset=0, mass=2):
        own = width if singlet_width is None else singlet_width
        return rho(1 / width * found.energy) * rho((offset - found.energy) / own) * 0.5 * mass

    np.testing.assert_allclose(found.value, right())
    for name, at in zip(names, (found.width, found.width, 0, 2), strict=True):
        slope = right(**{name: at + 1e-20j}).imag / 1e-20
        np.testing.assert_allclose(found[f"d_value_d_{name}"], slope, atol=1e-14)


def test_a_file_is_recorded_and_its_options_can_be_swept(tmp_path):
    profile, out = tmp_path / "profile.txt", tmp_path / "run.zarr"
    profile.write_bytes((EXAMPLES / "wallgo_grid.txt").read_bytes())
    wall = {"file": profile, "cutoff": [0, 500, 1000]}
    found = scan(wall, out)
    assert found.attrs["wall_file_content"] == profile.read_text()
    assert found.value[0].isnull().all()
    for cutoff in (500, 1000):
        right = 2 * jw.read_wall(profile, cutoff=cutoff)(found.energy.values).imag
        np.testing.assert_allclose(found.value.sel(cutoff=cutoff), right, rtol=1e-10)

    moved = profile.rename(tmp_path / "moved.txt")
    xr.testing.assert_identical(scan(wall | {"file": moved}, out), found)
    profile.write_text(moved.read_text().replace("1.810899", "1.810898"))
    with pytest.raises(ValueError, match="the content of the file differs"):
        scan(wall, out)


def test_a_binary_file_is_recorded(tmp_path):
    np.save(profile := tmp_path / "profile.npy", np.loadtxt(EXAMPLES / "wallgo_grid.txt"))
    found = scan({"file": profile, "cutoff": 500, "columns": "z,h,s"})
    assert base64.b64decode(found.attrs["wall_file_base64"]) == profile.read_bytes()
    assert json.loads(found.attrs["definition"])["wall"]["cutoff"] == 500


def test_a_custom_wall_is_known_by_what_it_computes(tmp_path):
    def custom(factor, tilt=0.0):
        table = np.full(500, factor)
        return jw.Custom(
            lambda x, p: 1j * p["a"] * jnp.mean(table * x) + p["b"], {"a": 1, "b": tilt}
        )

    out = tmp_path / "run.zarr"
    found = scan({"kind": custom(3.0), "a": [1, 2]}, out)
    np.testing.assert_allclose(found.value, 6 * found.a * found.energy)
    xr.testing.assert_identical(scan({"kind": custom(3.0), "a": [1, 2]}, out), found)
    for other in (custom(4.0), custom(3.0, tilt=1.0)):
        with pytest.raises(ValueError, match="the content of the object differs"):
            scan({"kind": other, "a": [1, 2]}, out)


def test_a_wall_object_may_stand_for_the_section():
    wall = jw.Kink(0.7, width=0.2)
    np.testing.assert_allclose(scan(wall).value, 2 * wall(np.array(INPUTS["energy"])).imag)
