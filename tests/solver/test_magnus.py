"""The Diffrax solver by itself, on even steps."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import jaxwall as jw
from jaxwall.solver import magnus
from jaxwall.solver.mesh import BLOCK, Block
from jaxwall.solver.projection import moments
from jaxwall.solver.survey import survey

EPSILON, XI, WALL = 1.2, 1.0, jw.Kink(-np.pi)
ONE = jnp.ones(1)
START = jnp.array([1.0, 0, 0, 1] * 2)[:, None]  # two real solutions in each sector


@jax.jit
def steps_of(count, is_long):
    edges = -2 + 4 * jnp.minimum(jnp.arange(BLOCK + 1) / count, 1)
    block = Block(edges, jnp.full(BLOCK, is_long))
    return magnus.prepare(block, moments(survey(WALL)[0], block), 1.0, float)


@jax.jit
def propagator(steps):
    return magnus.integrate(steps, EPSILON * ONE, XI * ONE, START)[:4].reshape(2, 2).T


def right():
    def slope(x, w):
        rho = (1 + np.tanh(x)) / 2
        m = XI * rho * np.exp(-1j * np.pi * (1 - rho))
        matrix = np.array([[m.real, -EPSILON - m.imag], [EPSILON - m.imag, -m.real]])
        return (matrix @ w.reshape(2, 2)).ravel()

    solution = solve_ivp(slope, (2, -2), [1, 0, 0, 1.0], "DOP853", rtol=3e-14, atol=1e-16)
    return solution.y[:, -1].reshape(2, 2)


def order(counts, is_long):
    coarse, fine = (np.abs(propagator(steps_of(n, is_long)) - right()).max() for n in counts)
    return np.log2(coarse / fine)


def test_halving_short_steps_shows_the_stated_order():
    assert abs(order((8, 16), False) - magnus.Magnus().order(None)) < 0.7


def test_halving_long_steps_shows_order_four():
    assert abs(order((16, 32), True) - 4) < 0.3


def test_another_solver_integrates_the_same_term():
    steps = steps_of(BLOCK, False)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(magnus.field_on_steps),
        diffrax.Midpoint(),
        0,
        BLOCK,
        1 / 64,
        START,
        (steps, EPSILON * ONE, XI * ONE),
    )
    np.testing.assert_allclose(solution.ys[0, :4].reshape(2, 2).T, propagator(steps), atol=1e-4)
