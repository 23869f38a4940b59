"""What can be shown of a GPU without one."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw
from jaxwall.engine import blocks, pieces
from jaxwall.observables.asymmetry import _Transport
from tests.counts import gpu_counts

MASS = np.repeat([0.2, 0.6, 1.3, 2.4], 8)
ENERGY = np.hypot(MASS, np.tile(np.linspace(0.1, 4, 8), 4))


def delta_r(rate, x):
    return jw.scatter(jw.Spiral(rate * x), 1 + x, 1.0).delta_r.sum()


def flux(c, x):
    return jw.flux(jw.Dynamical(3, c, -2, 12.2), x, 1.0, 0.1).value.sum()


@pytest.mark.parametrize("function", [delta_r, flux])
def test_value_and_gradient_lower_for_cuda_without_callbacks(function):
    both = jax.jit(jax.value_and_grad(function, (0, 1)))
    text = jax.export.export(both, platforms=["cuda"])(12.2, jnp.ones(3)).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*(callback|lapack)", text)


@pytest.mark.optimised
def test_the_gpus_layout_takes_many_walls_in_the_steps_of_one():
    def solve(phases):
        return jw.scatter(jw.Kink(phases[:, None]), ENERGY, MASS, atol=1e-8, rtol=0).delta_r

    phases = np.linspace(-3, 3, 1024)
    _, of_one = gpu_counts(solve, phases[:1])
    found, counts = gpu_counts(solve, phases)
    assert 0 < counts["steps"] <= 2 * of_one["steps"]
    assert counts["steps"] < counts["decisions"] < counts["steps"] + 60
    np.testing.assert_allclose(found[::128], solve(phases[::128]), rtol=0, atol=1e-13)


def test_transport_takes_a_few_hundred_turns_for_any_number_of_walls():
    def solve(strength):
        return jw.transport(jw.Singlet(strength, width=0.05), 100.0, 100.0, 0.1).value

    strength = np.linspace(0.1, 1, 70)
    found, counts = gpu_counts(solve, strength)
    assert 100 < counts["turns"] + counts["decisions"] < 400
    np.testing.assert_allclose(found[::23], solve(strength[::23]), rtol=1e-9)


def test_a_gpus_padding_at_most_doubles_a_batch(monkeypatch):
    monkeypatch.setenv("JAXWALL_LAYOUT", "gpu")
    for walls, points in (2049, 1), (1, 2049), (33, 129), (2**20 + 1, 1):
        height, length = pieces._piece(_Transport(2).sizes, walls, points, exact=False)
        work = -(-walls // height) * height * -(-points // length) * blocks.bucket(length)
        assert walls * points <= work <= 2 * walls * points


@pytest.mark.parametrize("moments", [2, 6])
def test_transports_finer_mesh_takes_under_800_turns(moments):
    def solve(strength):
        wall = jw.Singlet(strength, width=0.05, singlet_width=0.004)
        return jw.transport(wall, 100.0, 100.0, 0.1, moments=moments, rtol=1e-9).value

    found, counts = gpu_counts(solve, 0.5)
    assert counts["turns"] + counts["decisions"] < 800
    np.testing.assert_allclose(found, solve(0.5), rtol=1e-9)
