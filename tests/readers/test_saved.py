import equinox as eqx
import pytest

import jaxwall as jw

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
        ('"version": 1', '"version": 2', "upgrade jaxwall"),
        ("jaxwall wall", "other", "no saved wall"),
        ("0.045", "-1", "width must be positive"),
        ("0.18", '"0.18"', "strength must be a real number"),
        ("offset", "ofset", "Did you mean 'offset'"),
        ("\n}", "", "line 3"),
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


def test_a_function_cannot_be_saved(tmp_path):
    with pytest.raises(ValueError, match="Custom wall cannot be saved"):
        jw.save_wall(jw.Custom(lambda x, _: x), tmp_path / "wall")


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
