import json

import numpy as np
import pytest

import jaxwall as jw

PLASMA = "--mass", 100, "--temperature", 100, "--velocity", 0.1, "--higgs-vev", 100


def test_the_spread_and_the_plot(command, tmp_path):
    arguments = "transport", "singlet:strength=0.2,width=0.05", *PLASMA
    status, out, errors = command(*arguments, "--spread", "--json", "--plot", tmp_path / "mu.png")
    spread = {(row["rates"], row["moments"]): row["value"] for row in json.loads(out)["spread"]}
    assert (status, errors, len(spread)) == (0, "", 6)
    assert spread["updated", 6] == pytest.approx(-1.04163e-10, rel=1e-4, abs=0)
    assert spread["classic", 2] == pytest.approx(-2.30154e-10, rel=1e-4, abs=0)
    assert (tmp_path / "mu.png").stat().st_size > 10_000
    assert "do not settle" in command(*arguments, "--spread")[1]
    assert "factor of a few" in command(*arguments)[1]


def test_a_thin_wall_is_sent_to_flux(command):
    status, _, errors = command("transport", "singlet:strength=0.2,width=0.01", *PLASMA)
    assert status == 0
    assert "too thin" in errors
    assert "jaxwall flux" in errors


def test_bad_input(command):
    status, out, errors = command("transport", "kink:delta_theta=1", *PLASMA, "--moments", 4)
    assert (status, out) == (2, "")
    assert "2, 6, 10" in errors


def test_a_scan_with_gradients(tmp_path):
    scan = {
        "observable": "transport",
        "rates": "classic",
        "gradients": ["strength"],
        "wall": {"kind": "singlet", "strength": [0.1, 0.2], "width": 0.05},
        "inputs": {"mass": 100, "temperature": 100, "velocity": [0.1, 1.0]},
    }

    def direct(strength):
        wall = jw.Singlet(strength, width=0.05)
        return jw.transport(wall, 100.0, 100.0, 0.1, rates="classic").value

    found = jw.scan(scan, tmp_path / "run.zarr").sel(strength=0.2)
    np.testing.assert_allclose(found.value, [direct(0.2), np.nan], rtol=1e-8)
    slope = (direct(0.201) - direct(0.199)) / 0.002
    np.testing.assert_allclose(found.d_value_d_strength, [slope, np.nan], rtol=1e-4)
    with pytest.raises(ValueError, match="different scan"):
        jw.scan(scan | {"rates": {"yukawa": 1e-3}}, tmp_path / "run.zarr")
    with pytest.raises(ValueError, match="Did you mean 'yukawa'"):
        jw.scan(scan | {"rates": {"yukava": 1e-3}}, tmp_path / "other.zarr")


def test_a_scan_stores_width_times_temperature_and_counts_thin_walls(command, tmp_path):
    (file := tmp_path / "scan.toml").write_text(
        'observable = "transport"\n'
        'wall = { kind = "singlet", strength = 0.2, width = [0.01, 0.015, 0.05, -1] }\n'
        "inputs = { mass = 100, temperature = 100, velocity = 0.1 }"
    )
    _, out, errors = command("scan", file, "--out", tmp_path / "run.zarr", "--json")
    assert (json.loads(out)["thin_walls"], errors.count("too thin")) == (2, 1)
    with pytest.warns(UserWarning, match="2 of 4 points have a wall that is too thin"):
        found = jw.scan(file, tmp_path / "run.zarr")
    np.testing.assert_allclose(found.width_times_temperature, [1, 1.5, 5, np.nan])
    assert found.thin_walls == 2
