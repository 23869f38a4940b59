import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxwall as jw
from tests import exact as one_flavour
from tests.scattering.channels import exact
from tests.scattering.channels.walls import MIXING, between, charginos, matrices

# Channel 0's column in both sectors, from SciPy's DOP853 on pieces joined in one linear system.
CHARGINOS = {
    210: [[0.1977978752, 0, 0.8022021248, 0], [0.1987741453, 0, 0.8012258547, 0]],
    240: [
        [0.1589586095, 0.1774677460, 0.6635736445, 0],
        [0.1596289949, 0.3083857748, 0.5319852303, 0],
    ],
    300: [
        [0.0008645099, 0.0018855588, 0.6626082802, 0.3346416512],
        [0.0009045068, 0.0051964559, 0.5382234202, 0.4556756171],
    ],
}


def solve(params, energy):
    found = jw.s_matrix(jw.MassMatrix(between, params), energy)
    assert found.converged.all()
    return found


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_charginos_match_an_independent_solver():
    found = jw.s_matrix(charginos(), np.array([100, *CHARGINOS]))
    assert found.converged.all()
    assert not found.probability[0].any()
    assert_close(found.probability[1:, :, :, 0], list(CHARGINOS.values()))
    assert_close(abs(found.amplitudes) ** 2, found.probability)
    assert_close(found.masses[0, :2], [200, 220])
    assert found.to_pandas()["probability_1_3_0"][3] == found.probability[3, 1, 3, 0]


@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), energy=st.floats(0.3, 3))
def test_random_matrices_match_scipy(seed, energy):
    params = matrices(*exact.random_matrices(seed, 3, 2))
    expected = exact.probabilities(lambda x: between(x, params, np), energy)
    assert_close(solve(params, energy).probability, expected)


@pytest.mark.parametrize(
    ("params", "energy"),
    [
        (matrices([1, 3], [3.1, 1.1], 4e-3 * MIXING), 3.05),
        (matrices([0, 0], [[0.3, 1j], [0.2, 1]], MIXING), 0.9),
    ],
    ids=["avoided crossing", "massless in front"],
)
def test_hard_walls_match_scipy(params, energy):
    expected = exact.probabilities(lambda x: between(x, params, np), energy)
    assert_close(solve(params, energy).probability, expected)


def test_a_heavy_closed_channel_does_not_swamp_a_light_one():
    left, right = (np.linalg.qr(m)[0] for m in exact.random_matrices(5, 2, 2))
    params = matrices(*(left @ np.diag(masses) @ right for masses in ([0.5, 100], [-1, 90j])))
    found = solve(params, 1.2).probability[:, 0, 0]
    assert_close(found, exact.reflection(1.2, 0.5, -1))


def test_flavours_that_do_not_mix_match_the_closed_form_from_threshold_to_fast_waves():
    energy = 1 + np.geomspace(1e-5, 300, 14)
    found = solve(matrices([-0.4, 0.7j], [1, 0.2]), energy)
    for channel, ends in enumerate([(-0.4, 1), (0.7j, 0.2)]):
        expected = [exact.reflection(value, *ends) for value in energy]
        assert_close(found.probability[:, :, channel, channel].T, [expected] * 2)
    at_threshold = solve(matrices([-0.4, 0.7j], [1, 0.2]), 1.0)
    assert_close(at_threshold.probability[0, :, 0], [1, 0, 0, 0])


def test_the_error_covers_light_and_slow_waves_which_feel_the_steep_tails():
    random = np.random.default_rng(0)
    mass, k = np.exp(random.uniform(np.log(0.03), np.log(0.5), (2, 120)))
    energy, wall = np.hypot(mass, k), jw.MassMatrix(between, matrices([-0.4, 0.7j], [0.9, 0.2]))
    found = jw.s_matrix(wall, energy, mass)
    expected = np.vectorize(exact.reflection)(energy, -0.4 * mass, 0.9 * mass)
    assert found.converged.all()
    assert (abs(found.probability[..., 1, 0, 0] - expected) <= found.error).all()


def test_gradients_of_sums_are_right_among_equal_masses():
    bump, left, right = exact.random_matrices(1, 3, 2)
    energy = np.array([1.3, 2.5, 30.0])

    def reflected(shift):
        params = matrices([1, 1], 2 * MIXING, 3 * bump)
        params |= {"left": params["left"] + shift * left, "right": params["right"] + shift * right}
        found = jw.s_matrix(jw.MassMatrix(between, params), energy)
        return found.probability[:, 0, :2, :2].sum()

    slope = float(reflected(1e-4) - reflected(-1e-4)) / 2e-4
    assert abs(slope) > 1e-3
    assert jax.grad(reflected)(0.0) == pytest.approx(slope, rel=1e-5)


def test_a_jump_and_samples():
    left, middle, right = exact.random_matrices(3, 3, 2)

    def steps(x, xp=jnp):
        return xp.where(x < -0.3, left, xp.where(x < 1.1, middle, right))

    expected = exact.probabilities(steps, 1.7, [-0.3, 1.1], is_stepped=True)
    assert_close(jw.s_matrix(jw.MassMatrix(steps, breaks=[-0.3, 1.1]), 1.7).probability, expected)

    params, z = matrices(left, right, middle), np.sinh(np.linspace(-3.3, 3.3, 25))
    table = jw.MassMatrix.from_samples(z, between(z[:, None, None], params, np))
    difference = jw.s_matrix(table, 1.7).probability - solve(params, 1.7).probability
    uncertainty = jw.table_error(table, lambda wall: jw.s_matrix(wall, 1.7).probability)
    assert abs(difference).max() < uncertainty.max() < 0.01


def test_a_wall_of_the_usual_kind_matches_its_closed_form():
    found = jw.s_matrix(jw.Spiral(0.7), 1.2, 1.0)
    expected = one_flavour.spiral_coefficients(1.2, 1.0, 0.7)
    assert_close(found.probability[:, 0, 0], [expected["r_rl"], expected["r_lr"]])
    assert_close(found.delta_r, expected["delta_r"])


def test_a_wall_survives_pickling():
    wall = jw.MassMatrix(between, matrices([1, 2], MIXING))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(wall))(0.3), wall(0.3))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: jnp.ones(3) * x, "square matrix"),
        (lambda x: jnp.eye(7) * jnp.tanh(x), "limit is 6"),
        (lambda x: jnp.eye(2) * jnp.sin(x), "never settles"),
    ],
)
def test_a_bad_function_is_refused(function, cause):
    with pytest.raises(ValueError, match=cause):
        jw.s_matrix(jw.MassMatrix(function), 2.0)


def test_scatter_names_what_takes_a_matrix():
    with pytest.raises(ValueError, match="s_matrix, pressure and flux"):
        jw.scatter(jw.named_wall("domain"), 2.0, 1.0)
