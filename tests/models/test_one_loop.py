"""Mass matrices and daisies in `one_loop`, against NumPy and against lists of masses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxwall as jw
from jaxwall.numerics.spectra import diagonalised
from tests import loops

HOT = {"temperature": 90.0}


def nothing(*_):
    return 0.0


def of(squared, states=1):
    return jw.one_loop(nothing, [("scalar", states, squared)], 100.0)


def at(potential, h=150.0):
    return np.asarray(jax.jit(potential)(np.array([h]), HOT))


@pytest.mark.parametrize("size", [2, 5])
def test_eigenvalues_of_any_size_stay_apart(size):
    matrices = np.random.default_rng(0).normal(size=(6, size, size))
    matrices += matrices.swapaxes(1, 2)
    matrices[0] = np.ones((size, size))
    matrices[1, 1], matrices[1, :, 1], matrices[1, 1, 1] = 0, 0, 1e12
    values, axes = jax.jit(jax.vmap(diagonalised))(matrices[..., None])
    values, axes = values[..., 0], axes[..., 0]
    assert_allclose(axes * values[:, None] @ axes.swapaxes(1, 2), matrices, atol=1e-12)
    assert values[1, 1] == 1e12


def quartic(x, p):
    return p["m2"] * (x @ x) / 2 + 0.2 * (x @ x) ** 2


def test_three_derivatives_at_equal_eigenvalues():
    """An O(3) model, whose matrix turns with the fields and has two equal Goldstones."""

    def listed(x, p):
        return p["m2"] + 0.8 * (x @ x) * np.array([1, 1, 3])

    def derivatives(squared):
        def dressed(x, p):
            m2 = squared(x, p)
            return m2 + 0.3 * p["temperature"] ** 2 * (np.eye(3) if m2.ndim == 2 else 1)

        potential = jw.one_loop(nothing, [("scalar", 2, squared, dressed)], 100.0, daisies=True)

        def v(z):
            return potential(z[:3], {"temperature": z[3], "m2": 100 * z[4]})

        def along(z):
            return jnp.sum(jax.hessian(v)(z) * np.arange(25).reshape(5, 5))

        return jax.jit(lambda z: (v(z), jax.hessian(v)(z), jax.grad(along)(z)))

    matrix, plain = derivatives(jax.hessian(quartic)), derivatives(listed)
    points = [50, -80, 30, 90, -30], [70, 0, 0, 90, 20], [0, 0, 0, 90, -30], [0, 0, 0, 90, 0]
    for z in (*points, [50, 0, 0, 90, -20], [50, -80, 30, 0, 20]):
        z = np.array(z, float)
        for found, right in zip(matrix(z), plain(z), strict=True):
            assert_allclose(found, right, 1e-7, 1e-8 * abs(right).max(), equal_nan=False)


def mixed(f, _):
    h2 = f[0] ** 2
    return jnp.array([[h2, 0.3 * h2, 0], [0.3 * h2, 4e3, 20 * f[0]], [0, 20 * f[0], -1e3]])


def test_third_derivative_of_a_general_matrix_and_no_fourth():
    def v(h):
        return of(mixed)(jnp.stack([h]), {"temperature": 0.0})

    def slope(function):
        return lambda h: jax.jvp(function, (h,), (1.0,))[1]

    second = slope(slope(v))
    orders = jax.jit(lambda h: (second(h), *jax.jvp(slope(second), (h,), (1.0,))))
    _, third, fourth = orders(80.0)
    assert_allclose(third, (orders(80.01)[0] - orders(79.99)[0]) / 0.02, 1e-6)
    assert np.isnan(fourth)


def test_the_users_own_eigenvalues():
    def equal(f, _):
        return jnp.linalg.eigvalsh(jnp.eye(3) * f[0] ** 2)

    found, right = (at(jax.hessian(v)) for v in (of(equal), of(lambda f, _: f[0] ** 2, 3)))
    assert_allclose(found, right, 1e-10)


def test_a_hermitian_matrix():
    matrix = np.array([[1, 0.3j], [-0.3j, 0.2]])
    found = at(of(lambda f, _: matrix * f[0] ** 2))
    assert found == pytest.approx(at(of(lambda f, _: np.linalg.eigvalsh(matrix) * f[0] ** 2)))


def test_a_square_list_of_masses_is_no_matrix():
    table = np.array([[1, 0.3], [0.4, 0.2]])
    found = at(of(lambda f, _: 500 + table * f[0] ** 2), 0.0)  # There it is symmetric.
    assert found == pytest.approx(at(of(lambda *_: 500.0, 4)))
    with pytest.raises(ValueError, match="a matrix or a list"):
        at(of(lambda f, _: jnp.full((3, 3), f[0] ** 2)))


def test_parwani():
    masses = [("gauge", 6, lambda f, _: 0.1 * f[0] ** 2, lambda f, _: 0.1 * f[0] ** 2 + 6e3)]

    def one(m2):
        cold = m2**2 / (64 * np.pi**2) * (np.log(m2 / 200**2) - 5 / 6)
        return cold + 90**4 / (2 * np.pi**2) * loops.integral(m2 / 90**2, 1)

    found = at(jw.one_loop(nothing, masses, 200.0, daisies="parwani"))
    assert found == pytest.approx(4 * one(2250) + 2 * one(8250), 1e-10)
