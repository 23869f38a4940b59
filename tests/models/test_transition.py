"""Against finite differences and SciPy. One batch, so that all share their programs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxwall as jw


@pytest.fixture(scope="module")
def models():
    return jw.named_model(
        "real-singlet",
        lambda_hs=np.array([0.9, 0.75, 1.2, 1.5, 0.3, 0.9, 0.9]),
        lambda_s=np.array([1, 1, 1, 0.9, 1, 0.1, -1]),
        mu2_s=np.array([12832, 12832, 14500, 12832, 12832, 12832, 12832]),
    )


@pytest.mark.parametrize("y", [-700, -399, -20.5, -1, 0, 0.5, 15.9, 16.1, 90])
def test_thermal_functions(y):
    turns = y + (np.pi * np.arange(9)) ** 2
    edges = [0, *np.sort(np.sqrt(-turns[turns < 0])), 80]
    for function, sign in (jw.j_b, 1), (jw.j_f, -1):

        def integrand(k, sign=sign):
            return sign * k**2 * np.log(abs(1 - sign * np.exp(-np.sqrt(k**2 + y + 0j))))

        parts = (
            quad(integrand, *edges[n : n + 2], epsabs=1e-11, epsrel=1e-11, full_output=1)[0]
            for n in range(len(edges) - 1)
        )
        assert function(float(y)) == pytest.approx(sum(parts), rel=1e-10, abs=1e-10)


def test_transitions_and_causes(models):
    found = jw.transition(models)
    assert list(found.cause) == [
        "",
        "",
        "",
        "never nucleates",
        "smooth",
        "not the lowest",
        "unbounded",
    ]
    assert_allclose(
        found.critical_temperature[:4], [105.76813, 105.26765, 96.287903, 103.60907], 1e-7
    )
    assert_allclose(found.nucleation_temperature[:4], [98.74212, 103.56005, 57.50562, np.nan], 1e-7)
    assert_allclose(found.beta[:3], [3529.2764, 23869.96, 96.439918], 1e-6)
    assert_allclose(found.alpha[:3], [0.0078188163, 0.0052346832, 0.13118444], 1e-6)
    assert_allclose(found.jouguet[:3], [0.63452, np.nan, 0.77514], 1e-5)
    assert_allclose(found.equilibrium_velocity[:3], [0.61261, 0.54447, np.nan], 1e-5)


def test_bounces(models):
    temperature = np.array([103, 104.41, 42, 57, 100, 100, 100])
    found = np.asarray(jw.bounce(models, temperature).action) / temperature
    assert_allclose(found[:4], [730.029983, 648.876387, 133.654217, 157.173378], 1e-7)


def test_fluid(models):
    found = jw.hydrodynamics(models, np.array([0.5, 0.6, 0.9, 0.5, 0.5, 0.5, 0.5]))
    assert list(found.kind[:4]) == ["deflagration", "hybrid", "detonation", ""]
    assert_allclose(found.v_plus[:3], [0.47085716, 0.52547451, 0.9], 1e-6)
    assert_allclose(found.t_minus[:3], [98.801966, 106.62712, 64.45963], 1e-6)


def test_baryons(models):
    with pytest.warns(UserWarning, match="faster than its equilibrium"):
        found = jw.baryogenesis(models, 0.6)
    assert found.value[0] == pytest.approx(-2.2410e-11, rel=1e-4, abs=0)
    assert found.converged[0]
    assert found.cause[3] == "never nucleates"
    assert np.isnan(found.value[3])


def test_scan_counts_causes():
    wall = {"kind": "real-singlet", "lambda_hs": [0.9, 0.3, 0.35]}
    found = jw.scan({"observable": "transition", "wall": wall})
    assert_allclose(found.nucleation_temperature, [98.74212, np.nan, np.nan], 1e-7)
    assert found.attrs["causes"] == '{"smooth": 2}'
