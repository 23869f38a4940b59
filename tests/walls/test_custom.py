import copy
import gc
import math
import pickle
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxwall as jw
from jaxwall.engine import programs, recent
from jaxwall.walls.functions.vectorised import vectorised
from tests import exact

PHASE = 0.0
TABLE = np.zeros(3)


def rho(x):
    return (1 + jnp.tanh(x)) / 2


def turned(x):
    return PHASE * rho(-x)


def reads_a_number(x, _):
    return rho(x) * jnp.exp(1j * turned(x))


def reads_an_array(x):
    return rho(x) * jnp.exp(1j * jnp.mean(TABLE * rho(-x)))


def reads_within_a_branch(x):
    return rho(x) * jnp.exp(1j * jax.lax.cond(x < 100, turned, turned, x))


@pytest.mark.parametrize("fn", [reads_a_number, reads_an_array, reads_within_a_branch])
def test_each_wall_keeps_its_function_as_it_was(fn, monkeypatch):
    walls = {}
    for phase in (-1.0, 0.5, 0.5 + 1e-15):
        monkeypatch.setitem(globals(), "PHASE", phase)
        TABLE[:] = phase
        walls[phase] = jw.Custom(fn)
    assert len({jax.tree.structure(wall) for wall in walls.values()}) == 3
    angle = jax.jit(lambda wall: jnp.angle(wall(0.0)))
    for phase, wall in walls.items():
        assert angle(wall) == pytest.approx(phase / 2)


def test_an_unchanged_function_is_not_compiled_again():
    traces = []

    @jax.jit
    def middle(wall):
        traces.append(None)
        return wall(0.0)

    for size in (1.0, 2.0):
        wall = jw.Custom(lambda x, p: rho(x) + 1j * p * jax.nn.softplus(x) * np.ones(2).sum(), size)
        assert middle(wall) == pytest.approx(0.5 + 2j * size * math.log(2))
    assert len(traces) == 1


def test_a_function_may_close_over_a_tracer():
    def angle(phase):
        wall = jw.Custom(lambda x: rho(x) * jnp.exp(1j * phase**2 * rho(-x)))
        return jax.jit(lambda wall: jnp.angle(wall(0.0)))(wall)

    np.testing.assert_allclose(jax.vmap(jax.grad(angle))(jnp.array([0.5, 1.0])), [0.5, 1.0])


def test_a_stack_of_walls_and_copies():
    wall = jw.Custom(lambda x, p: p * x, np.array([1.0, 2.0]), np.ones(2), breaks=np.zeros(2))
    np.testing.assert_allclose(jax.vmap(lambda one: one(3.0))(wall), [3, 6])
    wall = jw.Custom(reads_a_number)
    for same in (copy.deepcopy(wall), pickle.loads(pickle.dumps(wall))):
        assert jax.tree.structure(same) == jax.tree.structure(wall)
        assert same(0.0) == 0.5


@pytest.mark.parametrize(
    ("fn", "options", "cure"),
    [
        (lambda x: np.tanh(x), {}, "write it with jax.numpy"),
        (lambda x: math.tanh(x), {}, "write it with jax.numpy"),
        (lambda x: 1 if x > 0 else 0, {}, "jax.numpy.where"),
        (lambda x: x, {"params": 1.0}, "takes x alone"),
        (lambda x, a, b: x, {}, "one dict"),
        (lambda x, p: x, {"params": {"place": 1}, "breaks": ["plaec"]}, "Did you mean 'place'"),
        (lambda x: x, {"breaks": "place"}, "no real parameter"),
    ],
)
def test_a_faulty_function_gets_one_sentence(fn, options, cure):
    with pytest.raises(ValueError, match=cure):
        jw.Custom(fn, **options)


def moving(wall):
    """The break points that move with the parameter a, and their speeds."""
    places, speeds = jax.jvp(
        lambda a: wall.with_parameters({"a": a}).break_points(), (wall.params["a"],), (1.0,)
    )
    return np.array(
        sorted(zip(places[speeds != 0].tolist(), speeds[speeds != 0].tolist(), strict=True))
    )


@pytest.mark.parametrize(
    ("step", "breaks", "right"),
    [
        (lambda x, a: x < a, ["a"], [(0.3, 1)]),
        (lambda x, a: x < a, [0.3, 0.0], [(0.3, 1)]),
        (lambda x, a: (x < a) + 2.0 * (x >= a), [], [(0.3, 1)]),
        (lambda x, a: jnp.heaviside(x / 2 - a**2, 0), [0.18], [(0.18, 1.2)]),
        (lambda x, a: jnp.sign(x - a * np.arange(1, 3)).sum(), [], [(0.3, 1), (0.6, 2)]),
        (lambda x, a: jnp.copysign(1, x - a), [], [(0.3, 1)]),
        (lambda x, a: jnp.interp(x - a, np.arange(2.0), np.arange(2.0)) * (x > a), [], [(0.3, 1)]),
        (lambda x, a: abs(x - 1) < a, [0.7, 1.3], [(0.7, -1), (1.3, 1)]),
        (lambda x, a: jnp.tanh(x) > a, [], [(math.atanh(0.3), 1 / 0.91)]),
        (lambda x, a: jnp.digitize(x, jnp.stack([a, a + 9])) > 0, ["a", 2.0], [(0.3, 1)]),
    ],
)
def test_each_jump_moves_once(step, breaks, right):
    wall = jw.Custom(lambda x, p: 1.0 * step(x, p["a"]), {"a": 0.3}, breaks=breaks)
    np.testing.assert_allclose(moving(wall), right, rtol=1e-12)


@given(st.floats(0.1, 3), st.floats(-3, 3))
def test_a_jump_is_found_wherever_it_lies(scale, place):
    wall = jw.Custom(lambda x, p: jnp.where(p["s"] * x < p["a"], 0, 1), {"a": place, "s": scale})
    np.testing.assert_allclose(moving(wall), [(place / scale, 1 / scale)], atol=1e-14)


def test_jumps_that_cannot_be_followed_are_flagged():
    assert np.isnan(moving(jw.Custom(lambda x, p: jnp.floor(x - p["a"]), {"a": 0.3}))[:, 1]).all()
    with pytest.warns(UserWarning, match=r'breaks=\["place"\]'):
        jw.Custom(lambda x, p: jnp.searchsorted(p, x), np.array([0.3, 1]), breaks=[0.3, 1])


def stairs(x, p):
    return jnp.where(x < 0, 0, jnp.where(x < p["place"], 0.5j, 1))


@pytest.mark.parametrize("breaks", [[0.0, "place"], [0.0, 0.7]])
def test_the_slope_of_a_moving_jump(breaks):
    wall = jw.Custom(stairs, {"place": 0.7}, breaks=breaks)
    above, below = (
        exact.by_transfer_matrices([0, 0.7 + h], [0.5j, 1], 1.5, 1.0)[0] for h in (1e-5, -1e-5)
    )
    slopes = jax.grad(lambda wall: jw.scatter(wall, 1.5, 1.0).r_rl)(wall)
    assert slopes.params["place"] == pytest.approx((above - below) / 2e-5, rel=1e-6)


ANGLE = -1.0


def add_half(total, _):
    return total + ANGLE / 2, None


def half():
    return ANGLE / 2


@pytest.mark.parametrize(
    "angle",
    [
        lambda: jax.lax.scan(add_half, 0.0, length=2)[0],
        lambda: 2 * jax.lax.cond(jnp.ones(()) > 0, half, half),
        lambda: 2 * jax.checkpoint(half)(),
    ],
    ids=["scan", "cond", "checkpoint"],
)
def test_a_subclass_sees_a_global_change_within_a_loop(angle, monkeypatch):
    class Own(jw.Wall):
        width: jax.Array

        def shape(self, x):
            rho = jax.nn.sigmoid(2 * x)
            return rho * jnp.exp(1j * angle() * (1 - rho))

    wall = Own(jnp.asarray(1.0))
    before = jw.scatter(wall, 1.2, 1.0).delta_r
    monkeypatch.setitem(globals(), "ANGLE", -2.0)
    assert jw.scatter(wall, 1.2, 1.0).delta_r == pytest.approx(-0.274055395, abs=1e-8)  # by SciPy
    monkeypatch.undo()
    assert jw.scatter(wall, 1.2, 1.0).delta_r == before


def test_programs_last_as_long_as_a_wall_has_their_function():
    def wall(angle):
        return jw.Custom(lambda x: jax.nn.sigmoid(2 * x) * jnp.exp(angle * 1j * jnp.tanh(-x)))

    def programs_of(wall):
        jax.grad(lambda wall: jw.scatter(wall, 1.2, 1.0).delta_r)(wall)
        return [weakref.ref(p) for p in wall.fn.snapshot.home.programs.values()]

    kept, gone = programs_of(wall(0.123)), programs_of(wall(0.456))
    alive = wall(0.123)
    for cache in programs.of, recent._result:
        cache.cache_clear()  # as many newer functions would
    gc.collect()
    assert {program() is None for program in gone} == {True}
    assert [program() for program in kept] == [program() for program in programs_of(alive)]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.exp(-1j * x / 3),
        lambda x: jnp.exp(1j * x * 1j),
        lambda x: jnp.exp((0.5 + 1j) * x),
        lambda x: jnp.exp(1j * jnp.sqrt(x + 0j)),
        lambda x: jnp.cos((2j * x).imag) + 0j,
        lambda x: jnp.cos((2j * x).real) + 0j,
        lambda x: jnp.exp(1j * (1j * x).imag + (1j * x).real),
        lambda x: jnp.exp((1j * x).astype(bool) * (1 + 0j)),
        lambda x: jnp.exp(x / 1j / (1 + 1j)),
        lambda x: jnp.exp(jax.lax.complex(x / 3, 0 * x)),
    ],
)
def test_the_faster_sines_change_no_function(function):
    x = jnp.linspace(-3.0, 3.0, 8)
    np.testing.assert_allclose(vectorised(lambda: [function(x)])[0], function(x), 0, 1e-14)


@pytest.mark.parametrize("angle", [lambda x: 1j * x, lambda x: -1j * x[0] * (1 - x) / 3])
def test_a_phase_takes_no_exponential(angle):
    traced = jax.make_jaxpr(lambda x: vectorised(lambda: [jnp.exp(angle(x))]))(jnp.ones(3))
    assert " exp " not in str(traced)
