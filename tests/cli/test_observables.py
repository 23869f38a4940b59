"""`jaxwall scatter` and `jaxwall flux`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
POINT = "--energy", 25, "--mass", 20
PLASMA = "--mass", 20, "--temperature", 100, "--velocity", 0.3


def test_a_real_profile(command):
    status, out, _ = command("scatter", EXAMPLES / "wallgo_dense.txt", "--cutoff", 500, *POINT)
    assert status == 0
    assert out.startswith("ΔR = 0.028952")
    assert "(table)" in out


# Independent values: ΔR at (25, 20), the flux, and how well they are known.
@pytest.mark.parametrize(
    ("name", "option", "delta_r", "flux", "rtol"),
    [
        ("wallgo_dense", "--cutoff=500", 0.02895229, 3.899268e-6, 1e-5),
        ("wallgo_grid", "--cutoff=500", 0.02895229, 3.899268e-6, 5e-4),
        ("cosmotransitions_thin", "--cutoff=500", 0.06234, 1.7112e-5, 1e-3),
        ("cosmotransitions_one_field", "--delta-theta=-1", -0.09331, -1.2383e-5, 1e-3),
    ],
)
def test_json(command, name, option, delta_r, flux, rtol):
    for verb, inputs, key, right in (
        ("scatter", POINT, "delta_r", delta_r),
        ("flux", PLASMA, "value", flux),
    ):
        status, out, _ = command(verb, EXAMPLES / f"{name}.txt", option, *inputs, "--json")
        assert status == 0
        assert json.loads(out)[key] == pytest.approx(right, rel=rtol)


def test_a_range_and_its_plot(command, tmp_path):
    arguments = "scatter", "kink:delta_theta=-1", "--energy", "0.5:2:4", "--mass", 0.4
    status, out, _ = command(*arguments, "--plot", tmp_path / "a.png")
    assert status == 0
    assert len(out.splitlines()) == 5
    assert float(out.splitlines()[1].split()[1]) == pytest.approx(0.080145932388 - 0.2728077083)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_not_converged(command):
    status, out, errors = command(
        "scatter", "spiral:rate=1,width=0.05", *POINT, "--atol=0", "--rtol=0"
    )
    assert status == 1
    assert "ΔR" in out
    assert "did not reach the tolerance" in errors


def test_baryons_and_the_warning_for_a_thick_wall(command):
    status, out, errors = command(
        "flux", "kink:delta_theta=-1,width=0.01", *PLASMA, "--transport-time", 100
    )
    assert (status, errors) == (0, "")
    assert "n_B/s" in out
    assert "8.7e-11" in out
    assert "too thick" in command("flux", "kink:delta_theta=-1,width=0.12", *PLASMA)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("scatter", "kink:delta_theta=1", "--energy", "-1", "--mass", 1), "energy must be"),
        (("scatter", "kink:delta_theta=1", "--energy", "1:x", "--mass", 1), "--energy must be"),
        (("scatter", "case-ii", *POINT, "--digits", 2.5), "must be a whole number, got 2.5"),
        (("scatter", "missing.txt", *POINT), "missing.txt"),
        (("flux", "kinc", *PLASMA), "Did you mean 'kink'"),
        (("flux", "case-ii", *PLASMA[:-1], 1), "velocity must be"),
        (("flux", "case-ii", "--velocity", 0.1), "--mass"),
    ],
)
def test_bad_input(command, arguments, message):
    status, out, errors = command(*arguments)
    assert (status, out) == (2, "")
    assert message in errors


def test_help_does_not_import_jax():
    program = (
        "import sys; from jaxwall.cli import main\n"
        "for verb in [], ['flux'], ['scatter'], ['wall'], ['fit'], ['scan'], ['paper']:\n"
        "    main([*verb, '--help'])\n"
        "sys.exit('jax' in sys.modules)"
    )
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert "--temperature" in ended.stdout


def test_derivatives_on_a_grid_and_at_a_point(command, tmp_path):
    wall, picture = "spiral:rate=0.5", tmp_path / "slopes.png"
    grid = "--energy", "1.2,1.5,2", "--mass", "1,0.5", "--derivatives"
    found = json.loads(command("scatter", wall, *grid, "--json")[1])
    assert np.shape(found["delta_r"]) == np.shape(found["gradient_error"]["rate"]) == (2, 3)
    assert found["gradient"]["rate"][0][0] == pytest.approx(-0.13395742, 1e-7)  # the closed form
    status, out, _ = command("scatter", wall, *grid, "--plot", picture)
    assert (status, len(out.splitlines()), "∂ΔR/∂rate" in out, picture.exists()) == (
        0,
        7,
        True,
        True,
    )
    point = "--energy", 1.2, "--mass", 1, "--derivatives"
    assert "∂ΔR/∂rate    -0.1339574" in command("scatter", wall, *point)[1]
    assert command("scatter", wall, *point, "--digits", 5)[0] == 2


def test_noise_is_named(command):
    status, out, errors = command("scatter", "spiral:rate=0.5", "--energy", 12.31, "--mass", 12.3)
    assert (status, "below its error" in out, "--digits" in errors) == (0, True, True)
