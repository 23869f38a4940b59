import diffrax
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxwall as jw
from tests import exact

# Energy, mass, rate and width.
POINTS = [(1.2, 1, 0.5, 1), (60, 5, -2, 0.01), (3.001, 3, 1, 1), (2.5, 0.3, 0, 1), (1, 1e-4, 4, 2)]


def delta_r(p):
    return jw.scatter(jw.Spiral(p[2], p[3]), p[0], p[1]).delta_r


each_gradient = jax.jit(jax.vmap(jax.grad(delta_r)))


def slopes(function, point, orders):
    with mpmath.workdps(50):
        return np.array([float(mpmath.diff(function, point, tuple(n))) for n in orders])


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_first_derivatives(derivative, point):
    right = slopes(exact.spiral_delta_r, point, np.eye(4, dtype=int).tolist())
    np.testing.assert_allclose(derivative(delta_r)(jnp.array(point, float)), right, 1e-6, 1e-14)


def test_every_coefficient():
    def coefficients(energy):
        found = vars(jw.scatter(jw.Spiral(0.5), energy, 1.0))
        return {name: found[name] for name in found if name not in ("error", "converged")}

    above, below = (exact.spiral_coefficients(1.2 + h, 1, 0.5) for h in (1e-5, -1e-5))
    for name, slope in jax.jacrev(coefficients)(1.2).items():
        assert slope == pytest.approx((above[name] - below[name]) / 2e-5, rel=1e-6)


def test_hessian():
    unit = np.eye(4, dtype=int)
    right = slopes(exact.spiral_delta_r, POINTS[0], (unit[:, None] + unit).reshape(16, 4).tolist())
    np.testing.assert_allclose(jax.hessian(delta_r)(jnp.array(POINTS[0])).ravel(), right, 1e-6)


def test_gradients_at_the_edges_are_finite():
    def total(wall, energy, mass):
        return jw.scatter(wall, energy, mass).delta_r.sum()

    energy, mass = jnp.array([1.2, 0.5, 1, 2, 0]), jnp.array([1.0, 1, 1, 0, 0])
    by_wall, by_energy, by_mass = jax.grad(total, (0, 1, 2))(jw.Kink(0.0), energy, mass)
    assert by_wall.delta_theta == pytest.approx(0.06610717, rel=1e-6)
    np.testing.assert_allclose([by_wall.width, *by_energy, *by_mass], 0, atol=1e-12)


def test_gradients_under_jit_and_vmap():
    right = [slopes(exact.spiral_delta_r, p, np.eye(4, dtype=int).tolist()) for p in POINTS]
    np.testing.assert_allclose(each_gradient(np.array(POINTS)), right, 1e-6, 1e-14)


def test_a_sample_of_the_map():
    for seed in range(4):
        rate, epsilon, xi = exact.spiral_sample(seed, 20, np.float64)
        points = np.c_[epsilon, xi, np.full(20, rate), np.ones(20)].reshape(4, 5, 4)
        found = np.concatenate([each_gradient(part) for part in points])[:, [2, 0, 1]]
        right, scale = exact.spiral_slopes(rate, epsilon, xi)
        np.testing.assert_allclose(found * scale, right * scale, rtol=1e-6, atol=1e-9)


def bumps(x, heights):
    rho = jax.nn.sigmoid(2 * x)
    phase = jnp.sum(heights * jnp.exp(-4 * (x - jnp.linspace(-6, 6, heights.size)) ** 2))
    return rho * jnp.exp(1j * (phase - (1 - rho)))


def test_the_response_formula_equals_differentiation_through_dopri8():
    # The bumps are 0, so the derivative must resolve what the wall itself does not show.
    def total(wall, solver):
        return jw.scatter(wall, jnp.array([1.2, 3.0]), 1.0, solver=solver).delta_r.sum()

    wall = jw.Custom(bumps, jnp.zeros(7))
    ours, plain = jax.grad(total)(wall, None), jax.jacfwd(total)(wall, diffrax.Dopri8())
    np.testing.assert_allclose(ours.params, plain.params, rtol=1e-6, atol=1e-10)
    assert ours.width == pytest.approx(float(plain.width), rel=1e-6)


def test_a_tables_samples():
    z = np.linspace(-9, 9, 91)
    m, change = np.asarray(jw.Kink(-1.0)(z)), np.exp(-(z**2)) * (1 + 2j)

    def of(m):
        return jw.scatter(jw.Tabulated(z, m), 1.2, 1.0).delta_r

    right = (of(m + 1e-4 * change) - of(m - 1e-4 * change)) / 2e-4
    assert (jax.grad(of)(jnp.asarray(m)) @ change).real == pytest.approx(float(right), rel=1e-5)


def test_a_moving_jump():
    def of(place):
        def stairs(x, place):
            return jnp.where(x < 0, 0, jnp.where(x < place, 0.5j, 1))

        return jw.scatter(jw.Custom(stairs, place, breaks=[0.0, place]), 1.5, 1.0).r_rl

    above, below = (
        exact.by_transfer_matrices([0, 0.7 + h], [0.5j, 1], 1.5, 1.0)[0] for h in (1e-5, -1e-5)
    )
    assert jax.grad(of)(0.7) == pytest.approx((above - below) / 2e-5, rel=1e-6)


def test_sensitivity_integrates_to_the_gradient():
    z, point = np.linspace(-8, 8, 161), (0.6, 0.5, 0.5, 2)
    found = jw.sensitivity(jw.Spiral(0.5, 2.0), 0.6, 0.5, 2 * z)
    assert found.converged.all()
    log_rho, rho = -np.logaddexp(0, -2 * z), (1 + np.tanh(z)) / 2
    by_rate, by_width = slopes(exact.spiral_delta_r, point, [(0, 0, 1, 0), (0, 0, 0, 1)])
    assert np.trapezoid(found.phase * log_rho, 2 * z) == pytest.approx(by_rate, rel=1e-4)
    stretch = -z * (1 - rho) * (found.modulus * rho + found.phase * 0.5)
    assert np.trapezoid(stretch, 2 * z) == pytest.approx(by_width, rel=1e-4)


def test_first_order():
    wall, energy = jw.Kink(0.001), np.array([0.5, 1.2, 1.5, 2.0])
    np.testing.assert_allclose(
        jw.first_order(wall, energy, 1.0), jw.scatter(wall, energy, 1.0).delta_r, rtol=1e-5
    )
    found = jw.first_order(jw.named_wall("case-iii"), np.array([0.41, 0.5, 0.7, 1.0]), 0.4)
    np.testing.assert_allclose(found, [0.1898507, 0.1675697, 0.0582895, 0.0111505], atol=1e-7)
