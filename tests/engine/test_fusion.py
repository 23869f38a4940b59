import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxwall.engine.fusion import fuse, once

X = np.array([0.3, -1.0, 2.5])


def both(join, x, y):
    square, wave = join((x * x, jnp.exp(1j * y)))
    return square * wave.imag


@pytest.mark.parametrize("join", [fuse, once])
def test_one_loop_changes_no_number(join):
    given = {"odd": np.array([np.nan, -0.0, np.inf]), "flags": X > 0, "count": np.int32(3)}
    for found in join(given), jax.jit(join)(given):
        for name, array in given.items():
            assert np.asarray(found[name]).tobytes() == np.broadcast_to(array, 3).tobytes()


@pytest.mark.parametrize("join", [fuse, once])
def test_one_loop_is_mapped_and_differentiated(join):
    rows = jax.jit(jax.vmap(lambda y: both(join, X, y)))(X)
    np.testing.assert_allclose(rows, np.outer(np.sin(X), X**2), rtol=1e-14)

    def slope(function):
        return lambda y: jax.jvp(function, (y,), (1.0,))[1]

    bend = jax.jit(slope(slope(lambda y: both(join, X, y))))(0.7)
    np.testing.assert_allclose(bend, -np.sin(0.7) * X**2, rtol=1e-14)


def test_once_may_lie_on_the_way_of_a_derivative():
    @jax.custom_jvp
    def square(x):
        return x * x

    square.defjvps(lambda change, _, x: once(2 * x * change))
    slope = jax.jit(jax.grad(lambda x: jnp.sum(both(once, X, square(x)))))(X)
    np.testing.assert_allclose(slope, 2 * X**3 * np.cos(X**2), rtol=1e-14)


@pytest.mark.parametrize(("platform", "reduces"), [("cpu", True), ("cuda", False)])
def test_only_a_cpu_gets_the_reduction(platform, reduces):
    program = jax.jit(fuse).trace((X, X)).lower(lowering_platforms=(platform,))
    assert ("stablehlo.reduce" in program.as_text()) == reduces
