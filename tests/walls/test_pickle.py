"""A wall is what it was when it was made, also after a journey through pickle."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw
from jaxwall.walls.functions.snapshot import Snapshot

X = np.array([-0.3, 0.4])
NOW = {}


def twisted(x):
    def phase(x):
        return NOW["angle"] * jnp.mean(NOW["table"]) * jax.nn.sigmoid(-2 * x) ** NOW["power"]

    return jax.nn.sigmoid(2 * x) * jnp.exp(1j * NOW["call"](phase, x))


@pytest.fixture(autouse=True)
def _globals():
    NOW.update(angle=0.5, table=np.full(5000, 3.0), power=2, call=lambda f, x: f(x))


@pytest.mark.parametrize("kind", [np.asarray, jnp.asarray])
@pytest.mark.parametrize(
    "call",
    [
        lambda f, x: f(x),
        lambda f, x: jax.jit(f)(x),
        lambda f, x: jax.lax.cond(x > -9, jax.jit(f), jnp.sin, x),
        lambda f, x: jax.nn.relu(f(x)),
    ],
    ids=["plain", "jit", "cond", "rule"],
)
def test_the_constants_are_kept(call, kind):
    NOW.update(call=call, table=kind(NOW["table"]))
    wall = jw.Custom(twisted)
    NOW.update(angle=2.0, table=kind(np.ones(5000)))
    copy, rho = pickle.loads(pickle.dumps(wall)), (1 + np.tanh(X)) / 2
    np.testing.assert_allclose(copy(X), rho * np.exp(1.5j * (1 - rho) ** 2), rtol=1e-13)
    assert copy.fn.snapshot == wall.fn.snapshot != jw.Custom(twisted).fn.snapshot


def test_another_structure_is_refused():
    content = pickle.dumps(jw.Custom(twisted))
    NOW["power"] = 3
    with pytest.raises(ValueError, match=r"twisted no longer does.*Make the wall again"):
        pickle.loads(content)


def test_constants_stay_doubles_where_64_bit_mode_is_off():
    NOW["table"] = jnp.full(3, 0.1)
    snapshot = Snapshot(twisted, None)
    snapshot.take(None)
    content = pickle.dumps(snapshot)
    NOW["table"] = jnp.full(3, 0.2)
    with jax.enable_x64(False):
        copy = pickle.loads(content)
    assert copy == snapshot
