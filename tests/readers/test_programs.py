import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

import jaxwall as jw

EXAMPLES = Path(__file__).parents[2] / "examples"


def wallgo_like(**changes):
    fields = {
        "wallWidths": np.array([0.045, 0.02]),
        "wallOffsets": np.array([0, 0.7]),
        "fieldProfiles": np.array([[160, 0], [80, 40], [0, 90]]),
        "wallVelocity": 0.5,
        "success": True,
    }
    return SimpleNamespace(**fields | changes)


def test_wallgo_ansatz_is_the_singlet_wall():
    z = np.linspace(-1, 1, 2001)
    expected = expit(2 * z / 0.045) * (1 + 0.18j * expit(2 * (0.014 - z) / 0.02))
    for options in {"cutoff": 500}, {"mass": lambda f: f[:, 0] * (500 + 1j * f[:, 1])}:
        np.testing.assert_allclose(jw.from_wallgo(wallgo_like(), **options)(z), expected, atol=2e-9)


@pytest.mark.parametrize(
    ("results", "options", "cause"),
    [
        (wallgo_like(), {}, "exactly one"),
        (wallgo_like(), {"delta_theta": 1}, "has 2"),
        (wallgo_like(), {"mass": lambda f: f[0]}, r"fields\[:, i\]"),
        (wallgo_like(wallVelocity=None), {"cutoff": 1}, "no steady wall"),
        (wallgo_like(success=False), {"cutoff": 1}, "found no wall"),
        (
            wallgo_like(fieldProfiles=np.array([[0, 160], [90, 0]])),
            {"cutoff": 500},
            "not the Higgs",
        ),
        ([wallgo_like()], {"cutoff": 1}, r"solveWallDetonation.*results\[0\]"),
        ([], {"cutoff": 1}, "found none"),
        (object(), {"cutoff": 1}, "has no wallWidths"),
    ],
)
def test_refusals(results, options, cause):
    with pytest.raises(ValueError, match=cause):
        jw.from_wallgo(results, **options)


def test_real_wallgo():
    example = runpy.run_path(EXAMPLES / "wallgo_to_flux.py")
    results = example["solve_wall"]()
    plasma = example["plasma_ahead"](results)
    # In equilibrium Tγ is the same on both sides, and behind a hybrid the speed is about 1/√3.
    behind = results.temperatureMinus / np.sqrt(1 - 1 / 3)
    ahead = plasma["temperature"] / np.sqrt(1 - plasma["velocity"] ** 2)
    assert ahead == pytest.approx(behind, rel=0.02)
    assert plasma["velocity"] < 0.55 < results.wallVelocity
    wall = jw.from_wallgo(results, cutoff=500)
    # The results have no z, but h gives it back, and WallGo's own s there must be the wall's.
    # Its samples lag one iteration behind its widths, which sets the tolerance.
    (h, s), vev = np.asarray(results.fieldProfiles)[8:-8].T, results.fieldProfiles[0][0]
    z = results.wallWidths[0] * np.arctanh(2 * h / vev - 1)
    assert np.ptp(s) > 80
    np.testing.assert_allclose(wall(z), h / vev * (1 + 1j * s / 500), atol=1e-4)


def test_real_cosmotransitions():
    example = runpy.run_path(EXAMPLES / "cosmotransitions_to_flux.py")
    bubble = example["tunnel"]()
    h, s = bubble.Phi.T
    for options in {"cutoff": 500}, {"mass": example["mass"]}:
        wall = jw.from_cosmotransitions(bubble, **options)
        np.testing.assert_allclose(
            wall(-bubble.profile1D.R), h / 200 * (1 + 1j * s / 500), atol=1e-4
        )


def test_real_cosmotransitions_with_one_field():
    from cosmoTransitions.tunneling1D import SingleFieldInstanton

    # Nearly degenerate vacua: the wall is the kink of width 2√2.
    profile = SingleFieldInstanton(
        1.0,
        0.0,
        lambda h: h**4 / 4 - 0.495 * h**3 + 0.2425 * h**2,
        lambda h: h * (h - 0.485) * (h - 1),
    ).findProfile()
    wall = jw.from_cosmotransitions(profile, delta_theta=-1)
    assert wall.width == pytest.approx(8**0.5, rel=1e-2)
    expected = profile.Phi * np.exp(-1j * (1 - profile.Phi))
    np.testing.assert_allclose(wall(-profile.R), expected, atol=1e-4)


def test_a_transition_brings_its_vev():
    r, h, s = np.loadtxt(EXAMPLES / "cosmotransitions_thick.txt").T
    bubble = SimpleNamespace(profile1D=SimpleNamespace(R=r), Phi=np.c_[h, s])
    transition = {"instanton": bubble, "low_vev": np.array([170.0, 0]), "trantype": 1}
    for options in {"mass": lambda f: f[:, 0] * (500 + 1j * f[:, 1])}, {"cutoff": 500}:
        with pytest.warns(UserWarning, match="continued"):
            wall = jw.from_cosmotransitions(transition, **options)
        assert abs(wall(0.0)) == pytest.approx(abs(h[0] * (1 + 1j * s[0] / 500)) / 170, rel=5e-4)
    assert wall.own_higgs_vev() == pytest.approx(170)
    for faulty, cause in (
        ([transition], r"transitions\[-1\]"),
        (transition | {"instanton": None, "trantype": 2}, "second order"),
        ({"Tcrit": 100, "low_vev": [1, 0], "trantype": 1}, "no instanton"),
    ):
        with pytest.raises(ValueError, match=cause):
            jw.from_cosmotransitions(faulty, cutoff=500)
