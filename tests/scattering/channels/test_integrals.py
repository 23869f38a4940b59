import numpy as np
import pytest

import jaxwall as jw
from tests.scattering.channels import exact
from tests.scattering.channels.walls import CHARGINOS, charginos

pytestmark = pytest.mark.optimised


def test_pressure_matches_an_independent_solver_and_the_free_gas():
    found = jw.pressure(charginos(), 1.0, 100.0, 0.1)
    assert found.converged
    assert found.value == pytest.approx(199342, abs=0.5)  # SciPy's DOP853, to 6 digits
    masses = np.linalg.svd(charginos()(np.array([-1.0, 1.0])), compute_uv=False)
    at_rest = sum(exact.free_gas(a, 100) - exact.free_gas(b, 100) for a, b in masses.T)
    assert found.value - found.friction == pytest.approx(at_rest, rel=1e-6)


def test_the_pressure_on_a_fast_wall_is_that_of_bodeker_and_moore():
    found = jw.pressure(charginos(), 1e-4, 1000.0, 1 - 1e-10)
    assert found.converged
    assert found.value == pytest.approx(2 * (1e-4 * CHARGINOS["w_mass"] * 1000) ** 2 / 12, rel=1e-6)


def test_the_flux_by_flavour_matches_an_independent_solver():
    found = jw.flux(charginos(), 1.0, 100.0, 0.1)
    assert found.converged
    np.testing.assert_allclose(found.by_flavour, [4.59395e-5, -5.05235e-5], rtol=1e-5)
    assert found.value == pytest.approx(float(found.by_flavour.sum()), rel=1e-12)
    assert found.to_pandas()["by_flavour_1"][0] == found.by_flavour[1]
