"""The Diffrax solver by itself, on a linear field that is not the χ field."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import spherical_jn

from jaxwall.scattering.field import Wave
from jaxwall.scattering.step import BLOCK, MOMENTS, eta
from jaxwall.scattering.stepper import ConstantPerturbation, stepped
from jaxwall.scattering.term import ChiTerm
from jaxwall.scattering.traceless import Traceless

ENTRIES = np.array([[0.3, 0.1, 1.5], [0.7, -0.2, 0.4], [-0.1, 0.9, -0.6]])


def controls(x, xp):
    return [xp.ones_like(x), xp.sin(2 * x), xp.exp(-x)]


class Term(ChiTerm):
    """Over [0, length], in one unit of time."""

    def vf(self, t, y, args):
        length, entries = args
        rows = Traceless.of(*length * jnp.array(controls(length * t, jnp)) @ entries).entries()
        return Wave(jnp.stack([jnp.array(rows), -jnp.array(rows)]) @ y.w, 0 * y.shifts)

    def series(self, t, steps, args):
        length, entries = args
        nodes, weights = legendre.leggauss(MOMENTS)
        to_moments = legendre.legvander(nodes, MOMENTS - 1).T * weights * np.c_[0.5:MOMENTS]
        number = jnp.round(t * steps) + np.arange(BLOCK)
        h = length / steps * (number < steps)
        x = length / steps * (number + (1 + nodes[:, None]) / 2)
        moments = h * jnp.einsum("mq,kqb,ke->meb", to_moments, jnp.stack(controls(x, jnp)), entries)
        return [Traceless.of(*row) for row in moments]


@jax.jit
def solve(length, steps, entries):
    start, steps = Wave(jnp.stack([jnp.eye(2)] * 2), jnp.zeros(2)), jnp.asarray(steps, float)
    solver, count = ConstantPerturbation(steps), jnp.ceil(steps / BLOCK)
    end = stepped(Term(None), solver, count, BLOCK / steps, start, (length, entries))
    return end.w * 2 ** end.shifts[:, None, None]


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
    assert np.log2(coarse / fine) == pytest.approx(ConstantPerturbation(None).order(None), abs=0.4)
    np.testing.assert_allclose(solve(3.0, 64, ENTRIES), right, rtol=0, atol=1e-12)


def test_a_constant_field_takes_any_number_of_wavelengths_in_a_step():
    right = [expm(sign * 500 * matrix(*ENTRIES[0])) for sign in (1, -1)]
    np.testing.assert_allclose(solve(500.0, 2, ENTRIES * [[1], [0], [0]]), right, atol=1e-11)


def test_eta_against_scipy():
    root = np.concatenate([np.linspace(0.01, 30, 500), [1e3, 1e6]])
    for n, values in enumerate(eta(-(root**2), 5)[1:]):
        np.testing.assert_allclose(values * root**n, spherical_jn(n, root), rtol=0, atol=1e-14)
