"""Mass on both sides and mass matrices from files and potentials; their scans and commands."""

import json

import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import jaxwall as jw
from tests.scattering.channels import exact
from tests.scattering.channels.walls import CHARGINOS, charginos

Z = np.linspace(-14, 14, 141)
SPELLING = "charginos:width=0.005," + ",".join(f"{n}={value}" for n, value in CHARGINOS.items())


def double_well(fields, params):
    """Its wall is tanh z."""
    return (fields[0] ** 2 - 1) ** 2 / 2


def domain_wall(mass, params=None):
    return jw.PotentialWall(double_well, params, symmetric=[-0.9], broken=[0.9], mass=mass)


def test_a_file_with_mass_on_both_sides_faces_as_it_is_written(tmp_path, command):
    m = 100 + (-40 - 100) * (1 + np.tanh(Z)) / 2
    np.savetxt(path := tmp_path / "wall.txt", np.c_[Z, m, 0 * m], header="z re im")
    wall = jw.read_wall(path)
    np.testing.assert_allclose(wall(np.array([-30, 0, 30])).ravel(), [1, 0.3, -0.4], atol=1e-9)
    status, out, _ = command("wall", path, "--json", "--plot", tmp_path / "wall.png")
    assert status == 0
    np.testing.assert_allclose(json.loads(out)["masses"], [[1], [0.4]], atol=1e-9)
    status, _, errors = command("scatter", path, "--energy", 2, "--mass", 1)
    assert status == 2
    assert "s_matrix, pressure and flux" in errors


def test_a_potential_with_mass_on_both_sides():
    wall = domain_wall(lambda fields, _: 0.3 + 0.7 * fields[0])
    np.testing.assert_allclose(
        wall.broken_mass * wall(Z).ravel(), 0.3 + 0.7 * np.tanh(Z), atol=1e-7
    )
    with pytest.raises(ValueError, match=r"massive on both sides.*s_matrix"):
        jw.scatter(wall, 2.0, 1.0)


def test_a_potential_with_a_mass_matrix_matches_the_closed_form():
    params = {"yukawa": np.diag([0.7, 0.2j])}
    wall = domain_wall(lambda fields, p: 0.3 * jnp.eye(2) + p["yukawa"] * fields[0], params)
    found = jw.s_matrix(wall, 1.1, atol=1e-7)
    assert found.converged
    expected = [exact.reflection(1.1, 0.3 - y, 0.3 + y) for y in (0.2j, 0.7)]
    assert abs(np.diag(found.probability[0])[:2] - expected).max() <= found.error


def test_a_scan_exports_every_probability(tmp_path, command):
    wall = "\n".join(f"{name} = {value}" for name, value in CHARGINOS.items())
    text = f'[wall]\nkind = "charginos"\nwidth = 0.005\n{wall}\n[inputs]\nenergy = [240, 300]\n'
    (file := tmp_path / "scan.toml").write_text(f'observable = "s_matrix"\n{text}')
    run = "scan", file, "--out", tmp_path / "run.zarr", "--export", tmp_path / "run.csv"
    assert command(*run)[0] == 0
    table = pandas.read_csv(tmp_path / "run.csv")
    np.testing.assert_allclose(table["probability_1_1_0"], [0.3083857748, 0.0051964559], atol=1e-9)
    file.write_text(f'observable = "scatter"\n{text}')
    assert "s_matrix, pressure and flux" in command(*run)[2]


def test_the_command_prints_and_draws(tmp_path, command):
    plot = tmp_path / "s.png"
    status, out, _ = command("s-matrix", SPELLING, "--energy", "240,300", "--plot", plot)
    assert status == 0
    assert "0.30838577" in out
    assert plot.stat().st_size
    energy = np.array([300.0, 240.0])
    ax = jw.plot_probabilities(energy, jw.s_matrix(charginos(), energy), sector=1)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [0.3083857748, 0.0051964559], atol=1e-9)
