import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import jaxwall as jw
from tests.bvp import by_scipy

X = np.linspace(-8, 8, 81)


def sextic(fields, p):
    """V' = λ φ (φ − βv)(φ − v), and a well in the middle."""
    u = fields[0] / p["v"]
    quartic = u**4 / 4 - (1 + p["beta"]) * u**3 / 3 + p["beta"] * u**2 / 2
    return p["coupling"] * p["v"] ** 4 * (quartic - p["well"] * (u * (1 - u)) ** 3)


def one_field(guesses=(0.05, 0.9), **values):
    p = {"coupling": 1.0, "v": 1.0, "beta": 0.3, "well": 0.0, "rest": 0.0, "yukawa": 1.0} | values
    symmetric, broken = ([guess * p["v"]] for guess in guesses)
    return jw.PotentialWall(
        sextic,
        p,
        symmetric=symmetric,
        broken=broken,
        mass=lambda f, p: p["yukawa"] * f[0] + p["rest"],
    )


def ring(fields, p):
    phi, chi = fields
    return (phi**2 + chi**2 - 1) ** 2 / 2 + p["a"] ** 2 * chi**2 / 2 + p["tilt"] * chi**3


def two_fields(a, tilt=0.0):
    return jw.PotentialWall(
        ring,
        {"a": a, "tilt": tilt},
        symmetric=[-0.8, 0.1],
        broken=[1.2, 0],
        mass=lambda f, _: (1 + f[0]) / 2 + 0.3j * f[1],
    )


@given(st.floats(-3, 1), st.floats(-6, 12), st.floats(0.12, 0.5))
def test_the_exact_kink_in_any_unit(log_coupling, log_v, beta):
    coupling, v = 10**log_coupling, 10**log_v
    wall, width = one_field(coupling=coupling, v=v, beta=beta), np.sqrt(8 / coupling) / v
    assert wall.width == pytest.approx(width, rel=1e-8, abs=0)
    assert wall.friction * width == pytest.approx(2 * (1 - 2 * beta), abs=1e-8)
    assert wall.tension == pytest.approx(v**2 / (3 * width), rel=1e-8, abs=0)
    np.testing.assert_allclose(wall.vacua / v, [[0], [1]], atol=1e-12)
    assert np.abs(wall.fields(X * width)[:, 0] / v - expit(2 * X)).max() < wall.error < 1e-7


@pytest.mark.parametrize("a", [0.03, 0.1, 0.5, 0.9, 0.999, 1.01, 10.0])
def test_the_wall_of_least_tension_and_not_the_saddle(a):
    wall, rate = two_fields(a), min(a, 1)
    exact = np.stack([np.tanh(X), np.sqrt(1 - rate**2) / np.cosh(X)], axis=1)
    assert np.abs(wall.fields(X / rate) - exact).max() < wall.error < 1e-7
    assert wall.tension == pytest.approx(2 * rate * (1 - rate**2 / 3), rel=1e-9)
    assert wall.mirror == (a < 1)
    np.testing.assert_allclose(
        wall(X / rate), (1 + exact[:, 0]) / 2 + 0.3j * exact[:, 1], atol=1e-7
    )


@pytest.mark.parametrize("tilt", [1e-5, -1e-5, 0.05, -0.05])
def test_of_two_stable_walls_the_lighter(tilt):
    wall, x = two_fields(0.5, tilt), np.linspace(-45, 45, 301)
    sides = [
        by_scipy(
            lambda f: 2 * f * ((f**2).sum(0) - 1) + [0 * f[1], f[1] / 4 + 3 * tilt * f[1] ** 2],
            x,
            np.array([np.tanh(x / 2), side * 0.87 / np.cosh(x / 2)]),
            0.0,
        ).tension
        for side in (1, -1)
    ]
    assert abs(sides[0] - sides[1]) > abs(tilt)
    assert wall.tension == pytest.approx(min(sides), rel=1e-7)
    assert wall.fields(0.0)[1] * tilt < 0
    assert wall.mirror == 0


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"coupling": -1.0, "guesses": (-0.5, 1.5)}, "leads to no minimum"),
        ({"guesses": (0.8, 1.3)}, "same vacuum"),
        ({"beta": -0.2, "guesses": (0, 1)}, "no barrier"),
        ({"beta": 0.6}, "broken phase lies higher"),
        ({"yukawa": 0.0}, "zero or not finite"),
    ],
)
def test_a_fault_is_named(values, cause):
    with pytest.raises(ValueError, match=cause):
        one_field(**values)


@pytest.mark.parametrize("well", [1.0, 1.2, 2.0])
def test_a_third_vacuum_is_named(well):
    with pytest.raises(ValueError, match="third vacuum"):
        one_field(beta=0.5, well=well, guesses=(0.01, 0.99))


def test_a_shallow_third_vacuum_only_widens_the_wall():
    # For degenerate vacua σ = ∫ √(2V) dφ.
    u, weights = np.polynomial.legendre.leggauss(200)
    q = (1 - u**2) / 4
    wall = one_field(beta=0.5, well=0.98, guesses=(0.01, 0.99))
    assert wall.tension == pytest.approx(weights @ np.sqrt(q**2 / 2 - 1.96 * q**3) / 2, rel=1e-8)


def test_in_a_batch_the_bad_wall_alone_is_flagged():
    beta = np.array([0.2, 0.7, 0.4])
    walls = one_field(beta=beta)
    assert walls.converged.tolist() == [True, False, True]
    expected = np.array([1, np.nan, 1])
    np.testing.assert_allclose(walls.friction, expected * (1 - 2 * beta) / 2**0.5, rtol=1e-8)
    np.testing.assert_allclose(walls(8**0.5), expected * expit(2), rtol=1e-8)
    np.testing.assert_allclose(walls.fields(8**0.5)[:, 0], expected * expit(2), rtol=1e-8)


def test_derivatives_follow_the_vacua_and_need_no_host():
    def measures(v, beta):
        wall = one_field(v=v, beta=beta)
        return jnp.stack([wall.width, wall.tension, wall.broken_mass, wall.fields(1.0)[0]])

    def exact(v):
        return jnp.stack([8**0.5 / v, v**3 / 72**0.5, v, v * jax.nn.sigmoid(v / 2**0.5)])

    def shared(v):
        return jnp.nansum(jax.vmap(measures, (None, 0))(v, jnp.array([0.3, 0.8])), axis=0)

    traced = jax.jit(jax.jacrev(shared)).trace(1.3)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    np.testing.assert_allclose(traced.lower().compile()(1.3), jax.jacfwd(exact)(1.3), rtol=1e-7)


def test_higher_derivatives_are_exact():
    def tension(v):
        return one_field(v=v).tension

    assert jax.grad(jax.grad(tension))(1.3) == pytest.approx(6 * 1.3 / 72**0.5, rel=1e-6)


def test_results_follow_the_parameters():
    wall = one_field()
    assert wall.with_parameters({"v": 1.05}).width == pytest.approx(8**0.5 / 1.05)
    moved = eqx.tree_at(lambda wall: wall.params["coupling"], wall, jnp.asarray(2.0, float))
    assert moved.width == pytest.approx(2)
    with pytest.raises(ValueError, match="lies higher"):
        jw.scatter(wall.with_parameters({"beta": 0.6}), 2.0, 1.0)


def test_a_global_is_read_anew():
    strength = [1.0]

    def potential(fields, _):
        return strength[0] * (fields[0] * (1 - fields[0])) ** 2 / 4

    walls = []
    for strength[0] in 1.0, 2.0:
        walls.append(jw.PotentialWall(potential, symmetric=0, broken=1, mass=lambda f, _: f[0]))
    assert [wall.width for wall in walls] == pytest.approx([8**0.5, 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"potential": 1.0}, "potential must be a function"),
        ({"potential": lambda f, p: np.cos(f[0])}, "jax.numpy"),
        ({"potential": lambda f, p: f}, "one real number"),
        ({"potential": lambda f: f[0]}, r"potential\(fields, params\) fails"),
        ({"mass": lambda f, p: p["y"]}, "KeyError"),
        ({"broken": [1, 0, 0]}, "have 2 and 3"),
        ({"symmetric": [0] * 9, "broken": [1] * 9}, "1 to 8"),
        ({"broken": [np.nan, 0]}, "broken must be finite"),
        ({"params": {"a": np.inf, "tilt": 0}}, "a must be finite"),
    ],
)
def test_bad_arguments(changes, message):
    arguments = {"potential": ring, "params": {"a": 0.5, "tilt": 0}, "mass": lambda f, p: f[0]}
    with pytest.raises(ValueError, match=message):
        jw.PotentialWall(**arguments | {"symmetric": [-1, 0], "broken": [1, 0]} | changes)


def test_transport_asks_for_the_higgs_field():
    with pytest.raises(ValueError, match="higgs="):
        jw.transport(two_fields(0.5), 1.0, 1.0, 0.3)
