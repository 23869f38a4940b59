"""Roots, damped Newton steps and the implicit rule, against SciPy and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from jaxwall.numerics.implicit import follow, linearised
from jaxwall.numerics.iteration import iterate
from jaxwall.numerics.matrices import invert
from jaxwall.numerics.newton import Schedule, damped, first_iterate
from jaxwall.numerics.roots import first_root

GRID = np.linspace(0, 10, 11)
SCHEDULE = Schedule(longest=0.5, steady=0.25, fastest_rise=1.5, most_steps=60)


def root_of(function):
    found = first_root(lambda x: (function(x), None), jnp.asarray(GRID), jnp.bool_(True), None)
    return found.bracket


def test_the_first_of_several_roots():
    found = root_of(lambda x: jnp.cos(x) + x / 10)
    assert found.root == pytest.approx(optimize.brentq(lambda x: np.cos(x) + x / 10, 1, 2), 1e-11)
    assert found.steps < 10


def test_a_root_beside_the_edge_of_the_domain():
    assert root_of(lambda x: jnp.sqrt(1.5 - x) - 0.3).root == pytest.approx(1.41, 1e-11)


@pytest.mark.parametrize(
    "function", [jnp.exp, lambda x: x * np.nan, lambda x: jnp.where(x < 2.5, 1.0, -1.0)]
)
def test_no_root_is_nan(function):
    assert np.isnan(root_of(function).root)


def descended(function, start):
    @jax.jit
    def step(state):
        x = state.value
        inverse = invert(jax.hessian(function)(x) + state.damping * np.eye(len(x)))
        change = -inverse.matrix @ jax.grad(function)(x)
        size = abs(change).max()
        moved = x + SCHEDULE.share(size) * change
        new = damped(SCHEDULE, state, moved, size, inverse.least_pivot > 0)
        converged = (inverse.least_pivot > 0) & (size < 1e-12)
        return new._replace(converged=converged, goes_on=new.goes_on & ~converged)

    return iterate(step, first_iterate(jnp.asarray(start), jnp.ones(()), jnp.bool_(True)))


def test_damped_steps_leave_a_saddle_for_the_minimum():
    def function(x):
        return (x[0] ** 2 - 1) ** 2 + (x[1] - x[0] ** 2 / 2) ** 2 + jnp.cosh(x[2] - x[1])

    found = descended(function, [1e-2, 0.0, 0.0])
    assert found.converged
    assert_allclose(found.value, optimize.minimize(function, [0.5, 0, 0]).x, 0, 1e-5)
    assert_allclose(found.value, [1, 0.5, 0.5], 1e-13)


def test_damped_steps_end_on_nan():
    found = descended(lambda x: np.nan * jnp.sum(x**2), [1.0, 1.0, 1.0])
    assert (bool(found.converged), int(found.steps)) == (False, SCHEDULE.most_steps + 1)


def test_a_solution_follows_its_inputs_to_any_order():
    """Lambert's function solves w eʷ = x."""
    known = special.lambertw(2.0).real

    def response(w, inputs, changes):
        push = linearised(lambda inputs: w * jnp.exp(w) - inputs["x"], inputs, changes)[1]
        return -push / ((1 + w) * jnp.exp(w))

    def lambert(x):
        return follow(response, jnp.asarray(known), {"x": x, "fixed": jnp.ones(())})

    slope = known / (2 * (1 + known))
    assert lambert(2.0) == known
    assert jax.grad(lambert)(2.0) == pytest.approx(slope, 1e-14)
    bend = -(slope**2) * (2 + known) / (1 + known)
    assert jax.hessian(lambert)(2.0) == pytest.approx(bend, 1e-14)
