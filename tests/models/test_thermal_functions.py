"""J_b and J_f against their integrals, and the potential of one loop that is made of them."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import quad

import jaxwall as jw

# On both sides of each joint between two polynomials, and far out.
ARGUMENTS = np.array(
    [-2000, -484, -483, -247, -246, -89, -88, -39, -20.5, -9.9, -9.8, -1, 0, 0.5, 15.9, 16.1, 90]
)


def integral(y, sign):
    turns = y + (np.pi * np.arange(16)) ** 2
    edges = [0, *np.sort(np.sqrt(-turns[turns < 0])), 90]

    def integrand(k):
        return sign * k**2 * np.log(abs(1 - sign * np.exp(-np.sqrt(k**2 + y + 0j))))

    options = {"epsabs": 1e-11, "epsrel": 1e-11, "full_output": 1}
    return sum(quad(integrand, *edges[n : n + 2], **options)[0] for n in range(len(edges) - 1))


def slope(function):
    return lambda y: jax.jvp(function, (y,), (np.ones(y.shape),))[1]


@pytest.mark.parametrize(("function", "sign"), [(jw.j_b, 1), (jw.j_f, -1)])
def test_values(function, sign):
    assert_allclose(function(ARGUMENTS), [integral(y, sign) for y in ARGUMENTS], 1e-10, 1e-10)


def test_derivatives():
    y, step = np.where(ARGUMENTS == 0, 5, ARGUMENTS), 1e-5
    for function in jw.j_b, slope(jw.j_b), slope(slope(jw.j_b)):
        differences = (function(y + step) - function(y - step)) / (2 * step)
        assert_allclose(slope(function)(y), differences, 1e-6, 1e-8)
    assert slope(jw.j_b)(y)[ARGUMENTS == 0] == pytest.approx(0.1195247494, abs=1e-10)
    assert slope(jw.j_b)(0 * y)[0] == pytest.approx(np.pi**2 / 12, abs=1e-12)


def test_heavy_particles_keep_their_digits():
    y, k = np.geomspace(17, 1e5, len(ARGUMENTS)), np.arange(1, 20)[:, None]
    assert_allclose(jw.j_b(y), -y * np.sum(special.kv(2, k * np.sqrt(y)) / k**2, axis=0), 1e-10)


def test_one_loop_with_daisies():
    t, h, scale = 90.0, 150.0, 200.0
    masses = [
        ("gauge", 6, lambda f, _: 0.1 * f[0] ** 2, lambda f, _: 0.1 * f[0] ** 2 + 0.8 * t**2),
        ("fermion", 12, lambda f, _: 0.5 * f[0] ** 2),
    ]
    potential = jw.one_loop(lambda f, _: f[0] ** 4 / 30, masses, scale, daisies=True)
    w, top = 0.1 * h**2, 0.5 * h**2
    cold = 6 * w**2 * (np.log(w / scale**2) - 5 / 6) - 12 * top**2 * (np.log(top / scale**2) - 1.5)
    hot = 6 * integral(w / t**2, 1) + 12 * integral(top / t**2, -1)
    rings = -2 * t / (12 * np.pi) * ((w + 0.8 * t**2) ** 1.5 - w**1.5)
    expected = h**4 / 30 + cold / (64 * np.pi**2) + t**4 / (2 * np.pi**2) * hot + rings
    assert jax.jit(potential)(np.array([h]), {"temperature": t}) == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize(
    ("masses", "options", "message"),
    [
        ([("boson", 1, abs)], {}, "kind of particle"),
        ([("scalar", 1, 2.0)], {}, "with a function"),
        ([("fermion", 4, abs, abs)], {}, "no daisies"),
        ([("scalar", 1, abs)], {"daisies": True}, "thermal masses"),
        ([("scalar", 1, abs)], {"daisies": "arnold-espinosa"}, "thermal masses"),
        ([("scalar", 1, abs, abs)], {"daisies": "none"}, "daisies must be"),
        ([("scalar", 1, abs, abs)], {"daisies": [False]}, "daisies must be"),
    ],
)
def test_bad_masses(masses, options, message):
    with pytest.raises(ValueError, match=message):
        jw.one_loop(abs, masses, 100.0, **options)
