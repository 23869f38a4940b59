"""Arrays among a wall's parameters."""

import gc
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw
from tests import exact

RATES, WIDTHS = np.array([0.5, -2.0, 1e-3]), np.array([1.0, 0.5, 2.0])
ENERGY = np.array([1.2, 2.0])
RIGHT = np.array(
    [
        [float(exact.spiral_delta_r(e, 1, *w)) for w in zip(RATES, WIDTHS, strict=True)]
        for e in ENERGY
    ]
)


def spiral(x, p):
    return jnp.exp(
        (1 + 1j * p["rate"]) * jax.nn.log_sigmoid(2 * x.clip(-400)) + 0j * p["unused"].sum()
    )


def test_parameters_broadcast_with_the_energy():
    wall = jw.Spiral(RATES, WIDTHS)
    found = jw.scatter(wall, ENERGY[:, None], 1.0)
    assert found.converged.all()
    np.testing.assert_allclose(found.delta_r, RIGHT, rtol=0, atol=1e-9)
    across = jw.scatter(jw.Spiral(RATES[:, None], WIDTHS[:, None]), ENERGY, 1.0)
    np.testing.assert_allclose(across.delta_r.T, RIGHT, rtol=0, atol=1e-9)
    assert wall(np.zeros((5, 1))).shape == (5, 3)


def test_each_wall_has_its_own_gradient_and_a_shared_parameter_the_sum():
    def total(rates, width):
        return jw.scatter(jw.Spiral(rates, width), 1.2, 1.0).delta_r.sum()

    def slope(rate, by_rate, by_width, h=1e-5):
        ends = (exact.spiral_delta_r(1.2, 1, rate + d * by_rate, 1 + d * by_width) for d in (h, -h))
        return float(next(ends) - next(ends)) / (2 * h)

    by_rates, by_width = jax.grad(total, (0, 1))(RATES, 1.0)
    np.testing.assert_allclose(by_rates, [slope(rate, 1, 0) for rate in RATES], rtol=1e-6)
    assert by_width == pytest.approx(sum(slope(rate, 0, 1) for rate in RATES), rel=1e-6)


def test_custom_walls_batch_over_the_parameters_that_broadcast():
    wall = jw.Custom(spiral, {"rate": RATES, "unused": np.ones(3)}, WIDTHS)
    assert [shape for shape in wall.batch_shapes() if shape] == [(3,), (3,)]
    np.testing.assert_allclose(jw.scatter(wall, ENERGY[:, None], 1.0).delta_r, RIGHT, atol=1e-9)


@pytest.mark.parametrize(("count", "wrap"), [(2400, lambda f: f), (42, jax.jit)])
def test_many_custom_walls_keep_their_places_beside_a_far_and_a_faulty_one(count, wrap):
    def moved(x, p):
        return p["height"] * spiral(x - p["place"], {"rate": p["rate"], "unused": np.ones(1)})

    def solve(rates):
        wall = jw.Custom(moved, {"rate": rates, "place": places, "height": heights}, widths)
        return jw.scatter(wall, 1.2, 1.0).delta_r

    rates, widths, right = (np.resize(a, count) for a in (RATES, WIDTHS, RIGHT[0]))
    places, heights = np.zeros(count), np.ones(count)
    places[count // 3], heights[-2], right[-2] = 30, 2, np.nan
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        np.testing.assert_allclose(wrap(solve)(rates), right, rtol=0, atol=1e-9)


def test_tables_of_equal_length_batch_and_a_faulty_one_is_flagged():
    x = np.linspace(-12, 12, 601)
    tables = jw.Tabulated(x * WIDTHS[:, None], jw.Spiral(RATES[:, None])(x))
    np.testing.assert_allclose(jw.scatter(tables, 1.2, 1.0).delta_r, RIGHT[0], atol=1e-6)
    spoilt = tables.with_parameters({"m": tables.m.at[1].set(tables.m[1, ::-1])})
    with pytest.warns(UserWarning, match=r"1 of 3 results are NaN, the first at index \[1\]"):
        found = jw.scatter(spoilt, 1.2, 1.0)
    np.testing.assert_array_equal(found.converged, [True, False, True])


def test_shapes_that_do_not_broadcast_are_named():
    with pytest.raises(ValueError, match=r"wall \(3,\), energy \(2,\)"):
        jw.scatter(jw.Spiral(RATES), ENERGY, 1.0)
    with pytest.raises(ValueError, match=r"do not broadcast: rate \(3,\), width \(2,\)"):
        jw.scatter(jw.Spiral(RATES, ENERGY), 1.2, 1.0)
    with pytest.raises(ValueError, match="one wall, and got a batch"):
        jw.optimise(jw.Spiral(RATES), lambda wall: wall.rate, free=["rate"])


def test_the_padding_does_not_trip_jaxs_search_for_nans():
    with jax.debug_nans(True):
        assert jw.scatter(jw.Kink(-1.0), 1.2, 1.0).delta_r == pytest.approx(-0.0895901, abs=1e-7)


def test_no_tracer_outlives_its_trace(request):
    gc.freeze()  # JAX's check collects garbage again and again: spare it the other tests' objects
    request.addfinalizer(gc.unfreeze)
    with jax.checking_leaks():
        program = jax.jit(lambda phase: jw.scatter(jw.Kink(phase), 1.2, 1.0).delta_r).lower(-1.0)
    assert program.out_info.shape == ()
