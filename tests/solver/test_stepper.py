"""The Diffrax solver by itself, on a linear field that is not the χ field."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import spherical_jn

from jaxwall.solver.method.step import MOMENTS, eta
from jaxwall.solver.method.stepper import ConstantPerturbation, LinearTerm, Scaled, integrate
from jaxwall.solver.method.traceless import Traceless

ENTRIES = np.array([[0.3, 0.1, 1.5], [0.7, -0.2, 0.4], [-0.1, 0.9, -0.6]])
START = jnp.stack([jnp.eye(2)] * 2)


def controls(x, xp):
    return [xp.ones_like(x), xp.sin(2 * x), xp.exp(-x)]


def term(length, steps):
    """Over [0, length], in blocks of two steps."""
    nodes, weights = legendre.leggauss(MOMENTS)
    to_moments = legendre.legvander(nodes, MOMENTS - 1).T * weights * np.c_[0.5:MOMENTS]

    def moments(block):
        x = length / steps * (2 * block + jnp.arange(2) + (1 + nodes[:, None]) / 2)
        return [list(length / steps * to_moments @ u) for u in controls(x, jnp)]

    return LinearTerm(lambda entries: [Traceless(*row) for row in entries], moments)


@jax.jit
def solve(length, steps, entries):
    end = integrate(term(length, steps), steps // 2, START, (entries,))
    return end.w / end.scale[:, None, None]


def matrix(a, b, c):
    return np.array([[a, b - c], [b + c, -a]])


def by_scipy(sign, length=3.0):
    def slope(x, w):
        return sign * (matrix(*np.array(controls(x, np)) @ ENTRIES) @ w.reshape(2, 2)).ravel()

    solution = solve_ivp(slope, (0, length), [1, 0, 0, 1.0], "DOP853", rtol=3e-14, atol=1e-16)
    return solution.y[:, -1].reshape(2, 2)


def test_halving_the_steps_shows_the_stated_order():
    right = np.array([by_scipy(1), by_scipy(-1)])
    # A common factor, which cancels from R, converges one order more slowly.
    found = (np.array(solve(3.0, steps, ENTRIES)) for steps in (8, 16))
    coarse, fine = (
        np.abs(w / np.sqrt(np.linalg.det(w))[:, None, None] - right).max() for w in found
    )
    assert np.log2(coarse / fine) == pytest.approx(ConstantPerturbation().order(None), abs=0.4)
    np.testing.assert_allclose(solve(3.0, 64, ENTRIES), right, rtol=0, atol=1e-12)


def test_a_constant_field_takes_any_number_of_wavelengths_in_a_step():
    right = [expm(sign * 500 * matrix(*ENTRIES[0])) for sign in (1, -1)]
    np.testing.assert_allclose(solve(500.0, 2, ENTRIES * [[1], [0], [0]]), right, atol=1e-11)


def test_another_solver_integrates_the_same_term():
    start = Scaled(START, jnp.ones(2))
    end = diffrax.diffeqsolve(
        term(3.0, 20_000), diffrax.Euler(), 0, 10_000, 1, start, (ENTRIES,), max_steps=10_001
    )
    np.testing.assert_allclose(end.ys.w[0, 0], by_scipy(1), atol=5e-3)


def test_eta_against_scipy():
    root = np.concatenate([np.linspace(0.01, 30, 500), [1e3, 1e6]])
    for n, values in enumerate(eta(-(root**2), 5)[1:]):
        np.testing.assert_allclose(values * root**n, spherical_jn(n, root), rtol=0, atol=1e-14)
