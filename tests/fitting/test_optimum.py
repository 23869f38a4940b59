import jax.numpy as jnp
import pytest
from scipy.optimize import minimize_scalar

import jaxwall as jw
from tests import exact


def delta_r(wall):
    return jw.scatter(wall, 1.2, 1.0).delta_r


def test_the_largest_asymmetry():
    right = minimize_scalar(lambda w: float(exact.spiral_delta_r(1.2, 1, 0.5, w)), bounds=(0.1, 4))
    found = jw.optimise(jw.Spiral(0.5), lambda wall: -delta_r(wall), "width", maximise=True)
    assert found.converged
    assert found.wall.width == pytest.approx(right.x, rel=1e-4)
    assert found.value == pytest.approx(-right.fun, rel=1e-8)


def test_an_optimum_on_a_bound():
    found = jw.optimise(jw.Spiral(0.2), delta_r, ["rate"], {"rate": (0, 0.5)})
    assert found.converged
    assert 0.5 - 1e-5 < found.wall.rate <= 0.5


def test_the_phase_that_gives_the_observed_asymmetry():
    def baryons(wall):
        return jw.baryon_asymmetry(jw.flux(wall, 100.0, 100.0, 0.1))

    def miss(wall):
        return (baryons(wall) - 8.7e-11) ** 2

    found = jw.optimise(jw.Kink(-1.0, 0.01), miss, "delta_theta")
    assert found.converged
    assert baryons(found.wall) == pytest.approx(8.7e-11, rel=1e-5, abs=0)


def test_no_optimum_is_not_converged():
    found = jw.optimise(jw.Kink(1.0), lambda wall: wall.delta_theta, "delta_theta", max_steps=20)
    assert not found.converged


def test_the_objective_must_be_one_number():
    with pytest.raises(ValueError, match="one real number"):
        jw.optimise(jw.Kink(1.0), lambda wall: jnp.ones(2), "width")


def test_a_limit_is_no_optimum():
    found = jw.optimise(jw.Kink(1.0), lambda wall: 1 + wall.width**2, "width")
    assert not found.converged
    assert "ran off to width" in found.message
    far = jw.optimise(jw.Kink(1.0), lambda wall: 1 + jnp.log(100 * wall.width) ** 2, "width")
    assert far.converged
    assert str(far).startswith(
        "Optimum of Kink, value = 1. The search converged.\n  delta_theta = 1\n"
    )
    assert far.wall.width == pytest.approx(0.01, rel=1e-4)


def test_text_is_no_flag():
    with pytest.raises(ValueError, match="maximise must be True or False, got 'no'"):
        jw.optimise(jw.Kink(1.0), lambda wall: wall.delta_theta**2, "delta_theta", maximise="no")
