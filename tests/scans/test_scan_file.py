import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxwall as jw
from jaxwall.scans.axes import parse
from jaxwall.scans.scan_file import load
from tests.scans.common import EXAMPLES, SPIRAL

RATE = "rate = { linspace = [-2, 2, 7] }"
MASS = "mass = { logspace = [0.05, 1, 5] }"
WALL = f'kind = "spiral"\n{RATE}'
PROFILE = f"file = '{EXAMPLES / 'wallgo_grid.txt'}'"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("observable", "observible", "Did you mean 'observable'"),
        ('observable = "scatter"', "", 'Put observable = "scatter"'),
        ('"scatter"', '"scater"', "Did you mean 'scatter'"),
        ('"scatter"', "scatter", "not valid TOML"),
        ("[wall]", "[wal]", "Did you mean 'wall'"),
        ("[inputs]", "[input]", "Did you mean 'inputs'"),
        ("kind", "knd", "Did you mean 'kind'"),
        ("spiral", "spirl", "Did you mean 'spiral'"),
        ("rate", "rat", "Did you mean 'rate'"),
        ("energy", "enrgy", "Did you mean 'energy'"),
        ("logspace", "logspce", "Did you mean 'logspace'"),
        ("chunk = 100", "rtoll = 1", "Did you mean 'rtol'"),
        ("chunk = 100", "rtol = -1", "rtol must be finite and not negative"),
        ("chunk = 100", "rtol = [1, 2]", "rtol must be one number"),
        ("chunk = 100", "chunk = 0", "chunk must be"),
        ("chunk = 100", "version = 2\nnovelty = 1", "Upgrade jaxwall"),
        ("chunk = 100", "precision = 'float16'", "Unknown precision"),
        ("chunk = 100", "gradients = ['widht']", "Did you mean 'width'"),
        ("chunk = 100", "points = 3", "points must be"),
        (MASS, f"{MASS}\nrtol = 1e-3", "rtol is in [inputs], but belongs at the top"),
        (MASS, f"{MASS}\nwidth = 1", "belongs in [wall]"),
        (MASS, "", "mass has no value"),
        (RATE, "", "rate has no value"),
        (MASS, "mass = []", "The axis mass is empty"),
        (MASS, "mass = -1", "mass must be finite and not negative"),
        (MASS, "mass = [-1, -2]", "none of its values"),
        (MASS, "mass = [1, nan]", "mass must be finite"),
        (MASS, "mass = [1, true]", "mass must be a number"),
        (MASS, "mass = '1'", "without quotes"),
        (MASS, "mass = [[1], [2]]", "flat list"),
        (RATE, f"{RATE}\nwidth = 0", "width must be positive"),
        ("1, 5]", "1, 0]", "The axis mass is empty"),
        ("1, 5]", "1, 0.1]", "not the step"),
        ("1, 5]", "1, 1e30]", "no disk"),
        ("1, 5]", "1]", "[first, last, count]"),
        ("[0.05", "[-2", "not exponents"),
        (RATE, PROFILE, "both a kind and a file"),
        (WALL, PROFILE, "Give cutoff"),
        (WALL, f"{PROFILE}\ncutof = 1", "Did you mean 'cutoff'"),
        (WALL, f"{PROFILE}\ncutoff = 1000\nwidth = [1, 2]", "'width'"),
    ],
)
def test_a_faulty_scan_is_refused_before_any_work(tmp_path, old, new, cause):
    (file := tmp_path / "scan.toml").write_text(SPIRAL.replace(old, new))
    with pytest.raises(ValueError, match=rf"scan\.toml: .*{re.escape(cause)}"):
        jw.scan(file, tmp_path / "run.zarr")
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scan_file_from_windows(tmp_path, spiral_file, encoding):
    (file := tmp_path / "scan.toml").write_text(f"# µ\n{SPIRAL}", encoding, newline="\r\n")
    assert load(file).identity() == load(spiral_file).identity()


@pytest.mark.parametrize(
    ("name", "shape"), [("spiral", (21, 200)), ("flux", (24, 30)), ("models", (5,))]
)
def test_the_examples_are_understood(name, shape):
    assert load(EXAMPLES / f"{name}_scan.toml").shape == shape


def with_table(folder, text):
    (folder / "points.csv").write_text(text, "utf-8")
    (file := folder / "scan.toml").write_text(
        "observable = 'scatter'\npoints = 'points.csv'\nwall.kind = 'kink'\ninputs.mass = 1"
    )
    return load(file)


@pytest.mark.parametrize(
    "text",
    [
        "delta_theta,energy\n0.5,2\n1.5,3.25\n",
        ",delta_theta,energy\n0,0.5,2\n1,1.5,3.25\n",
        "\ufeffMy models\r\nDelta theta [rad];Energy (GeV)\r\n0,5;2\r\n\r\n1,5;3,25\r\n",
        "# energy delta_theta\n2 0.5\n3.25 1.5\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    columns = {name: c.tolist() for name, c in with_table(tmp_path, text).swept.items()}
    assert columns == {"delta_theta": [0.5, 1.5], "energy": [2, 3.25]}


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "needs a header"),
        ("delta_theta,enrgy", "Did you mean 'energy'"),
        ("energy,Energy", "two columns are named energy"),
        ("delta_theta,mass", "mass is a column of points, and is set here as well"),
        ("delta_theta [gon],energy", "cannot be converted"),
        ("delta_theta,energy [MeV]", "not in GeV"),
        ("width [1/GeV],energy [MeV]", "different units"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, header, cause):
    with pytest.raises(ValueError, match=cause):
        with_table(tmp_path, f"{header}\n0.5,2\n1.5,3\n")


@pytest.mark.parametrize("name", ["mass", "error", "../up", "=1+1"])
def test_a_parameter_cannot_take_a_dangerous_name(name):
    wall = jw.Custom(lambda x, _: x, {name: 1.0})
    with pytest.raises(ValueError, match="cannot use"):
        load({"observable": "scatter", "wall": wall, "inputs": {"energy": 2, "mass": 1}})


@given(st.floats(1e-9, 1e9), st.floats(1e-9, 1e9), st.integers(1, 50), st.sampled_from([1, -1]))
def test_ranges_are_those_of_numpy(first, last, count, sign):
    triple = [sign * first, sign * last, count]
    for spacing, function in (("linspace", np.linspace), ("logspace", np.geomspace)):
        axis, right = parse("x", {spacing: triple}), function(*triple)
        values = np.append(axis[: count // 2], axis[count // 2 :])
        np.testing.assert_allclose(values, right, rtol=1e-13)
        assert (values[0], values[-1]) == (right[0], right[-1])
