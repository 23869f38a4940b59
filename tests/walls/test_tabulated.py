import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import jaxwall as jw

X = np.linspace(-14, 14, 1401)


def kink(z, delta_theta=-1.0):
    return expit(2 * z) * np.exp(1j * delta_theta * expit(-2 * z))


def miss(wall, truth=kink, at=X):
    return np.abs(np.asarray(wall(at)) - truth(at)).max()


def test_converges_at_fourth_order():
    coarse, fine = (miss(jw.Tabulated(z := np.linspace(-14, 14, n), kink(z))) for n in (401, 801))
    assert fine < 1e-7
    assert 14 < coarse / fine < 24


@given(st.floats(-8, 8), st.floats(-50, 50), st.floats(-100, 100), st.floats(-3, 3), st.booleans())
def test_units_shift_phase_order_and_direction_do_not_matter(length, shift, size, phase, mirrored):
    z = np.random.default_rng(0).permutation(np.sinh(np.linspace(-3, 3, 301)))
    unit, turn = 10**length, np.exp(1j * phase)
    wall = jw.Tabulated((z + shift) * unit * (-1 if mirrored else 1), kink(z) * turn * 10**size)
    assert wall.width == pytest.approx(unit, rel=1e-6)
    assert miss(lambda x: wall((x + shift) * unit) / turn) < 1e-7


def test_width_is_only_a_unit():
    wall = jw.Tabulated(z := np.linspace(-3, 3, 30), kink(z))
    assert miss(wall.with_parameters({"width": 7.0}), wall) < 1e-14
    np.testing.assert_allclose(wall.spline_knots() * wall.width, z)


@pytest.mark.parametrize(("delta_theta", "tolerance"), [(0.0, 1e-7), (-1.0, 3e-4)])
def test_cut_off_tails_are_continued(delta_theta, tolerance):
    wall = jw.Tabulated(z := np.linspace(-2, 2.5, 120), 7 * kink(z, delta_theta))
    assert miss(wall, lambda x: kink(x, delta_theta)) < tolerance
    far = np.asarray(wall(np.array([-np.inf, -1e15, 1e15, np.inf])))
    np.testing.assert_array_equal(far[:2], 0)
    np.testing.assert_allclose(abs(far[2:]), 1, atol=1e-15)


def test_slope_is_continuous_at_every_knot():
    z = np.linspace(-2, 3, 25)
    wall = jw.Tabulated(z, kink(z) + 1e-3 * np.sin(40 * z))
    before, at, after = np.asarray(wall(z + 1e-7 * np.array([[-1], [0], [1]])))
    assert np.abs(after - 2 * at + before).max() / 1e-7 < 1e-5


@pytest.mark.parametrize(
    ("z", "m"),
    [
        (np.arange(-5.0, 6), np.arange(11) > 5),
        ([-9, -3, -1e-3, 0, 1e-3, 2, 3, 12], [0, 0, 0, 0.5, 1, 1, 1, 1]),
        (uneven := np.array([-900, -9, -2, -1, -0.3, 0, 0.1, 2, 5, 9, 900]), expit(2 * uneven)),
    ],
)
def test_does_not_ring(z, m):
    values = np.asarray(jw.Tabulated(z, 1.0 * np.array(m))(np.sinh(X / 2))).real
    assert values.min() > -1e-4
    assert values.max() < 1 + 1e-4
    assert np.diff(values).min() > -1e-4


def test_rows_at_infinity_give_the_vacuum():
    z = np.r_[-np.inf, np.linspace(-6, 1.0, 100), np.inf]
    assert miss(jw.Tabulated(-z, 3 * kink(z, 0)), lambda x: kink(x, 0)) < 1e-6


def test_repeated_and_almost_repeated_rows_do_no_harm():
    z = np.r_[np.linspace(-9, 9, 181), 0, 1e-9, 0.5]
    assert miss(jw.Tabulated(z, kink(z).round(6))) < 5e-6


def test_a_long_table_is_reduced_and_keeps_a_narrow_feature():
    def spiked(z):
        return kink(z) + 0.1j * np.exp(-(((z - 4) / 2e-3) ** 2))

    wall = jw.Tabulated(z := np.linspace(-15, 15, 200_000), spiked(z))
    assert len(wall.z) <= 2500
    assert miss(wall, spiked, np.r_[X, np.linspace(3.99, 4.01, 500)]) < 1e-6


def test_a_long_noisy_table_is_smoothed():
    z = np.linspace(-15, 15, 200_000)
    wall = jw.Tabulated(z, kink(z) + 1e-3 * np.random.default_rng(1).normal(size=z.size))
    assert np.abs(np.asarray(wall(X)) - kink(X)).mean() < 1e-4


Z = np.linspace(-8, 8, 60)


@pytest.mark.parametrize(
    ("z", "m", "cause"),
    [
        (Z[:4], kink(Z[:4]), "Too few rows"),
        (Z, kink(Z)[1:], "one length"),
        (Z, np.where(Z[7] == Z, np.nan, kink(Z)), "m is not finite at index 7"),
        (Z, 0 * Z, "0 in every row"),
        (Z, ["a"] * 60, "complex numbers"),
        (np.r_[Z, Z[30]], np.r_[kink(Z), 0.9], "Two different values.*index 30 and index 60"),
        (Z, 0.5 + kink(Z, 0), "massive on both sides.*33%"),
        (Z, 0.01 + kink(Z, 0), "massive on both sides.*0.99%"),
        (Z, np.exp(-(Z**2)), "vanishes at both ends"),
        (Z / 2 - 3, kink(Z / 2 - 3), "no plateau.*12%"),
        (Z, Z + 8, "no plateau"),
    ],
)
def test_refusals(z, m, cause):
    with pytest.raises(ValueError, match=cause):
        jw.Tabulated(z, m)


def test_a_table_spoilt_later_is_nan_and_says_why():
    wall = eqx.tree_at(lambda w: w.m, good := jw.Tabulated(Z, kink(Z)), good.m + 0.5)
    assert np.isnan(np.asarray(wall(X))).all()
    with pytest.raises(ValueError, match="massive on both sides"):
        wall.diagnose()


def test_traced_samples_give_the_same_wall_or_nan():
    z = np.linspace(-14, 14, 3000)
    batch = np.stack([kink(z), kink(-z), kink(z) + 0.1])
    traced = jax.jit(jax.vmap(lambda m: jw.Tabulated(z, m)(X)))
    forwards, mirrored, massive = np.asarray(traced(batch))
    assert np.abs([forwards - kink(X), mirrored - kink(X)]).max() < 1e-7
    assert np.isnan(massive).all()


def test_gradient_matches_differences_and_needs_no_host():
    def objective(wall):
        return (wall(X) * np.exp(1j * X - X**2 / 20)).real.sum()

    z = np.linspace(-2.5, 3, 40)
    gradient = jax.jit(jax.grad(objective)).trace(wall := jw.Tabulated(z, kink(z)))
    assert "callback" not in gradient.lower(lowering_platforms=("cuda",)).as_text()
    gradient = gradient.lower().compile()
    change = np.random.default_rng(2).normal(size=(40, 2)) @ [1, 1j]
    up, down = (objective(jw.Tabulated(z, kink(z) + h * change)) for h in (1e-7, -1e-7))
    slope = (np.asarray(gradient(wall).m) @ change).real
    assert slope == pytest.approx(float(up - down) / 2e-7, rel=1e-4)
    # Exact zeros and exact plateaus are where a careless logarithm or modulus would give NaN.
    flat = gradient(jw.Tabulated(z, np.clip(z, 0, 1)))
    assert all(np.isfinite(np.asarray(leaf)).all() for leaf in jax.tree.leaves(flat))


def test_a_users_wall_may_make_and_read_a_table_while_it_is_traced():
    z = np.linspace(-8, 8, 161)
    m = np.asarray(jw.Kink(-1.0)(z))

    class Scaled(jw.Wall):
        width: jax.Array

        def shape(self, x):
            table = jw.Tabulated(z, m, higgs=2 * abs(m))
            return table(x) / table(50.0) * table.own_higgs_vev() / 2

    found = jw.scatter(Scaled(jnp.ones(())), 1.2, 1.0, rtol=1e-6).delta_r
    np.testing.assert_allclose(found, jw.scatter(jw.Kink(-1.0), 1.2, 1.0).delta_r, rtol=1e-4)


@pytest.mark.optimised
@pytest.mark.parametrize(
    "objective",
    [
        lambda wall: jw.scatter(wall, 2.2, 1.0).delta_r,
        lambda wall: jw.flux(wall, 1.0, 1.0, 0.1).value,
        lambda wall: jw.pressure(wall, 1.0, 1.0, 0.1).value,
    ],
    ids=["scatter", "flux", "pressure"],
)
def test_the_gradient_by_rows_far_out_on_a_flat_tail(objective):
    z = np.linspace(-20, 20, 121)
    bump = 1j * np.exp(-2 * (z + 13) ** 2) + 1j * np.exp(-2 * (z - 13) ** 2)
    slope = (np.asarray(jax.grad(objective)(jw.Tabulated(z, kink(z))).m) @ bump).real
    above, below = (objective(jw.Tabulated(z, kink(z) + step * bump)) for step in (0.01, -0.01))
    assert slope == pytest.approx(float(above - below) / 0.02, rel=5e-3)
