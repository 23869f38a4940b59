"""What can be shown of a GPU without one."""

import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest

import jaxwall as jw
from jaxwall.solver.device import layout


def delta_r(rate, x):
    return jw.scatter(jw.Spiral(rate), 1 + x, 1.0).delta_r.sum()


def flux(c, x):
    return jw.flux(jw.Dynamical(3, c, -2, 12.2), x, 1.0, 0.1).value.sum()


@pytest.mark.parametrize("function", [delta_r, flux])
def test_value_and_gradient_lower_for_cuda_without_callbacks(function):
    both = jax.jit(jax.value_and_grad(function, (0, 1)))
    text = jax.export.export(both, platforms=["cuda"])(12.2, jnp.ones(1)).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*(callback|lapack)", text)


def test_the_layout_follows_the_devices_memory():
    def gpu(gigabytes):
        return SimpleNamespace(
            platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes << 30}
        )

    small, large = layout(10**9, gpu(2)), layout(10**9, gpu(80))
    assert layout(10**9).chunk < small.chunk < large.chunk
    assert small.batch < large.batch
