"""The engine by itself, on a toy with an adaptive loop: y = √(a·x + Σb)."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from jaxwall.engine import blocks, pieces
from jaxwall.engine.stages import compiled, while_loop
from jaxwall.engine.tasks import Task, run
from jaxwall.engine.tiles import each_tile


def square(walls, x):
    return walls["a"][:, None] * x + walls["b"].sum(axis=1)[:, None]


def root(walls, x, _):
    return None, jnp.sqrt(square(walls, x))


def slopes(walls, points, wanted):
    x, weights = points
    return jax.vjp(lambda *a: root(*a, None)[1], walls, x)[1](weights * wanted)


@compiled
def newton(walls, x, y):
    return (y + square(walls, x) / y) / 2


@dataclasses.dataclass(frozen=True)
class Root(Task):
    sizes = pieces.Sizes(tile=2, rows=(4,), wide=64)

    def blank(self, walls, points):
        return np.zeros(()), np.zeros((), "int32")

    def solve(self, walls, x, wanted):
        start = np.ones(wanted.shape), np.zeros(wanted.shape, "int32")
        return while_loop(
            lambda s: s[1].max() < 12, lambda s: (newton(walls, x, s[0]), s[1] + 1), start
        )

    def replay(self, walls, x, wanted, notes):
        return each_tile(root, 2, walls, x, wanted)[1]

    def gradient(self, walls, x, wanted, notes, weights):
        return each_tile(slopes, 2, walls, (x, weights), wanted)


def ours(a, b, x):
    return run(Root(), {"a": a, "b": b}, [a.shape, b.shape[:-1]], x)[0]


def plain(a, b, x):
    return jnp.sqrt(a * x + b.sum(axis=-1))


def arguments(*shapes):
    return tuple(np.random.default_rng(0).uniform(1, 2, shape) for shape in shapes)


@pytest.mark.parametrize("layout", ["cpu", "gpu"])
@pytest.mark.parametrize(
    "shapes",
    [((), (3,), ()), ((), (3,), (1100,)), ((5,), (3,), (3, 1)), ((2, 1), (3, 2), (0, 1, 1))],
    ids=str,
)
def test_values_and_gradients_broadcast(shapes, layout, monkeypatch):
    monkeypatch.setenv("JAXWALL_LAYOUT", layout)

    def both(function):
        return jax.value_and_grad(lambda *a: jnp.sum(function(*a) ** 3), (0, 1, 2))

    given = arguments(*shapes)
    np.testing.assert_allclose(ours(*given), plain(*given))
    for found in both(ours)(*given), jax.jit(both(ours))(*given):
        jax.tree.map(np.testing.assert_allclose, found, both(plain)(*given))


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: jax.vmap(f, (None, None, 0)),
        lambda f: jax.jit(jax.jacrev(f, (0, 1, 2))),
        lambda f: jax.jacfwd(f, (0, 1, 2)),
        lambda f: jax.hessian(f, (0, 2)),
        lambda f: jax.jacrev(jax.jacrev(f), 2),
        lambda f: jax.jacrev(jax.jacfwd(f, 1)),
    ],
)
def test_transformations_in_any_order(transform):
    given = arguments((2,), (3,), (3, 1))
    jax.tree.map(np.testing.assert_allclose, transform(ours)(*given), transform(plain)(*given))


def test_third_derivatives():
    check_grads(ours, tuple(map(jnp.asarray, arguments((), (1,), ()))), order=3, modes=["rev"])


def test_padding_at_most_doubles_the_work():
    assert all(n <= blocks.bucket(n) <= n * 2**0.5 for n in [*range(1, 3000), 2**20 + 1])
