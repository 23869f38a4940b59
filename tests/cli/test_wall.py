import gzip
import io
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from jaxwall.cli.arguments import TableOptions, load_wall

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_says_what_it_understood_of_a_file(command):
    status, out, err = command("wall", EXAMPLES / "wallgo_grid.txt", "--cutoff", 500, "--json")
    fields = json.loads(out)
    assert (status, err) == (0, "")
    assert fields["columns"] == {"z": "z", "h": "h", "s": "s"}
    assert (fields["rows"], fields["samples"], fields["mirrored"]) == (41, 39, True)
    assert fields["width"] == pytest.approx(0.0448, rel=5e-3)
    assert fields["total_phase"] == pytest.approx(np.arctan(91.475 / 500), abs=1e-3)
    assert fields["tails"]["symmetric"] == pytest.approx(1.74e-8, rel=0.01)
    assert 1e-5 < fields["table_error"] < 3e-3


def test_a_wall_by_name(command):
    status, out, _ = command("wall", "kink:delta_theta=-7,width=0.01")
    assert status == 0
    assert "delta_theta = -7, width = 0.01" in out
    assert "-6.999 rad" in out


def test_a_warning_and_a_plot(command, tmp_path):
    path = tmp_path / "$a^$.txt"
    path.write_bytes((EXAMPLES / "cosmotransitions_thick.txt").read_bytes())
    plot = tmp_path / "wall.png"
    status, out, err = command("wall", path, "--cutoff", 500, "--vev", 170, "--plot", plot)
    assert status == 0
    assert "mirrored" in out
    assert err.startswith("jaxwall: warning: The profile stops at 161.84")
    assert imread(plot).std() > 0.05


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((EXAMPLES / "cosmotransitions_thick.txt", "--cutoff", 500), "--vev"),
        ((EXAMPLES / "cosmotransitions_one_field.txt",), "--delta-theta"),
        (("kink:delta_theta=1", "--columns", "z,h"), "--columns"),
        (("missing.txt",), "No such file"),
    ],
)
def test_bad_input(command, arguments, cause):
    status, out, err = command("wall", *arguments)
    assert (status, out) == (2, "")
    assert cause in err


def test_a_profile_from_a_pipe_and_an_angle_in_pi(command, monkeypatch):
    piped = io.BytesIO(gzip.compress((EXAMPLES / "cosmotransitions_one_field.txt").read_bytes()))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped))
    status, out, _ = command("wall", "-", "--delta-theta", "-pi/2", "--json")
    assert status == 0
    assert json.loads(out)["total_phase"] == pytest.approx(-np.pi / 2, abs=5e-3)


def test_a_command_says_which_columns_it_took(capsys):
    load_wall(str(EXAMPLES / "wallgo_grid.txt"), TableOptions(cutoff=500))
    assert capsys.readouterr() == ("", "jaxwall: columns: z = 'z', h = 'h', s = 's'\n")
