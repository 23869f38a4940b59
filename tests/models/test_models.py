import json

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import jaxwall as jw
from jaxwall.models import two_doublets
from tests.bvp import by_scipy, singlet_by_scipy, singlet_models

SPELLING = "real-singlet:temperature=100"


def singlet(**values):
    return jw.named_wall("real-singlet", **{"temperature": 100.0} | values)


def baryons(wall):
    return jw.transport(wall, wall.broken_mass, wall.params["temperature"], 0.3, rtol=1e-6).value


def test_the_singlet_has_the_reference_figures():
    wall = singlet()
    np.testing.assert_allclose(wall.vacua, [[0, 93.978721], [164.999413, 0]], atol=1e-6)
    assert (wall.friction, wall.tension) == pytest.approx((14.8546558, 296359.868), rel=1e-8)
    assert jw.scatter(wall, 25.0, 20.0).delta_r == pytest.approx(0.03963385, abs=1e-8)
    assert baryons(wall) == pytest.approx(-1.03936e-10, abs=1e-15)


def test_random_singlets_against_scipy():
    for model in singlet_models(8):
        wall = singlet(**model)
        assert (wall.friction, wall.tension) == pytest.approx(singlet_by_scipy(model)[1:], rel=1e-7)


def test_the_gradient_reaches_from_the_baryons_to_a_coupling():
    def of(portal):
        return baryons(singlet(lambda_hs=portal))

    difference = float(of(0.9002) - of(0.8998)) / 4e-4
    assert jax.grad(of)(0.9) == pytest.approx(difference, rel=1e-4, abs=0)


def test_a_batch_takes_its_own_masses_and_flags_the_model_without_a_wall():
    walls = jw.named_wall("real-singlet", temperature=np.array([100.0, 300.0]))
    with pytest.warns(UserWarning, match="1 of 2 results are NaN"):
        found = jw.transport(walls, walls.broken_mass, 100.0, 0.3)
    np.testing.assert_allclose(found.value, [-1.03936e-10, np.nan], rtol=1e-4)


def test_two_doublets_carry_no_z_current():
    wall = jw.named_wall("two-doublets", temperature=96.0)
    width, vev = float(wall.width), np.linalg.norm(wall.vacua[1])
    shared = 7000 + (0.087 + 0.25 + 0.065) * 96**2
    mixing, m2 = 12000 * np.exp(0.3j), (shared, shared + 0.49 * 96**2)

    def gradient(fields):
        one, two = vev * (fields[::2] + 1j * fields[1::2]) / 2**0.5
        cubic = 3 * 0.08 * 96 * vev * np.linalg.norm(fields, axis=0)
        forces = [
            a * (m - cubic + 0.26 * abs(a) ** 2 + abs(b) ** 2) - mix * b - 0.74 * a.conj() * b**2
            for a, b, m, mix in ((one, two, m2[0], mixing), (two, one, m2[1], mixing.conj()))
        ]
        return np.array([p for f in forces for p in (f.real, f.imag)]) * 2**0.5 * width**2 / vev

    x = np.linspace(-14, 14, 141)
    end = np.asarray(wall.vacua[1])[:, None] / vev
    assert np.abs(gradient(end)).max() < 1e-9
    expected = by_scipy(gradient, x, end * expit(2 * x), 0.1)
    assert wall.tension == pytest.approx(expected.tension * vev**2 / width, rel=1e-7)
    turn = np.diff(np.angle(np.array([1, 1j]) @ expected.fields([-3.0, 12.0])[2:]))
    assert abs(turn) > 0.03
    assert np.diff(np.angle(wall(width * np.array([-3, 12])))) == pytest.approx(turn, rel=1e-2)
    before, after = (np.asarray(wall.fields(width * (x + h))) / vev for h in (-1e-3, 1e-3))
    currents = (before[:, ::2] * after[:, 1::2] - before[:, 1::2] * after[:, ::2]) / 2e-3
    assert np.abs(currents.sum(axis=1)).max() < 1e-5 * np.abs(currents).max()


def test_two_doublets_without_a_phase_are_real_and_linear_in_a_tiny_one():
    zero, tiny, small = (
        jw.named_wall("two-doublets", temperature=93.0, phase=phase) for phase in (0, 1e-12, 1e-5)
    )
    assert not np.asarray(zero.prepared().series)[..., 1].any()
    assert zero.prepared().error[1] == 0
    z = np.append(np.linspace(-8, 8, 65) * float(zero.width), np.inf)
    m, expected = (np.asarray(wall(z)) for wall in (tiny, small))
    odd, expected = (m / m[-1]).imag, 1e-7 * (expected / expected[-1]).imag
    assert abs(odd - expected).max() < tiny.prepared().error[1] < 1e-5 * abs(expected).max()


def test_two_doublets_in_single_precision():
    expected = float(jw.named_wall("two-doublets", temperature=93.0).friction)
    with jax.enable_x64(False):
        found = jw.named_wall("two-doublets", temperature=93.0).friction
    assert (found.dtype, float(found)) == (np.float32, pytest.approx(expected, rel=1e-5))


def test_the_two_doublets_defaults_are_what_the_docstring_says():
    couplings = jw.named_wall("two-doublets", temperature=93.0).params | {"temperature": 0.0}
    height = jax.jit(lambda fields: two_doublets.potential(fields, couplings))
    vacuum = minimize(height, [130.0, 10.0, 130.0, 0.0], method="Powell", tol=1e-12).x
    squares = np.linalg.eigvalsh(jax.jit(jax.hessian(height))(vacuum))
    assert (np.linalg.norm(vacuum), squares[1] ** 0.5) == pytest.approx((188, 97), abs=0.5)


def test_commands(command, tmp_path):
    jw.save_wall(singlet(), tmp_path / "wall.json")
    status, out, _ = command("wall", tmp_path / "wall.json")
    assert status == 0
    assert all(text in out for text in ("14.854656", "164.99941, 0", "wall error"))
    found = json.loads(command("transport", SPELLING, "--velocity", 0.3, "--json")[1])
    assert found["value"] == pytest.approx(-1.03936e-10, abs=2e-14)
    assert 0 < found["error"] < 2e-14
    assert "(table)" not in command("transport", SPELLING, "--velocity", 0.3)[1]
    status, _, errors = command("transport", SPELLING, "--velocity", 0.3, "--temperature", 90)
    assert (status, "Leave it out" in errors) == (2, True)
    status, _, errors = command("wall", "real-singlet:temperature=112")
    assert (status, "lies higher" in errors) == (2, True)


def test_a_scan_counts_its_faults_by_cause(command, tmp_path):
    (tmp_path / "scan.toml").write_text(
        'observable = "transport"\n[wall]\nkind = "real-singlet"\n'
        "temperature = [100, 112, 113, -1]\nlambda_hs = [0.9, 0.3]\n[inputs]\nvelocity = 0.3\n"
    )
    _, out, _ = command("scan", tmp_path / "scan.toml", "--out", tmp_path / "run.zarr", "--json")
    causes = json.loads(out)["causes"]
    assert (causes["broken phase higher"], causes["bad input"]) == (2, 2)
    results = jw.scan(tmp_path / "scan.toml", tmp_path / "run.zarr")
    assert json.loads(results.attrs["causes"]) == causes
    assert sum(causes.values()) == 7 == np.isnan(results.value).sum()
    assert results.value[0, 0] == pytest.approx(-1.03936e-10, abs=2e-14)
