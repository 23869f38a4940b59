from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

import jaxwall as jw
from tests.slabs import delta_r

EXAMPLES = Path(__file__).parents[2] / "examples"
Z = np.linspace(0, 20, 201)
H, S = 160 * expit(2 * (10 - Z)), 90 * expit(3 * (Z - 10))
M = H / 160 * (1 + 1j * S / 500)
CUTOFF = {"cutoff": 500}


def write(tmp_path, header, *columns, fmt="%.17g"):
    path, separator = tmp_path / "wall.txt", next((s for s in ",\t" if s in header), " ")
    np.savetxt(path, np.column_stack(columns), fmt, separator, header=header, comments="")
    return path


def assert_wall(wall, m=M, atol=1e-7):
    np.testing.assert_allclose(wall(-Z), m, atol=atol)


@pytest.mark.parametrize(
    ("name", "options", "expected", "rtol"),
    [
        ("wallgo_dense", CUTOFF, (0.02895229, 0.001882582), 1e-5),
        ("wallgo_grid", CUTOFF, (0.02895229, 0.001882582), 5e-4),
        ("cosmotransitions_thin", CUTOFF, (0.06234, 0.0016896), 1e-3),
        ("cosmotransitions_one_field", {"delta_theta": -1}, (-0.09331, -0.006466), 1e-3),
    ],
)
def test_real_profiles(name, options, expected, rtol):
    wall = jw.read_wall(EXAMPLES / f"{name}.txt", **options)
    assert (delta_r(wall, 25, 20), delta_r(wall, 12, 2)) == pytest.approx(expected, rel=rtol)


def test_six_digits_and_a_repeated_row_do_no_harm(tmp_path):
    rows = np.loadtxt(EXAMPLES / "cosmotransitions_thin.txt")
    path = write(tmp_path, "", np.insert(rows, 400, rows[400], axis=0), fmt="%.6g")
    assert delta_r(jw.read_wall(path, cutoff=500), 25, 20) == pytest.approx(0.06234, rel=1e-3)


def test_a_long_table_whose_printed_z_repeats(tmp_path):
    z = np.linspace(-10, 10, 40_000)
    wall = jw.read_wall(write(tmp_path, "z h", z + 500, expit(2 * z), fmt="%.6g"), delta_theta=0)
    np.testing.assert_allclose(wall(Z + 490), expit(2 * (Z - 10)), atol=2e-4)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("", (Z, H, S), CUTOFF),
        ("", (Z[::-1], -H[::-1], S[::-1]), CUTOFF),
        ("S,Z,H", (S, Z, H), CUTOFF),
        ("# z [1/GeV] s [GeV] h [GeV]", (Z, S, H), CUTOFF),
        ("r (GeV^-1),singlet (GeV),Higgs (GeV)", (Z, S, H), CUTOFF),
        ("z s h\n1/GeV GeV GeV", (Z, S, H), CUTOFF),
        ("# columns: 1:z 2:s(z) 3:h(z)", (Z, S, H), CUTOFF),
        ("# here come z s h, all as usual", (Z, S, H), CUTOFF | {"columns": "z,s,h"}),
        ("R,Phi,dPhi,phi_s1,phi_s2", (Z, Z, Z, H, S), CUTOFF),
        ("# r\tphi[0]\tphi[1]\tRHS of EOM[0]\t", (Z, H, S, Z), CUTOFF),
        ("z Im m Re m", (Z, M.imag, M.real), {}),
        ("z,Re(m) [GeV],Im(m) [GeV]", (Z, 5 * M.real, 5 * M.imag), {}),
        ("theta |m| z", (np.angle(M), abs(M), Z), {}),
        ("z rho phi", (Z, abs(M), np.angle(M) + 2 * np.pi * (Z > 10)), {}),
        ("z,modulus,phase [deg]", (Z, abs(M), np.angle(M, deg=True)), {}),
        ("z,modulus,phase [pi]", (Z, abs(M), np.angle(M) / np.pi), {}),
        ("z modulus theta/pi", (Z, abs(M), np.angle(M) / np.pi), {}),
        ("z modulus phase\n[1/GeV] [a.u.] [mrad]", (Z, abs(M), np.angle(M) * 1e3), {}),
        ("r h s V", (Z, H, S, H**4), CUTOFF | {"columns": "z=r,h=h,s=s"}),
        ("", (Z, Z, abs(M), np.angle(M)), {"columns": "z,_,modulus,phase"}),
        ("", (S, Z, H), CUTOFF | {"columns": (1, 2, 0)}),
        ("a b c", (S, Z, H), CUTOFF | {"columns": ("b", "c", "a")}),
        ("a b c", (S, Z, H), CUTOFF | {"columns": "z=b,h=2,s=0"}),
        ("a b c", (S, Z, H), CUTOFF | {"columns": {"z": "b", "h": "c", "s": "a"}}),
        ("s z h", (S, Z, H), CUTOFF | {"columns": "z,h,s"}),
        ("", [np.roll(column, 90) for column in (Z, H, S)], CUTOFF),
        ("", np.random.default_rng(0).permutation(np.array([Z, H, S]), axis=1), CUTOFF),
    ],
)
def test_layouts(tmp_path, header, columns, options):
    assert_wall(jw.read_wall(write(tmp_path, header, *columns), **options))


def test_one_field_gets_the_phase_of_a_kink(tmp_path):
    wall = jw.read_wall(write(tmp_path, "", Z, -H), delta_theta=-2)
    assert_wall(wall, H / 160 * np.exp(-2j * (1 - H / 160)))


@pytest.mark.parametrize("stretch", [0.5, 1.05, 3])
@pytest.mark.parametrize("between", ["", "Second iteration\n"])
def test_the_last_of_stacked_profiles_is_taken(tmp_path, stretch, between):
    first = write(tmp_path, "# perturbation rho h s", 0 * Z, stretch * Z, H, S).read_text()
    path = write(tmp_path, "", 0 * Z + 1, Z, H, S)
    path.write_text(first + between + path.read_text())
    with pytest.warns(UserWarning, match="2 profiles are stacked"):
        assert_wall(jw.read_wall(path, cutoff=500))


@pytest.mark.parametrize(
    ("header", "columns", "options", "cause"),
    [
        ("", (Z, H, S), {}, "3 columns and no names.*columns="),
        ("a b c", (Z, H, S), CUTOFF, "0: 'a', 1: 'b', 2: 'c'.*columns="),
        ("z s h", (Z, H), {"delta_theta": 1}, "does not have one name a column"),
        ("r phi1 phi2", (Z, S, H), CUTOFF, "which field is the Higgs"),
        ("z h s", (Z, H, S), {}, "Give cutoff="),
        ("z h s", (Z, H, S), {"delta_theta": 1}, "z=0,h=1"),
        ("z h s", (Z, H, S), CUTOFF | {"columns": "z,s,h"}, "the header at 2"),
        ("z h s", (Z, H, S), CUTOFF | {"columns": "z=0,h=1,s=3"}, "no column '3'"),
        ("z h s", (Z, H, S), CUTOFF | {"vev": 246}, "levels off at 160"),
        ("z h[TeV] s[GeV]", (Z, H, S), CUTOFF, "different units"),
        ("z[fm] h[GeV] s[GeV]", (Z, H, S), CUTOFF, "different units"),
        ("z[fm] h", (Z, H), {"delta_theta": 1}, "not in GeV or 1/GeV"),
        ("z h s\n[mm] [GeV] [GeV]", (Z, H, S), CUTOFF, "different units"),
        ("z h[TeV] s[TeV]", (Z, H, S), CUTOFF, "not in GeV or 1/GeV"),
        ("z[GeV] h s", (Z, H, S), CUTOFF, "wrong dimension"),
        ("z modulus phase[gon]", (Z, H, 0 * S), {}, "not known as an angle"),
        ("r phi V", (Z, H, -(H**4)), {"delta_theta": 1}, "Both 'V' and 'phi' could be h"),
        ("r phi1 phi2 V(phi)", (Z, H, S, H**2), {"delta_theta": 1}, "could be h"),
        ("z sigma T v", (Z, H, S, H**2), {"delta_theta": 1}, "could be h"),
        ("r phi H", (Z, H, H**2), {"delta_theta": 1}, "could be h"),
        ("z rho h theta", (Z, H**4, H, 0 * S), {}, "could be the modulus"),
        ("z h", (Z, H), {}, "give delta_theta="),
        ("z h", (Z, H), CUTOFF, "needs a column s"),
        ("z re im", (Z, H, 0 * H), CUTOFF, "Leave out cutoff"),
        ("z modulus phase", (Z, H, 3 * S), {}, "degrees"),
        ("", (Z, H + 40 + Z - Z[0], S), CUTOFF, "massive on both sides.*do not settle"),
        ("", (Z[:3], H[:3], S[:3]), CUTOFF, "Too few rows"),
        ("", (Z, np.where(Z == 1, np.inf, H), S), CUTOFF, "line 11: column 1 is infinite"),
        ("", (np.where(Z == 11, Z[109], Z), H, S), CUTOFF, "line 110 and line 111"),
        ("", (np.where(Z == 11, 1.05, Z), H, S), CUTOFF, "line 111: z is out of order"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, header, columns, options, cause):
    with pytest.raises(ValueError, match=rf"wall\.txt: .*{cause}"):
        jw.read_wall(write(tmp_path, header, *columns), **options)


@pytest.mark.parametrize(
    "options", [{"cutoff": 0}, {"cutoff": 1, "delta_theta": 1}, {"vev": np.nan}, {"cutoff": [1, 2]}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        jw.read_wall(EXAMPLES / "wallgo_grid.txt", **options)


def test_a_bubble_without_a_plateau_needs_its_vev():
    path = EXAMPLES / "cosmotransitions_thick.txt"
    with pytest.raises(ValueError, match=r"no plateau.*161.8 and is about [45]\.\d%.*vev="):
        jw.read_wall(path, cutoff=500)
    with pytest.raises(ValueError, match="does not continue"):
        jw.read_wall(path, cutoff=500, vev=150)
    with pytest.warns(UserWarning, match=r"4\.8% from vev = 170"):
        wall = jw.read_wall(path, cutoff=500, vev=170)
    assert wall(0.0) == pytest.approx(161.84039 / 170 * (1 + 9.41441j / 500), rel=1e-5)
    assert wall(1e3) == pytest.approx(1, abs=3e-3)


def test_vev_restores_a_wall_cut_short(tmp_path):
    path = write(tmp_path, "", *(column[Z >= 9] for column in (Z, H)))
    with pytest.warns(UserWarning, match="continued"):
        wall = jw.read_wall(path, delta_theta=0, vev=-160)
    assert_wall(wall, H / 160)


def test_a_file_wholly_in_another_unit_is_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="matching unit"):
        assert_wall(jw.read_wall(write(tmp_path, "z[1/TeV] h[TeV] s[TeV]", Z, H, S), cutoff=500))


def test_the_higgs_field_is_kept(tmp_path):
    wall = jw.read_wall(write(tmp_path, "z h s", Z, -H, S), cutoff=50)
    assert wall.own_higgs_vev() == pytest.approx(160)
    np.testing.assert_allclose(wall.higgs_shape(-Z / wall.width), H / 160, atol=1e-7)
    assert jw.read_wall(
        write(tmp_path, "z h[MeV]", Z, H), delta_theta=1
    ).own_higgs_vev() == pytest.approx(0.16)
    assert jw.read_wall(write(tmp_path, "z m", Z, H), delta_theta=1).own_higgs_vev() is None
    with pytest.warns(UserWarning, match="continued"):
        short = jw.read_wall({"z": Z[Z >= 9], "h": H[Z >= 9]}, delta_theta=0, vev=160)
    assert short.own_higgs_vev() == pytest.approx(160)
