import io
import json
import sys

import pandas as pd
import pytest
import xarray as xr

from jaxwall import progress as display
from tests.scans.common import SPIRAL, contents, finish, start

MAP = SPIRAL.replace("{ linspace = [-2, 2, 7] }", "1.5").replace("11]", "30]")


def read_exactly(path):
    """By Python's own parser: that of pandas may round the last digit."""
    text, typed = pd.read_csv(path, dtype=str), pd.read_csv(path)
    return typed.assign(**{n: [*map(float, text[n])] for n in typed.select_dtypes(float)})


@pytest.fixture
def scan(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, *options):
        (tmp_path / "scan.toml").write_text(text)
        return command("scan", "scan.toml", "--out", "run.zarr", *options)

    return run


def test_a_run_its_summary_and_its_exports(scan, tmp_path):
    status, text, _ = scan(MAP)
    assert status == 0
    assert "energy 30 × mass 5" in text
    assert text.splitlines()[-1].split() == ["unconverged", "0"]

    status, text, _ = scan(MAP, "--json", "--export=a.csv", "--export=a.nc", "--plot=a.png")
    assert status == 0
    assert json.loads(text) == {
        "out": "run.zarr",
        "dimensions": {"energy": 30, "mass": 5},
        "points": 150,
        "resumed": 150,
        "unconverged": 0,
        "invalid": 0,
    }
    stored = xr.open_zarr("run.zarr")
    assert stored.attrs["scan_file_content"] == MAP
    with xr.open_dataset("a.nc") as exported:
        xr.testing.assert_identical(exported, stored)
        assert exported.converged.dtype == bool
    rows = stored.drop_vars("done").to_dataframe().reset_index()
    table = read_exactly("a.csv")
    pd.testing.assert_frame_equal(table, rows, check_like=True, check_exact=True)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.iterdir())) == 5


def test_a_table_beside_an_axis_is_exported(scan, tmp_path):
    (tmp_path / "models.csv").write_text("rate,mass\n1,0.1\n-1,0.2\n")
    text = """
    observable = "scatter"
    points = "models.csv"
    wall.kind = "spiral"
    inputs.energy.linspace = [0.5, 1, 40]
    """
    assert scan(text, "--export=a.csv", "--export=a.nc", "--plot=a.svg")[0] == 0
    stored = xr.open_zarr("run.zarr")
    with xr.open_dataset("a.nc") as exported:
        xr.testing.assert_identical(exported, stored)
    table = read_exactly("a.csv")
    assert table.mass.tolist() == [0.1] * 40 + [0.2] * 40
    assert table.delta_r.tolist() == stored.delta_r.values.ravel().tolist()

    status, _, errors = scan(text, "--export=models.csv")
    assert status == 2
    assert "is an input of this scan" in errors


@pytest.mark.parametrize("kind", ["nc", "csv"])
def test_an_export_that_cannot_be_written_leaves_the_store(scan, tmp_path, kind):
    scan(MAP)
    before = contents(tmp_path / "run.zarr")
    small_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (15000, 15000))"
    arguments = "scan.toml", "--out", "run.zarr", "--export", f"a.{kind}"
    ((status, _, errors),) = finish(start(*arguments, before=small_disk))
    assert (status, "Traceback" in errors) == (2, False), errors
    assert f"Cannot write a.{kind}" in errors
    assert contents(tmp_path / "run.zarr") == before
    assert len(list(tmp_path.iterdir())) == 2


def test_failures_are_counted_and_the_first_is_explained(scan):
    text = MAP.replace("{ logspace = [0.05, 1, 5] }", "[0.1, 0.2, -3]")
    status, summary, errors = scan(f"rtol = 1e-30\natol = 0\n{text}", "--json")
    assert status == 1
    assert (json.loads(summary)["unconverged"], json.loads(summary)["invalid"]) == (90, 30)
    assert "60 of 90 points did not reach the tolerance" in errors
    assert "energy = 0.5, mass = -3: mass must be finite and not negative" in errors


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--plot=a.png", "this scan has 3: rate, energy, mass"),
        ("--export=a.xlsx", "end its name in .csv"),
        ("--export=nowhere/a.csv", "a folder that exists"),
        ("--export=run.zarr/a.csv", "within the store"),
        ("--processes=2", "Give all of"),
        ("--scheduler=none.json", "must be an address"),
        ("--scheduler=none.json --distributed", "Give it alone"),
        ("--coordinator=127.0.0.1 --processes=2 --process-id=0", "HOST:PORT"),
        ("--coordinator=127.0.0.1:1 --processes=2 --process-id=2", "below --processes"),
    ],
)
def test_bad_options_are_refused_before_any_work(scan, tmp_path, options, cause):
    status, text, errors = scan(SPIRAL, *options.split())
    assert (status, text) == (2, "")
    assert cause in errors
    assert not (tmp_path / "run.zarr").exists()


def test_a_log_gets_few_lines_with_a_rate_that_leaves_out_compilation(capsys, monkeypatch):
    clock = [0]
    monkeypatch.setattr(display, "monotonic", lambda: clock[0])
    with display.progress("scan", 100_000, "points") as advance:
        for clock[0] in range(30, 1030):
            advance(100)
    text, errors = capsys.readouterr()
    assert text == ""
    assert 5 < len(errors.splitlines()) < 30
    assert errors.splitlines()[0] == "scan: 100 of 100,000 points"
    assert errors.splitlines()[1] == "scan: 1,100 of 100,000 points, 100/s, 0:16:29 left"


def test_a_terminal_gets_a_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    clock = [0]
    monkeypatch.setattr(display, "monotonic", lambda: clock[0])
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    with display.progress("[scan]", 10, "points") as advance:
        advance(4)
        clock[0] += 1
        advance(1)
    assert all(part in terminal.getvalue() for part in ("[scan]", "━", "5 of 10 points", "left"))
