"""A table of models goes in as it is, and every row keeps its place."""

import csv
import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxwall as jw
from jaxwall.scans.scan_file import load

pytestmark = pytest.mark.usefixtures("probe")

NAN = np.nan
SCAN = """
observable = "probe"
points = "models.txt"
inputs = { energy = [0.0, 0.01], mass = 2 }
[wall]
kind = "kink"
"""
MODELS = (
    "\tbeta/H_0\teta(2)_0\tstatus\tstable\terror\tid\t=note\tLw_0\tT_0\tphase\n"
    "7\t1.50e2\t\tsuccess\tTrue\t3\t007\t=1+1\t2\t100\t-0.5\n"
    '3\t90\t1e-10\tno − wall\tFalse\t4\t008\t"two\nlines, ""quoted"""\tnan\t\t-0.5\n'
    "5\t-4\t2e-10\t#1\tTrue\t5\t009\t@me\t6\t150\t0.25\n"
)
COLUMNS = """
width = { column = "Lw_0", divide_by = "T_0" }
delta_theta = { column = "phase", scale = "pi" }
"""


def write(folder, table, wall=""):
    (folder / "models.txt").write_text(table, "utf-8")
    (folder / "scan.toml").write_text(SCAN + wall)
    return folder / "scan.toml"


def test_a_model_table_from_the_file_to_the_exports(command, tmp_path):
    file, out = write(tmp_path, MODELS, COLUMNS), tmp_path / "run.zarr"
    exports = [f"--export={tmp_path}/out.{kind}" for kind in ("csv", "nc")]
    status, summary, errors = command("scan", file, "--out", out, "--json", *exports)
    assert (status, json.loads(summary)["incomplete_rows"]) == (1, 1)
    assert "width = 'Lw_0' / 'T_0', delta_theta = 3.14159 × 'phase'; 11 carried" in errors
    assert "point 1, from the table's line 3: Lw_0 holds 'nan'" in errors

    found = xr.open_zarr(out)
    rho = (1 + np.tanh(np.array([0, 0.01]) / np.array([[0.02], [NAN], [0.04]]))) / 2
    right = 2 * rho * np.sin(np.pi * np.array([[-0.5], [-0.5], [0.25]]) * (1 - rho))
    np.testing.assert_allclose(found.value, right)
    with xr.open_dataset(tmp_path / "out.nc") as exported:
        for results in found, exported:
            assert results["index"].values.tolist() == [7, 3, 5]
            assert results["beta_H_0"].values.tolist() == [150, 90, -4]
            assert results["beta_H_0"].attrs["heading"] == "beta/H_0"
            np.testing.assert_array_equal(results["eta(2)_0"], [NAN, 1e-10, 2e-10])
            assert results.status.values.tolist() == ["success", "no − wall", "#1"]
            assert results.stable.values.tolist() == [True, False, True]
            assert results.error_table.values.tolist() == [3, 4, 5]
            assert results.id.values.tolist() == ["007", "008", "009"]

    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as text:
        rows = list(csv.DictReader(text))
    assert [row["beta/H_0"] for row in rows] == ["1.50e2", "1.50e2", "90", "90", "-4", "-4"]
    assert [row["'=note"] for row in rows[::2]] == ["'=1+1", 'two\nlines, "quoted"', "'@me"]
    np.testing.assert_allclose([float(row["value"]) for row in rows], right.ravel())

    assert json.loads(command("scan", file, "--out", out, "--json")[1])["resumed"] == 6
    write(tmp_path, MODELS.replace("success", "failure"), COLUMNS)
    assert "that it carries from the table differ" in command("scan", file, "--out", out)[2]


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("separator", [",", "\t", ";", " "])
@pytest.mark.parametrize(
    "row", ["|", "nan|nan", "failed|failed", "1|#N/A", "1", "1|2|3", "NA|2", "-|-"]
)
def test_a_failed_row_keeps_its_place(tmp_path, row, separator, place):
    rows = ["0.5|0.1", "1.5|0.2"]
    rows.insert(place, '""|""' if (row, separator) == ("|", " ") else row)
    text = "\n".join(["delta_theta|width", *rows, ""]).replace("|", separator)
    scan = load(write(tmp_path, text))
    if (row, place) == ("|", 2):  # A spreadsheet ends a table so.
        assert not scan.gaps
        assert scan.swept["width"].tolist() == [0.1, 0.2]
        return
    assert list(scan.gaps) == [place]
    assert np.isnan(scan.swept["delta_theta"] + scan.swept["width"])[place]
    assert np.delete(scan.swept["width"], place).tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    ("table", "right"),
    [
        ("delta_theta\n1\n\n3\n4\n", [1, NAN, 3, 4]),
        ('delta_theta\n""\n3\n', [NAN, 3]),
        ("delta_theta [pi],x\n-0.5,1\n", [-np.pi / 2]),
        ("delta_theta/pi x\n-0.5 1\n", [-np.pi / 2]),
        ("delta_theta (deg);x\n90;a\n", [np.pi / 2]),
        ("delta_theta,x\n[pi],[GeV]\n2,1\n", [2 * np.pi]),
        ("delta_theta,x\npi,\n2,1\n", [2 * np.pi]),
        ("# delta_theta x\n# [deg] [GeV]\n180 1\n", [np.pi]),
        ('"x" "delta_theta"\n"1" "a b" 0.5\n"2" "c" 1.5\n', [0.5, 1.5]),
        ("# delta_theta, x\n0.5 1 # first\n1.5 2\n", [0.5, 1.5]),
        ("A scan of delta_theta\nx,delta_theta\n1,2\nx,delta_theta\n3,4\n", [2, 4]),
        ('x,delta_theta\n5" disc,1\nb,2\n7" disc,3\n', [1, 2, 3]),
        ("delta_theta\n1\n2\ndelta_theta\n3\n", [1, 2, 3]),
        ("delta_theta\n1,5\n2,5\n", [1.5, 2.5]),
        ("id,delta_theta\nrun #3,1\nrun #4,2\n", [1, 2]),
        ("delta_theta,note\n1\n2,odd\n", [1, 2]),
        ('{{"delta_theta", "x"}, {1, 2}, {3, 4}}', [1, 3]),
    ],
)
def test_layouts_and_units(tmp_path, table, right):
    np.testing.assert_allclose(load(write(tmp_path, table)).swept["delta_theta"], right)


@pytest.mark.parametrize(
    ("table", "wall", "cause"),
    [
        ("delta_theta,widht\n1,2", "", "Did you mean 'width'"),
        ("delta_theta,width*T\n1,2", "", "Did you mean 'width'"),
        ("delta_theta,width [1/T]\n1,2", "", "not in GeV"),
        ("delta_theta,Lw_0\n1,2", 'width = { column = "Lw0" }', "Did you mean 'Lw_0'"),
        ("delta_theta,Lw\n1,2", 'width = { column = "Lw", scal = 2 }', "Did you mean 'scale'"),
        ("delta_theta,Lw [fm]\n1,2", 'width = { column = "Lw" }', "not in GeV"),
        ("delta_theta,width\n1,\n2,x", "", "no row has all the numbers"),
        ("delta_theta,width\n1.5,2,3\n2.5,3,4", "", "name"),
        ("# we list delta_theta and then width\n1,2\n,\n3,4", "", "keep its place"),
        ('{{"delta_theta", "x"}, {Null, Null}, {3, 4}}', "", "keep its place"),
        ("a,b\n1,2", "delta_theta = 1", "no column is named like"),
    ],
)
def test_refusals(tmp_path, table, wall, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        load(write(tmp_path, table, wall))


def test_a_near_miss_of_a_name_that_is_set_is_carried_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="only carried"):
        assert list(load(write(tmp_path, "delta_theta,widht\n1,2", "width = 1")).carried) == [
            "widht"
        ]


words = st.text(st.sampled_from("ab ,;\t\"'=é|\n"), max_size=6).map(lambda text: f"w{text}w")
angles = st.one_of(st.floats(-3, 3), st.just(NAN))


@given(st.lists(st.tuples(words, angles), max_size=5), st.sampled_from(",;\t"), st.booleans())
def test_whatever_pandas_writes(tmp_path_factory, rows, separator, index):
    frame = pd.DataFrame([("first", 0.5), *rows], columns=["note", "delta_theta"])
    text = frame.to_csv(sep=separator, index=index)
    scan = load(write(tmp_path_factory.mktemp("table"), text))
    np.testing.assert_array_equal(scan.swept["delta_theta"], frame.delta_theta)
    assert scan.carried["note"].cells == frame.note.tolist()


def transport_table(points, **inputs):
    wall = {"kind": "singlet", "strength": 0.3}
    return load({"observable": "transport", "points": points, "wall": wall, "inputs": inputs})


def test_every_input_is_in_the_check_of_units():
    table = {"width [1/TeV]": [50], "temperature [TeV]": [0.1], "mass [TeV]": [0.1]}
    with pytest.raises(ValueError, match="different units"):
        transport_table(table | {"higgs_vev [GeV]": [200]}, velocity=0.3)
    with pytest.raises(ValueError, match="not in GeV"):
        transport_table(table, velocity=0.3, higgs_vev=200)
    with pytest.warns(UserWarning, match="matching unit"):
        scan = transport_table(table | {"higgs_vev [TeV]": [0.2]}, velocity=0.3)
    assert scan.swept["higgs_vev"] == 0.2


def test_the_cure_for_a_column_in_units_of_the_temperature_works():
    table, rest = {"temperature": [90], "higgs_vev/T": [2]}, {"mass": 100, "velocity": 0.3}
    with pytest.raises(ValueError, match="Then write") as refusal:
        transport_table(table, **rest)
    cure = tomllib.loads(re.search(r"higgs_vev = \{.*\}", str(refusal.value))[0])
    assert transport_table(table, **rest, **cure).swept["higgs_vev"] == 180


@pytest.mark.parametrize("mark", ["# ", ""])
@pytest.mark.parametrize("second", ["width delta_theta", "delta_theta[deg] width"])
def test_tables_joined_under_different_headers_are_refused(tmp_path, mark, second):
    text = f"{mark}delta_theta width\n1 0.1\n{mark}{second}\n0.2 2\n"
    with pytest.raises(ValueError, match=r"line 3: the header .* differs"):
        load(write(tmp_path, text))


def test_a_row_of_totals_is_no_model(tmp_path):
    text = "name,delta_theta,width\na,1,0.1\nb,2,0.3\n{},3,0.4\n"
    scan = load(write(tmp_path, text.format("Total")))
    assert scan.gaps == {2: "line 4: 'Total' marks a row of totals"}
    np.testing.assert_array_equal(scan.swept["width"], [0.1, 0.3, NAN])
    with pytest.warns(UserWarning, match="line 4 is the sum"):
        load(write(tmp_path, text.format("")))


@pytest.mark.parametrize("drop", [True, False])
def test_each_level_of_an_index_is_a_column(drop):
    frame = pd.DataFrame({"run": [1, 2], "higgs_vev": [200, 210], "mass": 100})
    frame = frame.set_index(["run", "higgs_vev"], drop=drop)
    scan = transport_table(frame, temperature=100, velocity=0.3)
    assert (scan.swept["higgs_vev"].tolist(), list(scan.carried)) == ([200, 210], ["run"])


def test_a_data_frame():
    frame = pd.DataFrame({"delta_theta": [1.0, None], "kind": ["a", "b"]}, index=[7, 3])
    inputs = {"energy": 0, "mass": 2}
    found = jw.scan(
        {"observable": "probe", "wall": {"kind": "kink"}, "inputs": inputs, "points": frame}
    )
    np.testing.assert_allclose(found.value, [np.sin(0.5), NAN])
    assert (found["index"].values.tolist(), found.kind.values.tolist()) == ([7, 3], ["a", "b"])


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_bare_separators_are_no_rows_at_the_end_alone(tmp_path, separator, end):
    table = 'delta_theta,note\n1,a\n,\n2,b\n,\n\n"",""\n ,\n'
    scan = load(write(tmp_path, table.replace(",", separator).replace("\n", end)))
    np.testing.assert_array_equal(scan.swept["delta_theta"], [1, NAN, 2])
    assert (list(scan.gaps), scan.carried["note"].cells) == ([1], ["a", "", "b"])
