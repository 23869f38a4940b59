"""Potentials as model builders write them."""

import types

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

import jaxwall as jw


def higgs(h):
    return 80.8 * h**2 - 3.06 * h**3 + 0.025 * h**4


def friction(temperature=102.0):
    """The exact kink's, √(λ/2) (v − 2u), where u < v are the roots of V'/h."""
    a, b = 0.4 * (temperature**2 - 1e4), 0.09 * temperature
    return 0.05**0.5 * (3 * np.sqrt(b * b - 0.4 * a) - b) / 0.2


def one_field(potential, params=None, broken=80.0):
    return jw.PotentialWall(
        potential, params, symmetric=[0.0], broken=[broken], mass=lambda f, _: 0.7 * f[0]
    )


def with_singlet(guess=0.0, **values):
    def potential(fields, p):
        h, s = fields
        valley = p["quartic"] / 4 * (s * s - p["vev"] ** 2 - 0.1 * h * h) ** 2
        return p["constant"] + higgs(h) + valley + p["mass"] ** 2 / 2 * (s - 0.01 * h * h) ** 2

    return jw.PotentialWall(
        potential,
        {"quartic": 0.0, "vev": 0.0, "mass": 0.0, "constant": 0.0} | values,
        symmetric=[0.0, guess],
        broken=[80.0, guess],
        mass=lambda f, p: 0.7 * f[0] * (1 + 1j * (f[1] - p["vev"]) / 500),
    )


@pytest.mark.parametrize(
    ("vev", "guess", "constant"), [(1e5, 1.1, 0), (1e6, 1, 0), (1e6, 0.7, -2.5e21), (1e5, 1, 1e40)]
)
def test_a_heavy_singlet_decouples_whatever_the_constant(vev, guess, constant):
    wall = with_singlet(guess * vev, quartic=0.2, vev=vev, constant=constant)
    assert wall.friction == pytest.approx(friction(), rel=1e-8)


def test_a_light_singlet_lags_behind_and_is_no_third_vacuum():
    # It follows only far behind the wall, and takes a share of the pressure that goes as m².
    light, lighter = (friction() - with_singlet(mass=mass).friction for mass in (0.2, 0.1))
    assert 0 < lighter < 1e-3
    assert light / lighter == pytest.approx(4, rel=2e-2)


def test_a_heavy_field_in_a_curved_valley_stays_in_it():
    heavy, heavier = (with_singlet(mass=mass) for mass in (1e3, 1e4))
    assert heavier.friction == pytest.approx(float(heavy.friction), rel=1e-5)
    h, s = np.asarray(heavier.fields(np.linspace(-1, 1, 21))).T
    np.testing.assert_allclose(s, h * h / 100, atol=1e-4)
    assert heavier.friction * heavier.tension == pytest.approx(-higgs(h[-1]), rel=1e-6)


@pytest.mark.parametrize("values", [{"guess": 1e8, "quartic": 0.2, "vev": 1e8}, {"mass": 1e6}])
def test_scales_beyond_the_precision_are_named(values):
    with pytest.raises(ValueError, match="scales lie too far apart"):
        with_singlet(**values)


def test_a_term_that_jax_cannot_differentiate_at_the_origin():
    def potential(f, p):
        square = f[0] ** 2
        logarithm = p * square**2 * jnp.log(square)
        return 80.8 * square - 3.06 * jnp.sqrt(square) ** 3 + 0.025 * square**2 + logarithm

    wall = one_field(potential, 0.0)
    assert wall.friction == pytest.approx(friction(), rel=1e-9)
    assert wall.vacua[0, 0] == 0
    wall = one_field(potential, 1e-4)
    drop = -float(potential(np.asarray(wall.vacua[1]), 1e-4))
    assert wall.friction * wall.tension == pytest.approx(drop, rel=1e-9)


@pytest.mark.parametrize(("size", "place"), [(0.01, 0.62), (0.3, 0.3), (3.0, 0.97)])
def test_the_error_holds_where_a_mass_crosses_zero(size, place):
    def speed(u, p=(size, place)):
        return 2 * u * (1 - u) * (1 + p[0] * abs(u - p[1]) ** 1.5)

    wall = one_field(lambda f, p: speed(f[0], p) ** 2 / 2, (size, place), broken=1.0)
    z = np.linspace(-3, 3, 31)
    u = np.asarray(wall(z)).real
    shifts = [quad(lambda v: 1 / speed(v), place, end, epsabs=1e-12)[0] for end in u] - z
    assert abs((shifts - shifts[15]) * speed(u)).max() < wall.prepared().error[0] < 3e-6


def test_a_negative_squared_mass_is_named_and_the_cure_works():
    def potential(f, p):
        m2 = 100 - 0.3 * f[0] ** 2 + 1e-4 * f[0] ** 4
        return higgs(f[0]) - 0.01 * (((m2 + 0j) ** 1.5).real if p else m2**1.5)

    with pytest.raises(ValueError, match=r"not finite .* real part"):
        one_field(potential, False)
    wall = one_field(potential, True)
    drop = -np.diff([potential(vacuum, True) for vacuum in np.asarray(wall.vacua)])
    assert wall.friction * wall.tension == pytest.approx(drop[0], rel=1e-5)


@pytest.mark.parametrize("share", [1.0, 0.02])
def test_a_table_joined_by_lines_is_named(share):
    grid = np.linspace(0, 120, 400)

    def potential(f, p):
        return p * jnp.interp(f[0] ** 2, grid**2, higgs(grid)) + (1 - p) * higgs(f[0])

    with pytest.raises(ValueError, match=r"second derivative .* cubic spline"):
        one_field(potential, share)


def test_a_spline_is_solved():
    squares = np.linspace(0, 120, 400) ** 2
    terms = CubicSpline(squares, higgs(squares**0.5)).c

    def potential(f, _):
        piece = jnp.clip(jnp.searchsorted(squares, f[0] ** 2) - 1, 0, 398)
        return jnp.polyval(jnp.asarray(terms)[:, piece], f[0] ** 2 - jnp.asarray(squares)[piece])

    assert one_field(potential).friction == pytest.approx(friction(), rel=1e-6)


def summed(h, p):
    (temperature,) = p.values()
    return jnp.sum(0.2 * (temperature**2 - 1e4) * h**2 - 0.03 * temperature * h**3 + 0.025 * h**4)


def test_temperatures_that_are_summed_away_are_a_batch():
    temperatures = np.array([101.0, 101.5, 102.0])
    walls = one_field(summed, {"T": temperatures})
    np.testing.assert_allclose(walls.friction, friction(temperatures), rtol=1e-8)
    np.testing.assert_array_equal(walls.given_inputs()["temperature"], temperatures)


def test_another_array_that_is_summed_away_warns():
    with pytest.warns(UserWarning, match="sum over the array heat"):
        wall = one_field(summed, {"heat": np.full(3, 102.0)})
    assert wall.friction == pytest.approx(3**0.5 * friction(), rel=1e-8)


def test_an_array_over_the_fields_is_one_wall():
    wall = jw.PotentialWall(
        lambda f, p: higgs(f[0]) + jnp.sum(p["squares"] * f**2),
        {"squares": np.array([0.0, 50.0])},
        symmetric=[0, 0],
        broken=[80, 0],
        mass=lambda f, _: f[0],
    )
    assert wall.friction == pytest.approx(friction(), rel=1e-8)


def test_rows_and_columns_of_a_frame_are_parameters():

    frame = pd.DataFrame({"name": ["a", "b"], "T": [102, 101]})

    def potential(f, p):
        return summed(f, {"T": p["T"]})

    for row in frame.iloc[0], frame.to_records()[0]:
        assert one_field(potential, row).friction == pytest.approx(friction(), rel=1e-8)
    np.testing.assert_allclose(one_field(potential, frame).friction, friction(frame["T"]), 1e-8)
    with pytest.raises(ValueError, match=r"params holds a SimpleNamespace.* dict"):
        one_field(lambda f, p: summed(f, vars(p)), types.SimpleNamespace(T=102.0))
