import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxwall as jw
from jaxwall.readers.spelling import interpret
from tests import exact, reference


def spiral_flux(*arguments):
    with mpmath.workdps(60):
        return exact.spiral_flux(*map(mpmath.mpf, arguments))


def flux_of(p):
    return jw.flux(jw.Spiral(p[0], p[1]), p[2], p[3], p[4])


@pytest.mark.parametrize("row", reference.FLUX, ids=str)
def test_reference(row):
    spelling, width, *plasma, right = row
    found = jw.flux(interpret(spelling).with_parameters({"width": width}), *plasma)
    assert abs(found.value - right) <= found.error + 1e-6 * abs(right)
    # The last row is far below what doubles resolve.
    assert found.converged == (abs(right) > 1e-20)
    assert found.error < 1e-6 * abs(right) + 1e-16


@pytest.mark.parametrize(
    "case",
    [
        (0.5, 1e-5, 1, 100, 0.0),
        (-2, 0.3, 0.5, 100, 0.99),
        (3, 0.3, 10, 100, 1e-9),
        (0.5, 1e-5, 170, 100, 0.99),
        (1, 1e-11, 2e11, 1e11, 0.5),
    ],
    ids=str,
)
def test_the_error_covers_the_closed_form(case):
    found = flux_of(case)
    assert found.converged
    assert abs(found.value - float(spiral_flux(*case))) <= found.error


def test_broadcasting_and_no_flux():
    found = jw.flux(jw.Kink(-1.0, 0.01), np.array([[0.0], [100]]), 100.0, np.array([0.1, 0.1]))
    assert found.converged.all()
    np.testing.assert_allclose(found.value, [[0, 0], [-0.00060259788] * 2], rtol=1e-6)
    assert jw.flux(jw.Kink(0.0), 1.0, 1.0, 0.1).value == 0
    assert jw.flux(jw.Kink(1.0), np.zeros(0), 1.0, 0.1).value.shape == (0,)


def test_gradients():
    point, step = np.array([0.5, 0.01, 100, 100, 0.1]), 1e-6
    right = [
        float(spiral_flux(*point * (1 + step * n)) - spiral_flux(*point * (1 - step * n)))
        for n in np.eye(5)
    ]
    found = jax.grad(lambda p: flux_of(p).value)(point)
    np.testing.assert_allclose(found, right / (2 * step * point), rtol=1e-6)


def test_under_jit_and_vmap_only_bad_elements_are_flagged():
    points = jnp.array([[0.5, 0.01, 100, 100, u] for u in (0.1, 1.0)] + [[0.5, -1, 1, 1, 0]])
    found = jax.jit(jax.vmap(flux_of))(points)
    np.testing.assert_array_equal(found.converged, [True, False, False])
    np.testing.assert_allclose(found.value, [-0.00024311973, np.nan, np.nan], rtol=1e-6)


@pytest.mark.parametrize(
    ("plasma", "message"),
    [((1, 1, 1), "velocity"), ((1, 1, -0.1), "velocity"), ((1, 0, 0.1), "temperature")],
)
def test_bad_arguments(plasma, message):
    with pytest.raises(ValueError, match=f"{message} must be"):
        jw.flux(jw.Kink(1.0), *plasma)


def test_baryon_asymmetry():
    assert jw.baryon_asymmetry(-2e-3) == pytest.approx(1e-7 / np.pi**2)
    factors = {"transport_time": 10, "charge_difference": 1, "sphaleron_rate": 3, "g_star": 50}
    assert jw.baryon_asymmetry(1.0, model_factor=2, **factors) == pytest.approx(120 / np.pi**2)
    with pytest.raises(ValueError, match="g_star must be positive"):
        jw.baryon_asymmetry(1.0, g_star=0)


def test_a_large_batch_equals_its_parts():
    # Two parts, of which the second is filled up.
    wall, mass = jw.Kink(-1.0, 0.01), np.linspace(50, 100, 2**13 + 1)
    found = jw.flux(wall, mass, 100.0, 0.1)
    assert found.converged.all()
    assert found.value[-1] == pytest.approx(-0.00060259788, rel=1e-6)
    np.testing.assert_allclose(
        found.value[:: 2**12], jw.flux(wall, mass[:: 2**12], 100.0, 0.1).value
    )
