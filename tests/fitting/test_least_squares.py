import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw
from tests import exact

EXAMPLES = Path(__file__).parents[2] / "examples"
MASS = np.repeat([0.3, 1.0], 8)
ENERGY = np.hypot(MASS, np.tile(np.linspace(0.1, 1.2, 8), 2))
SPIRAL = np.array([float(exact.spiral_delta_r(*p, 0.5)) for p in zip(ENERGY, MASS, strict=True)])


def fit_spiral(start=0.2, delta_r=SPIRAL, width=1.3, **options):
    options = {"sigma": 1e-3, "free": ["rate", "width"]} | options
    return jw.fit(jw.Spiral(start, width), ENERGY, MASS, delta_r, **options)


@pytest.mark.parametrize("signs", [(1, 1, 1, 1), (-1, -1, -1, -1), (1, -1, -1, 1), (-1, 1, 1, -1)])
def test_a_singlet_recovers_the_wallgo_wall(signs):
    truth = np.array([91.474966 / 500, 0.02435564, 0.04481572, 0.03645214])
    energy, mass = 22 * ENERGY, 22 * MASS
    data = jw.scatter(jw.read_wall(EXAMPLES / "wallgo_dense.txt", cutoff=500), energy, mass).delta_r
    free = ["strength", "offset", "width", "singlet_width"]
    found = jw.fit(jw.Singlet(*truth * (1 + 0.3 * np.array(signs))), energy, mass, data, free=free)
    assert found.converged, found.message
    np.testing.assert_allclose([getattr(found.wall, name) for name in free], truth, rtol=1e-3)


@pytest.mark.optimised
def test_one_sigma_covers_the_truth_two_times_in_three():
    pulls = []
    for noise in np.random.default_rng(1).normal(0, 1e-3, (100, SPIRAL.size)):
        found = fit_spiral(0.49, SPIRAL + noise, 1.02)
        assert found.converged
        pulls.append(
            [
                (found.wall.rate - 0.5) / found.errors["rate"],
                (found.wall.width - 1) / found.errors["width"],
            ]
        )
    # Two binomial standard deviations.
    np.testing.assert_allclose(np.mean(np.abs(pulls) < 1, axis=0), 0.683, atol=0.093)


def test_the_free_form_recovers_the_phase_of_case_iii():
    wall, mass = jw.named_wall("case-iii"), np.repeat([0.3, 0.8, 1.5, 2.5], 8)
    energy = np.hypot(mass, np.tile(np.linspace(0.1, 1.8, 8), 4))
    data = jw.scatter(wall, energy, mass).delta_r
    found = jw.fit(jw.FreeForm(), energy, mass, data, sigma=1e-5, free="phase")
    assert found.converged, found.message
    z = np.linspace(-1.5, 3, 40)
    np.testing.assert_allclose(found.wall.theta(z), wall.theta(z), atol=0.01)
    modulus, phase = jw.plot_fitted_wall(found).collections[-2:]
    assert np.ptp(phase.get_paths()[0].vertices[:, 1]) > 0.3
    assert modulus.get_paths()


def product(x, p):
    rho = jax.nn.sigmoid(2 * x)
    return rho * jnp.exp(1j * (p["a"] + 2 * p["b"]) * jax.nn.log_sigmoid(2 * x))


def test_a_combination_that_the_data_leave_open_is_named():
    wall = jw.Custom(product, {"a": 0.1, "b": 0.1})
    found = jw.fit(wall, ENERGY, MASS, SPIRAL, sigma=1e-3, free=["a", "b", "width"])
    assert found.undetermined == ("a − 0.5·b",)
    assert "a − 0.5·b" in found.message
    assert np.isinf([found.errors["a"], found.errors["b"]]).all()
    assert found.errors["width"] < 0.1


def test_bounds():
    found = fit_spiral(bounds={"rate": (0, 0.4)})
    assert found.converged
    assert found.wall.rate == 0.4
    assert "At a bound" in found.message


@pytest.mark.optimised
def test_several_starts_leave_a_local_minimum():
    assert fit_spiral(-10.0).chi2 > 100
    found = fit_spiral(-10.0, starts=4, bounds={"rate": (-11, 3)})
    assert found.converged
    assert found.wall.rate == pytest.approx(0.5, rel=1e-5)


def test_a_search_that_is_cut_short_says_so():
    found = fit_spiral(max_steps=1)
    assert not found.converged
    assert "did not converge" in found.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["rat"]}, "Did you mean 'rate'"),
        ({"sigma": 0.0}, "sigma must be positive"),
        ({"bounds": {"rate": (1, 2)}}, "outside its bounds"),
        ({"starts": 0}, "starts must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fit_spiral(**options)


def test_too_few_points():
    with pytest.raises(ValueError, match=r"fewer points \(1\) than free parameters \(2\)"):
        jw.fit(jw.Kink(1.0), 2.0, 1.0, 0.1, free=["delta_theta", "width"])


def test_a_fit_that_runs_off_has_not_converged():
    # The data have the other sign, so the best that a width can do is to make ΔR vanish.
    found = fit_spiral(-0.5, free="width")
    assert not found.converged
    assert "ran off to width = " in found.message


@pytest.mark.parametrize("width", [0.4, 1.3, 2.9])
def test_a_fit_with_no_slope_has_not_converged(width):
    """Whether or not rounding leaves the slope exactly 0."""
    found = fit_spiral(0.0, width=width, free="width")
    assert not found.converged
    assert "does not change with the free parameters" in found.message


def test_a_fit_prints_its_numbers():
    assert re.search(
        r"The fit converged.\n  rate = 0.5 ± 0.00\d+\n  width = 1 ± ", str(fit_spiral())
    )
