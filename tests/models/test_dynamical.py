import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_bvp
from scipy.special import beta, expit

import jaxwall as jw
from tests.slabs import delta_r

X = np.linspace(-8, 8, 161)


def by_scipy(b, c, d, e, height):
    end = np.arccos((e - b - c) / d) if abs(b + c - e) < -d else 0.0

    def equation(x, y):
        rho = expit(2 * x)
        force = 4 * np.sin(y[0]) * (b + c * rho**2 - e * rho + d * rho**2 * np.cos(y[0]))
        return np.array([y[1], force - 4 * (1 - rho) * y[1]])

    x = np.linspace(-30, 30, 1500)
    guess = end * expit(2 * x) + height / np.cosh(x)
    solution = solve_bvp(
        equation,
        lambda left, right: [left[0], right[0] - end],
        x,
        np.array([guess, np.gradient(guess, x)]),
        tol=1e-9,
        max_nodes=100_000,
    )
    assert solution.success
    return solution.sol(X)[0]


@pytest.mark.parametrize(
    ("parameters", "height"),
    [((7, 3, -3 / np.cos(1), 7), 0), ((3, 12.2, -2, 12.2), 0.4), ((3, 30, -2, 30), 2.5)],
)
def test_solves_the_equation(parameters, height):
    expected = by_scipy(*parameters, height)
    assert expected.max() > 0.3
    np.testing.assert_allclose(jw.Dynamical(*parameters, 2.0).theta(2 * X), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "energy", "mass", "r_rl", "r_lr"),
    [
        ("case-ii", 1.2, 1, 0.017605551819, 0.26213097468),
        ("case-ii", 0.5, 0.4, 0.035200228403, 0.36868347004),
        ("case-ii", 3.3, 3, 0.00052044142727, 0.016846899094),
        ("case-iii", 1.2, 1, 0.10162297256, 0.00095806613307),
        ("case-iii", 0.5, 0.4, 0.24103444698, 0.075985535765),
        ("case-iii", 3.3, 3, 0.00096188676197, 0.00015847872808),
    ],
)
def test_named_cases_scatter_as_the_reference(name, energy, mass, r_rl, r_lr):
    assert delta_r(jw.named_wall(name), energy, mass) == pytest.approx(r_rl - r_lr, abs=2e-8)


@given(st.floats(-7, -3))
def test_finds_the_branch_where_it_begins(exponent):
    # For b = 3, d = −2 the mode ρ (1 − ρ) turns unstable at c = e = 12, and grows as a root,
    # with the amplitude at which the cubic term, projected on the mode, balances the linear one.
    cubic = 256 * (4 / 3 * beta(8, 4) + 2 * beta(7, 5) - beta(6, 4) / 2)
    amplitude = np.sqrt(16 * beta(5, 3) / cubic)
    c = 12 + 10**exponent
    theta = np.asarray(jw.Dynamical(3, c, -2, c).theta(X))
    assert theta.max() / 10 ** (exponent / 2) == pytest.approx(amplitude, rel=1e-4)
    np.testing.assert_allclose(theta / theta.max(), 1 / np.cosh(X) ** 2, atol=1e-3)


@given(st.floats(0.2, 20), st.floats(0, 40), st.floats(-20, -0.5), st.floats(0.2, 2.9))
def test_any_cp_violating_vacuum_is_reached(b, c, d, end):
    wall = jw.Dynamical(b, c, d, b + c + d * np.cos(end))
    theta = np.asarray(wall.theta(np.r_[-1e15, X[2:], 1e15]))
    np.testing.assert_allclose(theta[[0, -1]], [0, end], atol=1e-11)
    assert theta.min() > -1e-9


@pytest.mark.parametrize("parameters", [(3, 11.999, -2, 11.999), (1, 0, 1, 0), (-1, 5, 0, 1)])
def test_says_when_cp_is_conserved(parameters):
    with pytest.warns(UserWarning, match="Only θ = 0"):
        wall = jw.Dynamical(*parameters)
    assert not np.asarray(wall.theta(X)).any()


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [((-1, 1, -2, 0), "only if b > 0"), ((10, 100, -10, 100), "edge of stability")],
)
def test_a_failed_solve_is_nan_and_says_why(parameters, cause):
    wall = jw.Dynamical(*parameters)
    assert np.isnan(np.asarray(wall(X))).all()
    for call in wall.diagnose, lambda: wall.theta(X):
        with pytest.raises(ValueError, match=cause):
            call()


def test_a_batch_is_solved_at_once_and_its_bad_wall_alone_is_nan():
    walls = jw.Dynamical(np.array([3, -1]), np.array([30, 1]), -2, np.array([30, 0])).prepared()
    good, bad = np.asarray(walls(X[:, None])).T
    np.testing.assert_allclose(np.angle(good), by_scipy(3, 30, -2, 30, 2.5), atol=1e-8)
    assert np.isnan(bad).all()


def test_derivatives_match_differences_and_need_no_host():
    def phase(parameters):
        return jw.Dynamical(*parameters).theta(X)[85]

    def both(parameters):
        gradient, along = jax.jvp(jax.grad(phase), (parameters,), (direction,))
        return gradient @ direction, along @ direction

    direction, h = np.array([0.3, 1, -0.5, 0.7]), 1e-3
    points = np.array([[7, 3, -5.5, 7], [3, 13, -2, 13]])
    traced = jax.jit(jax.vmap(both)).trace(points)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    first, second = traced.lower().compile()(points)
    down, at, up = np.array([[phase(p + s * direction) for p in points] for s in (-h, 0, h)])
    np.testing.assert_allclose(first, (up - down) / (2 * h), rtol=1e-5)
    np.testing.assert_allclose(second, (up - 2 * at + down) / h**2, rtol=1e-4)


def test_a_wall_that_was_made_outside_a_jitted_function_is_first_solved_within_it():
    wall = jw.named_wall("case-ii")
    found = jax.jit(lambda z: wall.theta(z))(0.3)
    assert float(found) == pytest.approx(float(jw.named_wall("case-ii").theta(0.3)), rel=1e-12)
