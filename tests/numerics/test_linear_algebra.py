"""Small and banded systems, against NumPy's dense ones."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from jaxwall.numerics.elements import Mesh
from jaxwall.numerics.elimination import factorise
from jaxwall.numerics.matrices import eigen, invert, jacobi
from jaxwall.numerics.series import legendre_sum
from jaxwall.numerics.tridiagonal import eliminate, substitute
from jaxwall.semiclassical.sweep import _by_lapack


def normal(*shape, kind=float):
    real, imaginary = np.random.default_rng(shape).normal(size=(2, *shape))
    return real + 1j * imaginary if kind is complex else real


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_batch_of_inverses(n, kind):
    matrices = normal(3, n, n, kind=kind) + 6 * np.eye(n)
    found = invert(jnp.moveaxis(matrices, 0, -1)).matrix
    assert_allclose(np.moveaxis(found, -1, 0), np.linalg.inv(matrices), 1e-12)


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("margin", [-1e-6, 1e-6])
def test_the_least_pivot_tells_a_positive_matrix(n, margin):
    matrix = normal(n, n) + normal(n, n).T
    matrix += (margin - np.linalg.eigvalsh(matrix)[0]) * np.eye(n)
    assert (invert(jnp.asarray(matrix)).least_pivot > 0) == (margin > 0)


def test_pivoting_passes_an_empty_diagonal():
    matrix = normal(6, 6) * (1 - np.eye(6))
    assert_allclose(invert(jnp.asarray(matrix), pivoting=True).matrix, np.linalg.inv(matrix), 1e-11)


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_eigenvalues(n):
    matrix = normal(n, n) + normal(n, n).T
    values, axes = eigen(jnp.asarray(matrix))
    assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), 0, 1e-13)
    assert_allclose(axes * values @ axes.T, matrix, 0, 1e-13)


def test_a_light_mode_beside_a_heavy_one_keeps_its_digits_and_its_symmetry():
    values, axes = eigen(jnp.asarray(block_diag([[2.0, 1e6], [1e6, 1e12]], 1.0)))
    assert_allclose(values, [1 - 1e-12, 1e12 + 1, 1], 1e-15)
    assert_array_equal(axes[2], [0, 0, 1])


def test_equal_eigenvalues_keep_their_axes_orthogonal():
    phases = np.exp(1j * np.geomspace(1e-20, 1, 41))
    mixing = [np.array([[z.real, -z.imag], [z.imag, z.real]]) for z in 1.2 * phases]
    matrices = np.array([np.block([[1.1 * np.eye(2), m], [m.T, 1.5 * np.eye(2)]]) for m in mixing])
    values, axes = jax.jit(jax.vmap(eigen))(matrices)
    assert_allclose(np.sort(values), np.linalg.eigvalsh(matrices), 0, 1e-14)
    assert_allclose(axes @ axes.mT - np.eye(4), 0, 0, 1e-14)


@pytest.mark.parametrize("n", [2, 6])
def test_singular_values(n):
    matrix = normal(n, n, kind=complex)
    columns, v = jacobi(jnp.asarray(matrix), is_symmetric=False)
    lengths = np.linalg.norm(columns, axis=0)
    assert_allclose(np.sort(lengths)[::-1], np.linalg.svd(matrix, compute_uv=False), 1e-13)
    assert_allclose(columns @ v.conj().T, matrix, 0, 1e-13)


def test_a_large_inverse_follows_every_exchange_of_rows():
    matrices = normal(3, 24, 24) * (1 - np.eye(24))
    assert_allclose(jax.jit(jax.vmap(_by_lapack))(matrices), np.linalg.inv(matrices), 0, 1e-11)


def test_a_legendre_series():
    terms, u = normal(16), np.linspace(-1, 1, 41)
    assert_allclose(legendre_sum(terms, u), legendre.legval(u, terms), 0, 1e-13)


@pytest.mark.parametrize("doubles", [False, True])
@pytest.mark.parametrize(("k", "n"), [(2, 4), (4, 4), (24, 30)])
def test_block_tridiagonal(k, n, doubles):
    count = 7
    lower, upper = normal(2, count, k, n)
    diagonal, right = normal(count, n, n) + 2 * n * np.eye(n), normal(count, 3, n)
    lower[0] = upper[-1] = 0
    dense = block_diag(*diagonal)
    for edge in range(n, count * n, n):
        dense[edge - k : edge, edge : edge + n] = lower[edge // n]
        dense[edge : edge + k, edge - n : edge] = upper[edge // n - 1]
    step = partial(eliminate, times=jnp.matmul, invert=invert)
    pivots = jax.lax.scan(step, jnp.zeros((k, k)), (lower, diagonal, upper))[1]
    found = np.hstack(substitute(pivots, jnp.asarray(right), jnp.matmul, doubles))
    assert_allclose(found @ dense, np.hstack(right), 0, 1e-13)


@pytest.mark.parametrize(("square", "negative"), [(1.0, 0), (-2.5, 2)])
def test_spectral_elements(square, negative):
    """−y'' + square·y = cos 2x on [0, π], whose free modes are cos nx."""
    mesh = Mesh(jnp.linspace(0, np.pi, 7), 8)
    source, weights = np.cos(2 * mesh.nodes()), mesh.weights()[:, None, None]
    factors = factorise(mesh, mesh.operator(jnp.zeros(())), square * weights)
    found = factors(weights * source[:, None, None])
    assert_allclose(found[:, 0, 0], source / (4 + square), 0, 1e-9)
    assert (factors.negative_modes(), factors.is_stable) == (negative, not negative)
