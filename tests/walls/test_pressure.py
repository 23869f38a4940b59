import numpy as np
from scipy.integrate import quad

import jaxwall as jw


def test_pressure_matches_an_independent_solver_and_the_free_gas():
    def gas(mass):
        return quad(lambda p: p * p * np.log1p(np.exp(-2 * np.hypot(p, mass))), 0, 40)[0] / np.pi**2

    found = jw.pressure(jw.named_wall("domain", ratio=0.4, delta_theta=-1), 1.0, 0.5, 0.3)
    assert found.converged
    np.testing.assert_allclose(found.value, 1.12130e-2, rtol=5e-6)  # SciPy's DOP853, to 6 digits
    np.testing.assert_allclose(found.value - found.friction, gas(0.4) - gas(1), rtol=1e-6)
