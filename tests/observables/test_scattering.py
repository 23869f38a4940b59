import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxwall as jw
from jaxwall.paper.published import TABLE_1
from jaxwall.readers.spelling import interpret
from tests import exact, reference

KINK = jw.Kink(-math.pi)
ENERGY, MASS = np.transpose(reference.POINTS)


def moved(x, p):
    rho = jax.nn.sigmoid(2 * (x - p["shift"]))
    return rho * jnp.exp(1j * (p["delta_theta"] * (1 - rho) + p["phase"]))


def test_table_1():
    y, reflected, passed, total = np.transpose(TABLE_1)
    found = jw.trace(KINK, 1.2, 1.0, y)
    assert len(y) == 15
    assert found.converged.all()
    np.testing.assert_allclose(found.r_lr, reflected, rtol=0, atol=3e-9)
    np.testing.assert_allclose(found.t_ll + found.t_lr, passed, rtol=0, atol=3e-9)
    # The paper prints the sum to one digit fewer.
    np.testing.assert_allclose(found.r_lr + found.t_ll + found.t_lr, total, rtol=0, atol=5e-9)


def test_trace_tends_to_scatter():
    far, limit = jw.trace(KINK, 1.2, 1.0, np.full(15, 1e7)), jw.scatter(KINK, 1.2, 1.0)
    for name in ("r_rl", "r_lr", "t_ll", "t_lr", "t_rr", "t_rl"):
        np.testing.assert_allclose(getattr(far, name), getattr(limit, name), rtol=0, atol=2e-9)


@pytest.mark.parametrize("spelling", reference.SCATTERING)
def test_reference(spelling):
    found = jw.scatter(interpret(spelling), ENERGY, MASS)
    assert found.converged.all()
    atol = 1e-8 if spelling.startswith("case") else 1e-9
    np.testing.assert_allclose(
        np.c_[found.r_rl, found.r_lr], reference.SCATTERING[spelling], rtol=0, atol=atol
    )


@pytest.mark.parametrize("rate", [0.0, 0.5, -2.0])
def test_all_coefficients_of_the_spiral(rate):
    energy, mass = np.append(ENERGY, 1 + 1e-12), np.append(MASS, 1)
    found = jw.scatter(jw.Spiral(rate), energy, mass)
    assert found.converged.all()
    for n, point in enumerate(zip(energy, mass, strict=True)):
        for name, value in exact.spiral_coefficients(*point, rate).items():
            assert abs(getattr(found, name)[n] - value) <= 1e-10 + 9e-10 * abs(value)


@pytest.mark.parametrize("solver", [diffrax.Dopri8(), diffrax.Tsit5()], ids=["Dopri8", "Tsit5"])
def test_explicit_solvers_agree(solver):
    found = jw.scatter(KINK, np.append(ENERGY, 0.5), np.append(MASS, 1), solver=solver)
    truth = [*reference.SCATTERING[f"kink:delta_theta={-math.pi}"], (1, 1)]
    assert found.converged.all()
    np.testing.assert_allclose(np.c_[found.r_rl, found.r_lr], truth, rtol=0, atol=1e-9)


def test_a_solver_of_low_order_serves_a_loose_tolerance():
    found = jw.scatter(jw.Spiral(0.5), 1.2, 1.0, solver=diffrax.Bosh3(), atol=1e-5)
    assert found.converged
    assert abs(found.delta_r - float(exact.spiral_delta_r(1.2, 1, 0.5))) < found.error


@given(st.floats(-4, 4), st.floats(-30, 30), st.floats(-4, 4), st.floats(-8, 8))
def test_symmetries(delta_theta, shift, phase, decades):
    plain = jw.scatter(jw.Kink(delta_theta), ENERGY, MASS).delta_r
    unit = 10**decades
    custom = jw.Custom(moved, {"delta_theta": delta_theta, "shift": shift, "phase": phase})
    for other in (
        -jw.scatter(jw.Kink(-delta_theta), ENERGY, MASS).delta_r,
        jw.scatter(custom, ENERGY, MASS).delta_r,
        jw.scatter(jw.Kink(delta_theta, unit), ENERGY / unit, MASS / unit).delta_r,
    ):
        np.testing.assert_allclose(other, plain, rtol=0, atol=1e-9)


def test_closed_and_massless_points_leave_the_rest_alone():
    found = jw.scatter(KINK, np.array([0.5, 1, 0, 2, 1.2]), np.array([1, 1, 0, 0, 1]))
    assert found.converged.all()
    np.testing.assert_array_equal(found.r_rl[:4], [1, 1, 1, 0])
    np.testing.assert_array_equal(found.t_ll[:4], [0, 0, 0, 1])
    np.testing.assert_array_equal(found.delta_r[:4], 0)
    assert found.delta_r[4] == jw.scatter(KINK, 1.2, 1.0).delta_r


def test_shapes():
    assert jw.scatter(KINK, np.ones((3, 1)), np.ones(4) / 2).error.shape == (3, 4)
    assert jw.scatter(KINK, np.zeros((0, 2)), 1.0).delta_r.shape == (0, 2)
    assert jw.scatter(KINK, [2, 3], 1).converged.shape == (2,)


def test_a_large_batch_equals_its_parts():
    rng = np.random.default_rng(0)
    mass = rng.uniform(0, 3, 40_000)
    energy = mass + rng.uniform(-0.5, 4, mass.size).clip(-mass)
    whole = jw.scatter(KINK, energy, mass)
    assert whole.converged.all()
    part = jw.scatter(KINK, energy[::1300], mass[::1300])
    np.testing.assert_allclose(whole.delta_r[::1300], part.delta_r, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"energy": -1.0}, "energy must be finite and not negative, got -1.0"),
        ({"mass": [1, math.nan]}, "mass must be .* got nan at index 1"),
        ({"energy": math.inf}, "energy must be finite"),
        ({"energy": 1j}, "energy must be a real number"),
        ({"energy": [2, 3, 4], "mass": [1, 1]}, r"energy \(3,\), mass \(2,\)"),
        ({"rtol": -1}, "rtol must be"),
        ({"solver": diffrax.Kvaerno5()}, "explicit Diffrax solver"),
        ({"solver": diffrax.LeapfrogMidpoint()}, "Runge-Kutta type.* got LeapfrogMidpoint"),
        ({"solver": diffrax.HalfSolver(diffrax.ImplicitEuler())}, "got ImplicitEuler"),
        ({"solver": diffrax.Heun()}, "Heun is of order 2.* looser tolerances"),
        ({"solver": diffrax.Bosh3()}, "Bosh3 is of order 3"),
        ({"wall": "kink"}, "wall must be a wall"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        jw.scatter(**{"wall": KINK, "energy": 2.0, "mass": 1.0} | arguments)


@pytest.mark.parametrize("width", [0.0, -1.0, math.nan])
def test_bad_width(width):
    with pytest.raises(ValueError, match=r"width must be (positive|finite)"):
        jw.Kink(1.0, width)


def faulty(x, fault):
    rho = jax.nn.sigmoid(2 * x)
    hole = jnp.where(jnp.abs(x - 3) < 0.5, jnp.nan, rho)
    return jnp.stack([hole, rho * jnp.exp(1j * x), 0.5 + rho / 2, 1 - rho, 2 * rho])[fault]


@pytest.mark.parametrize(
    ("fault", "message"),
    list(
        enumerate(
            [
                r"NaN or infinite at z = [23]\.",
                "never settles.* near z = ",
                r"massive on both sides: \|m\|/m₀ = 0.5 at z = -",
                "faces the wrong way",
                r"ends on \|m\|/m₀ = 2",
            ]
        )
    ),
)
def test_bad_walls(fault, message):
    with pytest.raises(ValueError, match=message):
        jw.scatter(jw.Custom(faulty, np.array(fault)), 2.0, 1.0)


def test_an_impossible_tolerance_gives_the_best_value():
    found = jw.scatter(jw.Spiral(0.5), 1.2, 1.0, rtol=0, atol=1e-30)
    assert not found.converged
    assert abs(found.delta_r - exact.spiral_coefficients(1.2, 1, 0.5)["delta_r"]) <= found.error
    assert found.error < 1e-13


def test_under_jit_and_vmap_only_bad_elements_are_flagged():
    @jax.jit
    @jax.vmap
    def over_walls(width):
        energy = jnp.array([1.2, -1, jnp.nan, 0.5])
        return jax.vmap(lambda e: jw.scatter(jw.Spiral(0.5, width), e / 2, 0.5))(energy)

    found = over_walls(jnp.array([2.0, -1.0]))
    good = [[True, False, False, True], [False] * 4]
    np.testing.assert_array_equal(found.converged, good)
    np.testing.assert_array_equal(np.isfinite(found.delta_r), good)
    assert found.delta_r[0, 0] == pytest.approx(float(exact.spiral_delta_r(1.2, 1, 0.5)), abs=1e-9)


def test_new_values_and_sizes_compile_nothing():
    compiled = []

    def listen(event, *_, **__):
        compiled.append(event.endswith("backend_compile_duration"))

    jw.scatter(jw.Kink(-1.0), ENERGY, MASS)
    jw.scatter(jw.Kink(np.ones(5)), 1.2, 1.0)
    seven = jw.Kink(np.ones(7))
    jax.monitoring.register_event_duration_secs_listener(listen)
    jw.scatter(jw.Kink(2, 0.5), 30 * ENERGY, MASS, rtol=1e-4, atol=0)
    jw.scatter(jw.Kink(2), np.linspace(2, 3, 7), 1.0)
    jw.scatter(seven, 1.2, 1.0)
    assert not any(compiled)
    jax.jit(lambda x: x + 1)(1.0)
    assert any(compiled)
    jax.monitoring.unregister_event_duration_listener(listen)
