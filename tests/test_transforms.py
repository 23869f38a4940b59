"""What JAX's transformations do to every verb."""

import inspect

import jax
import numpy as np
import pytest

import jaxwall as jw
from tests.verbs import VERBS


def test_the_table_has_every_verb():
    functions = {name: getattr(jw, name) for name in jw.__all__}
    verbs = {
        name
        for name, function in functions.items()
        if inspect.isfunction(function) and function.__module__.startswith("jaxwall.observables")
    }
    assert verbs - VERBS.keys() == {"table_error"}  # It compares the readings of a concrete table.


@pytest.mark.parametrize("name", VERBS)
def test_the_gradient_at_many_points_lowers_under_jit(name):
    function, points = VERBS[name]
    both = jax.jit(jax.value_and_grad(lambda p, x: function(p, x).sum(), (0, 1)))
    _, slopes = both.lower(1.0, x := np.linspace(1, 1.01, points) if points else 1.0).out_info
    assert [slope.shape for slope in slopes] == [(), np.shape(x)]


@pytest.mark.parametrize("name", VERBS)
def test_many_walls_lower_under_vmap(name):
    function, points = VERBS[name]
    given = np.linspace(1, 1.01, points or 3)
    assert jax.jit(jax.vmap(function)).lower(given, given).out_info.shape == given.shape


def test_the_s_matrix_under_jit_is_that_of_a_plain_call():
    function, points = VERBS["s_matrix"]
    x = np.linspace(3, 1, points)
    np.testing.assert_allclose(jax.jit(function)(1.0, x), function(1.0, x), rtol=0, atol=2e-9)


def test_pythons_numbers_serve_as_tangents_and_cotangents():
    def delta_r(rate):
        return jw.scatter(jw.Spiral(rate), 1.2, 1.0).delta_r

    def by_energy(energy):
        return jw.scatter(jw.Spiral(0.5), energy, 1.0).delta_r

    slopes = jax.vjp(delta_r, 0.5)[1](1.0)[0], jax.jvp(delta_r, (0.5,), (1.0,))[1]
    np.testing.assert_allclose(slopes, -0.13395742, rtol=1e-7)  # from the closed form
    slope = float(jax.jvp(by_energy, (1.2,), (1.0,))[1])
    assert jax.vjp(by_energy, 1.2)[1](1.0)[0] == pytest.approx(slope, rel=1e-9)
    assert jax.linearize(by_energy, 1.2)[1](1.0) == pytest.approx(slope, rel=1e-9)


def test_a_gradient_by_the_wall_moves_with_the_energy_under_jit():
    def slope(energy):
        return jax.grad(lambda phase: jw.scatter(jw.Kink(phase), energy, 1.0).delta_r)(-1.0)

    mixed = jax.jit(lambda energy: jax.jvp(slope, (energy,), (1.0,))[1])(1.3)
    np.testing.assert_allclose(mixed, (slope(1.3001) - slope(1.2999)) / 2e-4, rtol=1e-4)
