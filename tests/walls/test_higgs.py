"""The Higgs field that a wall knows."""

import jax
import numpy as np
import pytest
from scipy.special import expit

import jaxwall as jw

X = np.linspace(-9, 9, 37)


def samples(z):
    h = 160 * expit(2 * z)
    return h * (1 + 2j * expit(-2 * z)), h


@pytest.mark.parametrize(
    "wall", [jw.Kink(1.0), jw.Spiral(2.0), jw.Singlet(3.0), jw.FreeForm(modulus=[0.3, 0.2, 0.1])]
)
def test_a_formula_has_the_kink(wall):
    np.testing.assert_allclose(wall.higgs_shape(X), expit(2 * X), rtol=1e-12)
    assert wall.own_higgs_vev() is None


@pytest.mark.parametrize(("rows", "mirror", "sign"), [(301, 1, 1), (301, -1, -1), (9000, -1, 1)])
def test_a_table_has_its_column(rows, mirror, sign):
    z = np.random.default_rng(0).permutation(np.linspace(-6, 6, rows))
    m, h = samples(z)
    wall = jw.Tabulated(mirror * z, m, higgs=sign * h)
    np.testing.assert_allclose(wall.higgs_shape(X / wall.width), expit(2 * X), atol=1e-7)
    assert wall.own_higgs_vev() == pytest.approx(160, rel=1e-7)
    assert all(reading.higgs.shape == wall.z.shape for reading in wall.other_readings())


def test_a_row_at_infinity_gives_the_vev_also_under_jit():
    z = np.array([-np.inf, *np.linspace(-6, 2, 30), np.inf])
    m, h = samples(z)
    assert jw.Tabulated(-z, m, higgs=h).own_higgs_vev() == pytest.approx(160, rel=1e-12)
    traced = jax.jit(lambda m, h: jw.Tabulated(-z, m, higgs=h).own_higgs_vev())
    assert traced(m, h) == pytest.approx(160, rel=1e-12)


def test_a_table_without_the_column_has_its_modulus():
    z = np.linspace(-6, 6, 301)
    wall = jw.Tabulated(z, samples(z)[0])
    np.testing.assert_allclose(wall.higgs_shape(X), abs(wall.shape(X)), rtol=1e-12)
    assert wall.own_higgs_vev() is None


def test_a_bad_column_is_refused():
    z = np.linspace(-6, 6, 31)
    m, h = samples(z)
    for bad, message in (h[1:], "one value"), (h[::-1], "rise"), (0 * h, "rise"), (m, "real"):
        with pytest.raises(ValueError, match=f"higgs must.*{message}"):
            jw.Tabulated(z, m, higgs=bad)
