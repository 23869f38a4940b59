"""Scans over many profile files."""

import csv

import jax
import numpy as np
import pytest
import xarray

import jaxwall as jw
from tests import exact

RATES = {"a.txt": (0.5, 801), "b, 2.txt": (-2.0, 640), "d.txt": (1.0, 1000)}
SCAN = 'observable = "scatter"\n{}\n[wall]\nfile = {}\n[inputs]\nenergy = 1.2\nmass = 1.0\n'


def write(path, rate, rows):
    z = np.linspace(-12, 12, rows)
    m = ((1 + np.tanh(z)) / 2) ** (1 + 1j * rate)
    np.savetxt(path, np.c_[z, m.real, m.imag], header="z re im")


def right(*names):
    return [
        float(exact.spiral_delta_r(1.2, 1, RATES[n][0])) if n in RATES else np.nan for n in names
    ]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "walls").mkdir()
    for name, wall in RATES.items():
        write(tmp_path / "walls" / name, *wall)
    (tmp_path / "walls/c.txt").write_text("the bounce was not found\n")
    return tmp_path


def test_a_pattern(folder, command):
    (folder / "scan.toml").write_text(SCAN.format("", '"walls/*.txt"'))
    run = "scan", folder / "scan.toml", "--out", folder / "run.zarr"
    outputs = (
        "--export",
        folder / "run.csv",
        "--export",
        folder / "run.nc",
        "--plot",
        folder / "a.png",
    )
    status, _, errors = command(*run, *outputs)
    assert status == 1
    assert errors.count("walls/c.txt gives no wall") == 1
    names = ["a.txt", "b, 2.txt", "c.txt", "d.txt"]
    for results in xarray.open_zarr(folder / "run.zarr"), xarray.load_dataset(folder / "run.nc"):
        assert results.file.values.tolist() == [f"walls/{name}" for name in names]
        np.testing.assert_allclose(results.delta_r, right(*names), atol=1e-6)
    with (folder / "run.csv").open() as file:
        assert [row["file"] for row in csv.DictReader(file)] == [f"walls/{name}" for name in names]

    assert "resumed" in command(*run)[1]
    write(folder / "walls/d.txt", 1.1, 1000)
    status, _, errors = command(*run)
    assert status == 2
    assert "walls/d.txt has changed" in errors


@pytest.mark.filterwarnings("ignore:.*gives no wall")
def test_a_column_and_other_lengths_without_compiling(folder):
    rows = "walls/d.txt,x\n,y\nwalls/none.txt,z\nwalls/a.txt,w\n"
    (folder / "models.csv").write_text(f"profile,label\n{rows}")
    (folder / "scan.toml").write_text(
        SCAN.format('points = "models.csv"', '{ column = "profile" }')
    )
    results = jw.scan(folder / "scan.toml")
    assert results.file.values.tolist() == ["walls/d.txt", "", "walls/none.txt", "walls/a.txt"]
    np.testing.assert_allclose(results.delta_r, right("d.txt", "", "", "a.txt"), atol=1e-6)

    compiled = []

    def listen(event, *_, **__):
        compiled.append(event.endswith("jaxpr_to_mlir_module_duration"))

    write(folder / "walls/a.txt", 0.5, 777)
    jax.monitoring.register_event_duration_secs_listener(listen)
    again = jw.scan(folder / "scan.toml")
    jax.monitoring.unregister_event_duration_listener(listen)
    np.testing.assert_allclose(again.delta_r, results.delta_r, atol=1e-6)
    assert not any(compiled)


@pytest.mark.filterwarnings("ignore:.*gives no wall")
@pytest.mark.parametrize(
    ("file", "message"),
    [('"wall/*.txt"', "No file matches"), ('"walls/c*"', "None of the files"), ("[1]", "paths")],
)
def test_nothing_to_scan(folder, file, message):
    (folder / "scan.toml").write_text(SCAN.format("", file))
    with pytest.raises(ValueError, match=message):
        jw.scan(folder / "scan.toml")
