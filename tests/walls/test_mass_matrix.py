import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw


def _reflection(energy, first, second=1.0):
    """Off m = first + (second − first) ρ(z)."""
    p, q = np.sqrt(energy**2 - first**2), np.sqrt(energy**2 - second**2)
    c = np.cos(np.pi * abs(second - first))
    return (np.cosh(np.pi * (p - q)) - c) / (np.cosh(np.pi * (p + q)) - c)


def test_a_domain_wall_and_its_slope_match_the_closed_form():
    energy = np.r_[0.7, 1 + np.geomspace(1e-6, 3, 14), 100]

    def solve(ratio):
        return jw.s_matrix(jw.named_wall("domain", ratio=ratio), energy)

    found = solve(-0.4)
    assert found.converged.all()
    np.testing.assert_allclose(found.probability[0, 0], [[1, 0], [0, 0]], atol=1e-9)
    exact = _reflection(energy[1:], -0.4)
    np.testing.assert_allclose(found.probability[1:, 1, 0, 0], exact, rtol=0, atol=1e-9)
    slope = jax.grad(lambda ratio: solve(ratio).probability[1:, 0, 0, 0].sum())(-0.4)
    change = _reflection(energy[1:], -0.4 + 1e-5) - _reflection(energy[1:], -0.4 - 1e-5)
    np.testing.assert_allclose(slope, change.sum() / 2e-5, rtol=1e-6)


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
