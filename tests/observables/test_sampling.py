"""What the sampling misses is part of the error, and a wall is what it computes."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw
from tests import exact

RATE = 0.0


class Twist(jw.Wall):
    width: jax.Array

    opaque: ClassVar = False

    def __init__(self):
        self.width = jnp.ones(())

    def shape(self, x):
        return jnp.exp((1 + 1j * RATE) * jax.nn.log_sigmoid(2 * x.clip(-400)))


def test_a_users_class_is_solved_with_the_globals_of_the_moment(monkeypatch):
    for rate in 0.5, -1.0:
        monkeypatch.setitem(globals(), "RATE", rate)
        right = float(exact.spiral_delta_r(1.2, 1, rate))
        assert jw.scatter(Twist(), 1.2, 1.0).delta_r == pytest.approx(right, abs=1e-9)


def boxed(x, p):
    box = jnp.floor(jnp.clip(jax.lax.stop_gradient(abs(x - p["at"]) / 0.008), 0, 1))
    return jax.nn.sigmoid(2 * x) * jnp.exp(1j * (1 - box))


@pytest.mark.parametrize("place", [-5.03, 0.31, 7.4])
def test_a_box_as_narrow_as_the_probes_is_found(place):
    def shape(x):
        return (1 + np.tanh(x)) / 2 * np.exp(1j * (abs(x - place) < 0.008))

    found = jw.scatter(jw.Custom(boxed, {"at": place}), 1.2, 1.0)
    right = exact.by_scipy(shape, 1.2, 1.0, (16, place + 0.008, place - 0.008, -16))
    assert found.converged
    np.testing.assert_allclose([found.r_rl, found.r_lr], right, rtol=0, atol=1e-9)


def test_a_ripple_that_only_fast_waves_feel_is_not_projected_away():
    def shape(x):
        return (1 + np.tanh(x)) / 2 + 1e-3j * np.exp(-(x**2) + 80j * x)

    z, energy = np.linspace(-12, 12, 10_001), np.array([1.2, 40.0])
    found = jw.scatter(jw.Tabulated(z, shape(z)), energy, 1.0)
    right = np.array([exact.by_scipy(shape, e, 1.0, (12, -12)) for e in energy])
    assert found.converged.all()
    assert right[1].max() > 1e-6
    np.testing.assert_allclose(np.c_[found.r_rl, found.r_lr], right, rtol=1e-3, atol=1e-8)


def test_a_wall_with_more_structure_than_any_profile_holds_is_flagged():
    def rough(x):
        return jax.nn.sigmoid(2 * x) * jnp.exp(1e-2j * jnp.sin(3e4 * x) / jnp.cosh(x.clip(-99, 99)))

    found = jw.scatter(jw.Custom(rough), 1.2, 1.0)
    assert not found.converged
    assert abs(found.delta_r) <= found.error


@pytest.mark.parametrize("xi", [3.365612529939703, 3.856372128801016])
def test_the_bar_covers_the_current_that_the_steps_lose(xi):
    epsilon = np.hypot(xi, np.linspace(2.5, 3.2, 8))
    found = jw.scatter(jw.Spiral(-5.4), epsilon, xi)
    right = exact.spiral_table(-5.4, epsilon, [xi] * 8)["delta_r"]
    assert (abs(found.delta_r - right) <= found.error).all()


def test_a_solved_walls_own_error_reaches_the_results():
    wall = jw.named_wall("real-singlet", temperature=100.0).prepared()
    rough = jax.tree.map(lambda a: a * 0 + 1e-3 if a is wall.error else a, wall)
    for solve, tolerance in (
        (lambda wall: jw.scatter(wall, 25.0, 20.0), 1e-8),
        (lambda wall: jw.flux(wall, 20.0, 100.0, 0.3), 1e-11),
    ):
        sharp, blurred = solve(wall), solve(rough)
        assert sharp.converged
        assert not blurred.converged
        assert sharp.error < tolerance < 1e-3 * blurred.error


def test_a_temperature_other_than_the_walls_own_is_remarked():
    wall = jw.named_wall("real-singlet", temperature=100.0)
    for observable in jw.transport, jw.flux:
        with pytest.warns(UserWarning, match="temperature is 80, but the wall was solved at 100"):
            observable(
                wall, 20.0, 80.0, 0.3, **{"higgs_vev": 160.0} if observable is jw.transport else {}
            )


@pytest.mark.optimised
def test_the_bar_covers_the_ripple_of_a_solved_wall():
    """The wall of this potential is the kink."""

    def potential(fields, p):
        return 2 * p["coupling"] * fields[0] ** 2 * (fields[0] - 1) ** 2

    def mass(fields, p):
        return fields[0] * jnp.exp(1j * p["phase"] * (1 - fields[0]))

    random = np.random.default_rng(1)
    for coupling, phase in random.uniform([0.1, -3], [10, 3], (6, 2)):
        params, width = {"coupling": coupling, "phase": phase}, coupling**-0.5
        wall = jw.PotentialWall(potential, params, symmetric=[0.0], broken=[1.0], mass=mass)
        m = 10 ** random.uniform(-1, 1, 512) / width
        energy = m * (1 + 10 ** random.uniform(-5, 1, 512))
        found = jw.scatter(wall, energy, m)
        right = jw.scatter(jw.Kink(phase, width), energy, m, rtol=1e-11, atol=1e-13)
        assert found.converged.mean() > 0.3  # The others are heavy, and near threshold.
        # With room to spare, for the walls and the points that are not tried here.
        assert (abs(found.delta_r - right.delta_r) <= 0.8 * found.error + right.error).all()
        allowed = 0.8 * (1e-10 + 9e-10 * right.r_rl)
        assert (abs(found.r_rl - right.r_rl) <= allowed)[found.converged].all()
