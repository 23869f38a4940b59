from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw
from jaxwall.models import real_singlet
from tests import exact

VERSION_1 = """{
  "format": "jaxwall wall", "version": 1, "kind": "singlet",
  "parameters": {"strength": 0.18, "offset": 0.02, "width": 0.045, "singlet_width": 0.036}
}"""


@pytest.mark.parametrize(
    "wall",
    [jw.Kink(-1 / 3, 0.01), jw.named_wall("case-ii"), jw.FreeForm([0.1, 0.2, 1 / 7], width=2)],
    ids=lambda wall: wall.kind,
)
def test_a_wall_comes_back_exactly(wall, tmp_path):
    jw.save_wall(wall, tmp_path / "wall.txt")
    assert eqx.tree_equal(jw.read_wall(tmp_path / "wall.txt"), wall)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1(tmp_path, encoding):
    (tmp_path / "wall").write_text(VERSION_1, encoding)
    assert eqx.tree_equal(jw.read_wall(tmp_path / "wall"), jw.Singlet(0.18, 0.02, 0.045, 0.036))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "upgrade jaxwall"),
        ("jaxwall wall", "other", "no saved wall"),
        ("0.045", "-1", "width must be positive"),
        ("0.18", '"0.18"', "strength must be a real number"),
        ("offset", "ofset", "Did you mean 'offset'"),
        ("\n}", "", "line 3"),
        ("{", "```json\n{", "saved wall is not plain JSON"),
    ],
)
def test_damaged_files(tmp_path, old, new, message):
    (tmp_path / "wall").write_text(VERSION_1.replace(old, new))
    with pytest.raises(ValueError, match=f"wall: .*{message}"):
        jw.read_wall(tmp_path / "wall")


def test_a_tables_options_are_refused(tmp_path):
    (tmp_path / "wall").write_text(VERSION_1)
    with pytest.raises(ValueError, match="cutoff says how to read a table"):
        jw.read_wall(tmp_path / "wall", cutoff=500)


def stepped(x):
    return jax.nn.sigmoid(2 * x - 6) * jnp.exp(1j * jnp.where(x < 3.5, 0.7, 0.2))


@pytest.mark.parametrize(
    "make",
    [
        lambda: jw.Custom(stepped, width=0.05),
        lambda: jw.read_wall(Path(__file__).parents[2] / "examples/wallgo_dense.txt", cutoff=500),
        lambda: jw.PotentialWall(
            real_singlet.potential,
            jw.named_wall("real-singlet", temperature=100.0).params,
            symmetric=[0, 94],
            broken=[165, 0],
            mass=real_singlet.top_mass,
        ),
    ],
    ids=["function", "table", "potential"],
)
def test_any_other_wall_comes_back_as_a_profile(make, tmp_path, command):
    wall, path, energy = make(), tmp_path / "wall.json", np.array([20.01, 25.0, 60.0])
    jw.save_wall(wall, path)
    saved = jw.read_wall(path)
    before, after = (jw.scatter(own, energy, 20.0) for own in (wall, saved))
    assert (abs(after.delta_r - before.delta_r) <= after.error + before.error).all()
    assert (after.error < 2 * before.error + 1e-10).all()
    np.testing.assert_allclose(saved(np.array([-0.1, 0.1])), wall(np.array([-0.1, 0.1])), 0, 1e-7)
    assert command("wall", path)[0] == 0
    if not isinstance(wall, jw.Custom):
        before, after = (jw.transport(own, 112.0, 100.0, 0.3) for own in (wall, saved))
        assert abs(after.value - before.value) <= after.error + before.error


def test_version_2():
    """Written from Custom(lambda x: Spiral(0.5).shape(x)). The value is the closed form's."""
    found = jw.scatter(jw.read_wall(Path(__file__).with_name("profile_2.json")), 1.2, 1.0)
    assert (
        abs(found.delta_r - exact.spiral_coefficients(1.2, 1.0, 0.5)["delta_r"])
        < found.error
        < 1e-9
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"width": 1.0', '"width": -1', "width must be positive"),
        ('"edges": [', '"edges": [-50, ', "must have the shape"),
        ('"higgs":', '"h":', "higgs must be a real number"),
        ('"format":', '"fromat":', 'it lacks "format"'),
    ],
)
def test_a_damaged_profile(tmp_path, old, new, message):
    text = Path(__file__).with_name("profile_2.json").read_text()
    (tmp_path / "wall").write_text(text.replace(old, new))
    with pytest.raises(ValueError, match=message):
        jw.read_wall(tmp_path / "wall")


def test_a_mass_matrix_cannot_be_saved(tmp_path):
    with pytest.raises(ValueError, match="MassMatrix wall cannot be saved"):
        jw.save_wall(jw.MassMatrix(jnp.tanh), tmp_path / "wall")


@pytest.mark.parametrize(
    ("value", "cure"),
    [
        ("run/wall.txt", r"read_wall\('run/wall.txt'\)"),
        ("kink:delta_theta=-1,width=2", r"named_wall\('kink', delta_theta=-1, width=2\)"),
        (abs, "Custom"),
        (jw.Kink, "call it"),
    ],
)
def test_what_is_no_wall_is_told_how_to_become_one(value, cure, tmp_path):
    with pytest.raises(ValueError, match=cure):
        jw.save_wall(value, tmp_path / "wall")
