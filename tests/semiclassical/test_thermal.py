"""The thermal functions against their definitions, by SciPy, and against BSMPT's tables."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from scipy.special import expit

from jaxwall.semiclassical import thermal

MOMENTS = 6


@jax.jit
def ours(x, v):
    series = thermal.series(1.3 * x + 0.5, v, MOMENTS, 48)
    return series.at(x**2)[0], series.massless


def defined(x, v, sign=1):
    """D, K, Q, Q⁸ and Q⁹ for powers 0 … MOMENTS of p_z/E."""
    gamma, (nodes, weights) = 1 / np.sqrt(1 - v**2), np.polynomial.legendre.leggauss(200)

    def radial(p):
        w = np.hypot(p, x)
        split = min(v * w / p, 1)
        y = np.r_[(split - 1 + (split + 1) * nodes) / 2, (split + 1 + (1 - split) * nodes) / 2]
        dy = np.r_[(split + 1) * weights, (1 - split) * weights] / 2
        pz, e, f = gamma * (y * p - v * w), gamma * (w - v * y * p), 1 / (np.expm1(w) + (1 + sign))
        df = -f * (1 - sign * f)
        ddf = -df * (1 - 2 * sign * f)
        s = pz * w / (p * (pz**2 + x**2)) if x else 0 * e
        kinds = [df + 0 * e, -f + 0 * e, bool(x) * ddf / (2 * e), s * df / (2 * e)]
        kinds.append(s * (df / (4 * e**3) - gamma * ddf / (4 * e**2)))
        powers = np.vander(pz / e, MOMENTS + 1, increasing=True)
        return -3 / (np.pi**2 * gamma) * p**2 / w * (np.array(kinds) * e * dy) @ powers

    return quad_vec(radial, 0, 60, points=[gamma * v * x or 1], epsrel=1e-9, norm="max")[0]


@pytest.mark.parametrize(("x", "v"), [(0.1, 0.001), (0.3, 0.6), (1.5, 0.99), (6.0, 0.3)])
def test_a_massive_fermion(x, v):
    found = ours(x, v)[0]
    for mine, theirs in zip(found[:5], defined(x, v), strict=True):
        np.testing.assert_allclose(
            mine, theirs[: len(mine)], rtol=1e-6, atol=1e-7 * max(abs(theirs))
        )

    def logarithm(p):
        w = np.hypot(p, x)
        return p / w * expit(-w) * np.log(abs(p - v * w) / (p + v * w))

    top = quad(logarithm, 0, 60, points=[v * x / np.sqrt(1 - v**2)], epsabs=1e-13, limit=200)[0]
    bottom = quad(lambda p: p**2 * expit(-np.hypot(p, x)), 0, 60)[0]
    assert found.r[0] == pytest.approx(top * (1 - v**2) / (4 * bottom), rel=1e-6)


@pytest.mark.parametrize(("row", "sign"), [(0, 1), (1, -1)])
def test_massless_fermions_and_bosons(row, sign):
    d, k = ours(1.0, 0.7)[1]
    expected = defined(0.0, 0.7, sign)
    np.testing.assert_allclose(d[row], expected[0], rtol=1e-7)
    np.testing.assert_allclose(k[row], expected[1, :-1], rtol=1e-7)


def test_the_tables_of_bsmpt_4():
    a = ours(1.0, 0.469894)[0]
    found = np.r_[a.d[:3], a.k[0], a.q[:2], a.r, a.q8[:2], a.q9[:2]]
    tables = [0.862783, -0.405417, 0.359604, 0.920981, -0.109246, 0.0390393, -0.0616039]
    tables += [-0.0315069, 0.0285136, -0.00752083, 0.00787122]
    np.testing.assert_allclose(found, tables, rtol=3e-6)
