import json

import numpy as np
import pytest

from tests import exact

START = "--wall", "spiral:rate=0.3,width=1.2"
ROWS = [
    (e, m, float(exact.spiral_delta_r(e, m, 0.5)))
    for m in (0.3, 1)
    for e in m + np.arange(1, 9) / 9
]


@pytest.fixture
def data(tmp_path):
    lines = ["ΔR;sigma;Energy [GeV];mass", *(f"{d};0.001;{e};{m}" for e, m, d in ROWS)]
    (tmp_path / "data.csv").write_text("\n".join(lines).replace(".", ","), "utf-16")
    return tmp_path / "data.csv"


def test_fit_save_and_use(command, data, tmp_path):
    saved, picture = tmp_path / "wall.json", tmp_path / "fit.png"
    status, out, _ = command(
        "fit", data, *START, "--free", "rate,width", "--out", saved, "--plot", picture
    )
    assert status == 0
    assert out.startswith("rate       0.500")
    assert "for 14 degrees of freedom" in out
    assert picture.read_bytes().startswith(b"\x89PNG")

    _, out, _ = command("scatter", saved, "--energy", ROWS[0][0], "--mass", 0.3, "--json")
    assert json.loads(out)["delta_r"] == pytest.approx(ROWS[0][2], rel=1e-6)
    assert json.loads(command("wall", saved, "--json")[1])["kind"] == "spiral"
    (tmp_path / "scan.toml").write_text(
        'observable = "scatter"\n[wall]\nfile = "wall.json"\n[inputs]\nenergy = [2, 3]\nmass = 1'
    )
    assert command("scan", tmp_path / "scan.toml", "--out", tmp_path / "run.zarr")[0] == 0


def test_not_converged(command, data):
    status, out, errors = command("fit", data, *START, "--free", "rate", "--max-steps", 1, "--json")
    assert (status, json.loads(out)["converged"]) == (1, False)
    assert "did not converge" in errors


@pytest.mark.parametrize(
    ("text", "free", "message"),
    [
        ("2 1 0.1\n3 1 0.01", "rat", "Did you mean 'rate'"),
        ("2 1 0.1 0.01\n3 1 0.01 0", "rate", "line 2: sigma must be positive"),
        ("energy,mass,delta_r,sigma\n,1,0.1,0.01\n,2,0.2,0.01", "rate", "data: "),
        ("2 1 0.1", "rate,width", "fewer points"),
        ("E m dR weight\n2 1 0.1 1", "rate", "found E, m, dR, weight"),
    ],
)
def test_bad_input(command, tmp_path, text, free, message):
    (tmp_path / "data").write_text(text)
    status, out, errors = command("fit", tmp_path / "data", *START, "--free", free)
    assert (status, out) == (2, "")
    assert message in errors


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("energy,mass,delta_r [%]", "has a unit"),
        ("energy [MeV],mass,delta_r", "not in GeV"),
        ("energy [MeV],mass [GeV],delta_r", "different units"),
    ],
)
def test_no_unit_of_the_data_is_dropped(command, tmp_path, header, cause):
    (tmp_path / "data").write_text(f"{header}\n2,1,0.1\n3,1,0.01\n")
    status, _, errors = command("fit", tmp_path / "data", *START, "--free", "rate")
    assert status == 2
    assert cause in errors
