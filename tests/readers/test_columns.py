"""No column is lost or mistaken in silence."""

import numpy as np
import pandas as pd
import pytest

import jaxwall as jw

Z = np.linspace(-0.4, 0.4, 201)
RHO = (1 + np.tanh(Z / 0.05)) / 2
M, H = 100 * RHO * (1 + 0.3j * (1 - RHO)), 200 * RHO**2
POLAR, PARTS = {"modulus": abs(M), "phase": np.angle(M)}, {"re": M.real, "im": M.imag}


@pytest.mark.parametrize("mass", [POLAR, PARTS])
@pytest.mark.parametrize(("heading", "unit"), [("h", 1), ("higgs [TeV]", 1000)])
def test_the_higgs_field_beside_a_complex_mass_is_kept(mass, heading, unit):
    wall = jw.read_wall({"z": -Z, **mass, heading: H / unit})
    np.testing.assert_allclose(wall.higgs, H, rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(wall(Z), M / 100, atol=1e-6)


def test_a_column_that_may_be_the_higgs_field():
    table = {"z": Z, **PARTS, "v": H}
    with pytest.warns(UserWarning, match="'v' is not used"):
        assert jw.read_wall(table).higgs is None
    np.testing.assert_allclose(jw.read_wall(table, columns="z,re,im,h").higgs, H, atol=1e-12)


def test_each_level_of_an_index_is_a_column():
    frame = pd.DataFrame({"z": Z, "h": H, **POLAR}).set_index(["z", "h"])
    np.testing.assert_allclose(jw.read_wall(frame).higgs, H, atol=1e-12)


def test_profiles_joined_under_different_headers_are_refused(tmp_path):
    with (tmp_path / "both.txt").open("w") as file:
        np.savetxt(file, np.c_[Z, M.real, M.imag], header="z re im")
        np.savetxt(file, np.c_[Z, M.imag, M.real], header="z im re")
    with pytest.raises(ValueError, match="line 203: the header 'z im re' differs"):
        jw.read_wall(tmp_path / "both.txt")
