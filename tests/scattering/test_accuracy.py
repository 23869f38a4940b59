"""A seeded sample of the accuracy map, and walls that are hard to get right."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw
from tests import exact


@pytest.mark.parametrize(
    ("dtype", "rtol", "atol", "share"),
    [(np.float64, 9e-10, 1e-10, 0.98), (np.float32, 1e-4, 1e-4, 0.7)],
)
@pytest.mark.optimised
def test_right_or_flagged(dtype, rtol, atol, share):
    converged = []
    for seed in range(12):
        rate, epsilon, xi = exact.spiral_sample(seed, 32, dtype)
        found, right = (
            jw.scatter(jw.Spiral(rate), epsilon, xi),
            exact.spiral_table(rate, epsilon, xi),
        )
        assert found.delta_r.dtype == dtype
        assert (np.abs(found.delta_r - right["delta_r"]) <= found.error).all()
        for name, value in right.items():
            wrong = np.abs(getattr(found, name) - value) > atol + rtol * np.abs(value)
            assert not (wrong & found.converged).any()
        converged.append(found.converged)
    assert np.mean(converged) >= share


@pytest.mark.parametrize(("rate", "xi"), [(1e-6, 0.5), (0.5, 1e-5), (1e-6, 0.9)])
def test_tiny_asymmetries_keep_their_digits(rate, xi):
    epsilon = np.linspace(0.95, 1.3, 8)
    found = jw.scatter(jw.Spiral(rate), epsilon, xi)
    np.testing.assert_allclose(
        found.delta_r, exact.spiral_table(rate, epsilon, [xi] * 8)["delta_r"], rtol=1e-6
    )


def test_the_tightest_tolerance():
    epsilon, xi = np.array([1.2, 1.5, 2, 0.7, 3]), np.array([1, 0.5, 1, 0.4, 2])
    found = jw.scatter(jw.Spiral(0.5), epsilon, xi, atol=1e-13, rtol=0)
    assert found.converged.all()
    for name, value in exact.spiral_table(0.5, epsilon, xi).items():
        np.testing.assert_allclose(getattr(found, name), value, rtol=0, atol=1e-13)


@pytest.mark.optimised
def test_past_the_limits_the_answer_is_right_or_flagged():
    epsilon, xi = np.array([1e9, 1e300, 1.1e7, 2e150, 1e-300]), np.array([1, 1, 1e7, 1e150, 5e-301])
    found = jw.scatter(jw.Spiral(0.5), epsilon, xi)
    assert np.isfinite(found.delta_r).all()
    right = [0, 0, 0, 0, (2 - 3**0.5) / (2 + 3**0.5)]
    assert (np.abs(found.r_rl - np.array(right))[found.converged] < 1e-9).all()
    assert found.converged[0]


def shapes(x, xp):
    def rho(x):
        return (1 + xp.tanh(x)) / 2

    kink = rho(x) * xp.exp(-1j * rho(-x))
    return {
        "narrow bump": kink * (1 + 5j * xp.exp(-(((x - 0.7) / 0.01) ** 2))),
        "winding": rho(x) * xp.exp(50j * rho(-x)),
        "two scales": (rho(x) + rho(100 * (x - 1))) / 2 * xp.exp(1j * rho(-x)),
        "overshoot": kink * (1 + 2 * xp.exp(-(x**2))),
        "jump in phase": kink * xp.where(x < 0.3, 1j, 1),
        "jump in modulus": kink * xp.where(x < -0.4, 0.2, 1),
        "slow tails": rho(x / 8) * xp.exp(1j * rho(-x)),
    }


def awkward(x, index):
    return jnp.stack(list(shapes(x, jnp).values()))[index]


@pytest.mark.parametrize(("index", "name"), list(enumerate(shapes(0.0, np))))
def test_awkward_walls(index, name):
    reach = 120 if name == "slow tails" else 16
    stops = (reach, 1.1, 0.9, 0.75, 0.65, 0.3, -0.4, -reach)
    points = [(1.2, 1.0), (3.0, 0.7)]
    found = jw.scatter(jw.Custom(awkward, np.array(index)), *np.transpose(points))
    right = [exact.by_scipy(lambda x: shapes(x, np)[name], *point, stops) for point in points]
    assert found.converged.all()
    np.testing.assert_allclose(np.c_[found.r_rl, found.r_lr], right, rtol=0, atol=1e-9)


def test_a_staircase_with_known_breaks():
    edges, values = np.array([-40, -1, 0.5, 0.5001, 2]), np.array([0.1, 0.5j, 300, 1 - 1j, 1j])

    def stairs(x, _):
        return jnp.append(0, values)[jnp.searchsorted(edges, x)]

    energy = np.array([1.1, 2.0, 40.0, 900.0])
    found = jw.scatter(jw.Custom(stairs, breaks=edges), energy, 1.0)
    right = [exact.by_transfer_matrices(edges, values, e, 1.0) for e in energy]
    assert found.converged.all()
    np.testing.assert_allclose(np.c_[found.r_rl, found.r_lr], right, rtol=0, atol=1e-9)


def power_law(x, power):
    rho = jnp.where(x < 0, (1 + x * x) ** (-power / 2), 1) * jax.nn.sigmoid(2 * x.clip(0) + 1)
    return rho * jnp.exp(1j * jax.nn.sigmoid(-2 * x))


def test_a_power_law_tail():
    def shape(x):
        rho = ((1 + x * x) ** -2 if x < 0 else 1) / (1 + np.exp(-2 * max(x, 0) - 1))
        return rho * np.exp(0.5j * (1 - np.tanh(x)))

    found = jw.scatter(jw.Custom(power_law, 4.0), 1.2, 1.0)
    assert found.converged
    right = exact.by_scipy(shape, 1.2, 1.0, (20, 0, -400))
    np.testing.assert_allclose([found.r_rl, found.r_lr], right, rtol=0, atol=1e-9)
