"""n_B/s against published values and against another solver."""

import dataclasses
import runpy
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxwall as jw

ROOT = Path(__file__).parents[2]
# By path: importing the benchmark's package would pin this process to one core.
scipy_way = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts/benchmarks/transport_scipy.py")))
WALL = jw.Singlet(0.2, width=0.05)


def on(wall, velocity=0.1, **options):
    return jw.transport(wall, 100.0, 100.0, velocity, **{"higgs_vev": 100.0, **options})


def assert_right(result, expected, slack):
    """`slack` is the relative uncertainty of the expected value."""
    assert result.converged
    assert result.error <= 1e-4 * abs(result.value)
    assert abs(result.value - expected) <= result.error + slack * abs(expected)


def test_the_value_that_bsmpt_4_publishes():
    assert on(WALL).value == pytest.approx(-1.497073814e-10, rel=5e-4, abs=0)


@pytest.mark.parametrize(
    ("velocity", "moments", "rates", "expected"),
    [
        (0.1, 2, "updated", -1.49728e-10),
        (0.1, 2, "classic", -2.30154e-10),
        (0.01, 2, "updated", -1.54857e-10),
        (0.5, 2, "updated", -4.04569e-11),
        (0.9, 2, "updated", 9.02218e-12),
        (0.1, 10, "updated", -8.12509e-11),
    ],
)
def test_values_from_a_box_scheme(velocity, moments, rates, expected):
    assert_right(on(WALL, velocity, moments=moments, rates=rates), expected, 4e-6)


@pytest.mark.parametrize("velocity", [0.001, 0.3, 0.99])
@pytest.mark.parametrize("width", [1.0, 100.0])
def test_the_whole_range_against_scipy(width, velocity):
    result = jw.transport(jw.Singlet(0.5, width=width), 1.2, 1.0, velocity, higgs_vev=1.5)
    case = scipy_way.singlet(0.5, width, 1.2, 1.5, velocity, 2)
    assert_right(result, scipy_way.banded(case, 2000, 32), 1e-5)


@given(st.floats(0.01, 2), st.floats(-1, 1), st.floats(0.05, 0.6), st.floats(0.01, 100))
def test_it_is_odd_in_the_phase_and_free_of_the_unit(strength, offset, velocity, unit):
    one = jw.transport(jw.Singlet(strength, offset, 5.0), 1.0, 1.0, velocity)
    other = jw.transport(jw.Singlet(-strength, offset / unit, 5.0 / unit), unit, unit, velocity)
    assert abs(one.value + other.value) <= 1e-2 * one.error < abs(one.value)


def test_arrays_among_the_walls_parameters_broadcast():
    found = on(jw.Singlet(np.array([[0.2], [-0.2]]), width=0.05), velocity=np.array([0.1, 0.3]))
    right = np.array([on(WALL, velocity).value for velocity in (0.1, 0.3)])
    np.testing.assert_allclose(found.value, [right, -right], rtol=1e-9)
    assert "converged  all 4" in str(found)


def test_no_phase_or_no_mass_makes_no_baryons():
    for result in on(jw.Singlet(0.0, width=0.05)), jw.transport(WALL, 0.0, 100.0, 0.1):
        assert (result.value, result.converged) == (0, True)


def test_the_vev_is_that_of_a_top_quark_by_default():
    assert on(WALL, higgs_vev=None).value == on(WALL, higgs_vev=100 / 0.7).value != on(WALL).value


def test_sphalerons_that_stay_active_are_flagged():
    assert not on(WALL, higgs_vev=45.0).converged


def test_a_users_rates():
    rates = dataclasses.replace(jw.Rates.named("classic"), diffusion_higgs=40.0, yukawa=1e-3)
    theirs = (6, 6, 6, 40), (1e-3, 1 / 63, 1 / 50, 4.9e-4, 1), (1,) * 4, (1e-6, 2.4, 40)
    case = scipy_way.singlet(0.2, 5.0, 1.0, 1.0, 0.1, 2)._replace(rates=theirs)
    assert_right(on(WALL, rates=rates), scipy_way.banded(case, 1000, 24), 1e-6)


def test_gradients_and_flags_under_jit_and_vmap():
    def solve(a):
        rates = jw.Rates(yukawa=a[8], diffusion_left=a[9], sphaleron_exponent=a[10])
        result = jw.transport(jw.Singlet(*a[:4]), *a[4:7], higgs_vev=a[7], rates=rates, rtol=a[11])
        return result.value, result.converged

    point = np.array([0.3, 0.01, 0.05, 0.04, 110.0, 100.0, 0.2, 150.0, 5.9e-3, 7.1, 37.0, 1e-3])
    points = np.tile(point, (5, 1))
    points[1, 6], points[2, 6], points[3, 2], points[4, 11] = 0.0, 1.0, -0.05, 2e-6
    batch = jax.jit(jax.vmap(jax.value_and_grad(solve, has_aux=True)))
    (values, converged), gradients = batch(points)
    assert converged.tolist() == [True, False, False, False, True]
    assert np.isnan(values[1:4]).all()
    for row in 0, 4:  # The second of these needs the fine mesh.
        assert values[row] == pytest.approx(float(solve(points[row])[0]), rel=1e-7, abs=0)
        steps = 1e-4 * np.diag(points[row])[:11]
        changes = [solve(points[row] + s)[0] - solve(points[row] - s)[0] for s in steps]
        np.testing.assert_allclose(2 * steps @ gradients[row], changes, rtol=2e-4)


def two_scales(x, p):
    """Far from the origin, with a phase that turns quickly, then as a power, and may jump."""
    x = x - 40
    phase = p["fast"] * jnp.tanh(8 * (x - 0.5)) + p["slow"] * jnp.arctan(x) + 0.7
    return jnp.exp(2 * x) / (1 + jnp.exp(2 * x)) * jnp.exp(1j * (phase + p["jump"] * (x > 0.3)))


def test_a_function_with_two_scales_a_slow_tail_and_an_offset():
    def run(**parameters):
        wall = jw.Custom(two_scales, {"fast": 0.0, "slow": 0.0, "jump": 0.0} | parameters, 6.0)
        return jw.transport(wall, 1.0, 1.0, 0.3, higgs_vev=1.4)

    def mass(at):
        x = -at / 6
        rho, fast = (1 + np.tanh(x)) / 2, np.tanh(8 * (x - 0.5))
        m = rho * np.exp(1j * (0.1 * fast + 0.4 * np.arctan(x)))
        rate = 2 * (1 - rho) + 1j * (0.8 * (1 - fast**2) + 0.4 / (1 + x**2))
        bend = -4 * rho * (1 - rho) - 1j * (12.8 * fast * (1 - fast**2) + 0.8 * x / (1 + x**2) ** 2)
        return m, -m * rate / 6, m * (rate**2 + bend) / 36

    case = scipy_way.Case(mass, lambda at: 0.7 * (1 - np.tanh(at / 6)), 6.0, 0.3, 2)
    assert_right(run(fast=0.1, slow=0.4), scipy_way.banded(case, 3000, 32), 1e-5)
    assert (run().value, run().converged) == (0, True)
    for jump in 1.0, 0.01, 1e-4:
        with pytest.raises(ValueError, match=r"jumps at z = 241\.8,.*flux"):
            run(slow=0.4, jump=jump)


@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_a_coarse_table_within_its_uncertainty(noise):
    z, h, s = np.loadtxt(ROOT / "examples/wallgo_grid.txt").T
    h = h * (1 + noise * np.random.default_rng(1).normal(size=z.size) * np.isfinite(z))
    wall = jw.Tabulated(z, h * (1 + 1j * s / 500), higgs=h)
    result = jw.transport(wall, 112.0, 100.0, 0.5825)
    doubt = jw.table_error(wall, lambda wall: jw.transport(wall, 112.0, 100.0, 0.5825).value)
    assert result.converged
    assert abs(result.value + 1.17889e-11) <= doubt + result.error < 0.1 * abs(result.value)


def test_the_profile_holds_the_value_and_the_source():
    profile = jw.transport_profile(WALL, 100.0, 100.0, 0.1, higgs_vev=100.0)
    case = scipy_way.singlet(0.2, 5.0, 1.0, 1.0, 0.1, 2)
    at = -100 * np.asarray(profile.z)
    s = np.linspace(*scipy_way.mesh(case, 2)[0][::2], 4001)
    place = scipy_way.mesh(case, 2)[1]
    left = np.interp(place(s), at[::-1], profile.mu_left[::-1])
    assert profile.converged
    assert scipy_way.baryons(case, s, place, left) == pytest.approx(-1.49728e-10, rel=2e-3, abs=0)

    inside = abs(at) < 12
    m, dm, ddm = case.mass(at[inside])
    q8, q9 = np.split(scipy_way.averages(abs(m), 0.1, 2, 24)[7:11] / abs(m) ** 2, 2)
    change = m.conj() * dm
    source = (m.conj() * ddm).imag * q8 - 2 * change.real * change.imag * q9
    source *= 0.1 / np.sqrt(0.99)
    np.testing.assert_allclose(profile.source[:, inside], source, atol=1e-3 * abs(source).max())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": 0.0}, "velocity must be above 0"),
        ({"velocity": [0.5, 1.0]}, "velocity must .* got 1.0 at index 1"),
        ({"moments": 4}, "moments must be one of 2, 6, 10"),
        ({"moments": 2.0}, "plain integer"),
        ({"rates": "clasic"}, "Did you mean 'classic'"),
        ({"rates": jw.Rates(yukawa=-1.0)}, "rates.yukawa must be"),
        ({"higgs_vev": -1.0}, "higgs_vev must be"),
        ({"velocity": [0.1, 0.2], "rtol": [1e-3] * 3}, "do not broadcast"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        on(WALL, **options)


def test_the_second_derivative():
    def value(strength):
        return on(jw.Singlet(strength, width=0.05)).value

    below, at, above = (value(0.9 + step) for step in (-0.01, 0, 0.01))
    np.testing.assert_allclose(jax.hessian(value)(0.9), (below - 2 * at + above) / 1e-4, rtol=2e-3)
