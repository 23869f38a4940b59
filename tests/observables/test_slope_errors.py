"""`derivatives`, against the Spiral's closed form, and what is said of noise."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxwall as jw
from tests import exact


def assert_covers(found, name, right, digits=5):
    slope, error = found.gradient[name], found.gradient_error[name]
    assert (abs(slope - right) <= error).all()
    assert (error < 10.0**-digits * abs(right)).all()


@pytest.mark.parametrize("seed", range(4))
def test_no_slope_of_the_map_lies_outside_its_bar(seed):
    rate, epsilon, xi = exact.spiral_sample(seed, 64, np.float64)
    found = jw.derivatives(jw.scatter, jw.Spiral(rate), energy=epsilon, mass=xi)
    right = exact.spiral_slopes(rate, epsilon, xi)[0]
    for name, own in zip(("rate", "energy", "mass"), right.T, strict=True):
        assert (abs(found.gradient[name] - own) <= found.gradient_error[name]).all()
    is_large = abs(right[:, 0]) > 1e-3
    assert (found.gradient_error["rate"] < 1e-5 * abs(right[:, 0]))[is_large].all()


def test_the_slope_by_a_phase_near_0_is_covered():
    epsilon, xi = np.linspace(4.9, 5.2, 64), np.full(64, 0.048)
    found = jw.derivatives(jw.scatter, jw.Spiral(-2.2e-8), energy=epsilon, mass=xi)
    assert_covers(found, "rate", exact.spiral_slopes(-2.2e-8, epsilon, xi)[0][:, 0], digits=2)


def test_a_slope_that_is_noise_says_so():
    found = jw.derivatives("scatter", jw.Spiral(0.5), energy=12.31, mass=12.3)
    right = exact.spiral_slopes(0.5, [12.31], np.array([12.3]))[0][0, 0]
    assert abs(found.gradient["rate"] - right) < found.gradient_error["rate"] > abs(right)
    assert "digits" in repr(found)
    assert "digits" in repr(jw.scatter(jw.Spiral(0.5), 12.31, 12.3))
    assert "digits" not in repr(jw.scatter(jw.Spiral(0.5), 1.2, 1.0))


def test_each_point_gets_the_gradient_in_any_layout():
    rates, energy = np.array([[0.5], [1.0]]), np.array([1.2, 1.5, 2.0])

    def slopes(rate, energy):
        found = jw.derivatives(jw.scatter, jw.Spiral(rate), energy=energy, mass=1.0)
        return found.gradient["rate"], found.gradient["energy"], found.gradient_error["rate"]

    right = np.array([exact.spiral_slopes(r, energy, np.ones(3))[0] for r in rates[:, 0]])
    every = np.broadcast_arrays(rates, energy)
    for found in slopes(rates, energy), slopes(*every), jax.vmap(jax.vmap(slopes))(*every):
        assert_allclose(found[:2], np.moveaxis(right, -1, 0)[:2], 1e-7)
    assert jax.jit(slopes).lower(rates, energy).out_info[2].shape == (2, 3)


def test_a_parameter_that_is_an_array_keeps_its_axes():
    wall = jw.FreeForm(phase=np.linspace(-1, 0, 8))
    found = jw.derivatives(jw.scatter, wall, energy=np.array([1.2, 1.5]), mass=1.0)
    expected = jax.grad(lambda wall: jw.scatter(wall, 1.5, 1.0).delta_r)(wall).phase
    assert (abs(found.gradient["phase"][1] - expected) <= found.gradient_error["phase"][1]).all()
    assert {"d_phase_7", "d_phase_7_error"} <= set(found.to_pandas())


def test_the_flux():
    def right(rate):
        return exact.spiral_flux(rate, 0.01, 100, 100, 0.1)

    found = jw.derivatives(
        jw.flux, jw.Spiral(0.5, 0.01), mass=100.0, temperature=100.0, velocity=0.1
    )
    with mpmath.workdps(30):
        slope = (right(mpmath.mpf("0.5") + 1e-8) - right(mpmath.mpf("0.5") - 1e-8)) / 2e-8
    assert_covers(found, "rate", float(slope), digits=4)


def test_transport_where_the_value_vanishes():
    """n_B/s is linear in a small strength."""
    plasma = {"mass": 100.0, "temperature": 100.0, "velocity": 0.1}
    found = jw.derivatives(jw.transport, jw.Singlet(0.0, width=0.05), **plasma)
    small = jw.transport(jw.Singlet(1e-4, width=0.05), **plasma, rtol=1e-7)
    assert_covers(found, "strength", small.value / 1e-4, digits=3)


def test_the_pressure_at_rest_is_that_of_the_free_gas():
    """Its slope by the mass is (2m/π²) ∫ dp p² n/E, whatever the wall."""
    found = jw.derivatives(jw.pressure, jw.Kink(-1.0), mass=1.0, temperature=1.0, velocity=0.0)
    right = mpmath.quad(
        lambda p: p**2 / mpmath.hypot(p, 1) / (mpmath.exp(mpmath.hypot(p, 1)) + 1), [0, 5, 60]
    )
    assert_covers(found, "mass", float(2 * right / np.pi**2), digits=3)
    assert abs(found.gradient["width"]) <= found.gradient_error["width"]


def test_the_flux_of_a_heavy_fermion_is_not_cried_down():
    xi = np.array([5.3, 6.0, 6.6, 7.3])
    found = jw.flux(jw.Spiral(0.5, xi / 100), 100.0, 100.0, 0.1)
    with mpmath.workdps(40):
        right = np.array([float(exact.spiral_flux(0.5, x / 100, 100, 100, 0.1)) for x in xi])
    assert found.converged[0]
    assert (abs(found.value - right) < found.error).all()
    assert (found.error < np.array([1e-6, 2e-6, 3e-5, 1e-4]) * abs(right)).all()


def test_scans_store_the_error():
    wall, inputs = {"kind": "spiral", "rate": [0.5, 1.0]}, {"energy": 1.2, "mass": 1.0}
    found = jw.scan(
        {"observable": "scatter", "gradients": ["rate"], "wall": wall, "inputs": inputs}
    )
    miss = abs(found.d_delta_r_d_rate[0] - exact.spiral_slopes(0.5, [1.2], np.ones(1))[0][0, 0])
    assert miss < found.d_delta_r_d_rate_error[0] < 1e-7


def test_searches_that_follow_noise_say_so():
    def size(wall):
        return jnp.abs(jw.scatter(wall, 20.01, 20.0).delta_r)

    found = jw.optimise(
        jw.Spiral(0.5), size, "rate", {"rate": (0.1, 1)}, maximise=True, max_steps=5
    )
    assert (found.converged, "noise" in found.message) == (False, True)
    found = jw.fit(
        jw.Spiral(0.5), np.linspace(20.01, 20.1, 8), 20.0, 1e-27, free="rate", max_steps=5
    )
    assert (found.converged, "noise" in found.message) == (False, True)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((jw.s_matrix, jw.Kink(1.0)), ValueError, "flux, pressure, scatter, transport"),
        ((jw.scatter, "kink"), ValueError, "must be a wall"),
        ((jw.flux, jw.Kink(1.0)), TypeError, "temperature"),
        ((jw.scatter, jw.Custom(lambda x: 0.5 + 0 * x)), ValueError, "massive on both sides"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        jw.derivatives(*arguments, energy=1.2, mass=1.0)


def test_parameters_deep_in_a_pytree_have_slopes_too():
    wall = jw.Custom(
        lambda x, p: jw.Spiral(p[0] * p[1]["factor"]).shape(x), (0.25, {"factor": 2.0})
    )
    found = jw.derivatives(jw.scatter, wall, energy=1.2, mass=1.0)
    by_rate = exact.spiral_slopes(0.5, np.array([1.2]), np.array([1.0]))[0][0, 0]
    for name, factor in ("params.0", 2.0), ("params.1.factor", 0.25):
        assert abs(found.gradient[name] - factor * by_rate) < found.gradient_error[name] < 1e-7
