import math

import pytest

import jaxwall as jw
from jaxwall.readers.spelling import interpret


def test_a_spelling_gives_its_wall():
    wall = interpret("Kink: delta-theta = -1, width=1e-2,")
    assert isinstance(wall, jw.Kink)
    assert (wall.delta_theta, wall.width) == (-1, 0.01)


@pytest.mark.parametrize(
    ("text", "times"), [("-pi", -1), ("Pi/2", 0.5), ("0.5*pi", 0.5), ("-3π/4", -0.75)]
)
def test_multiples_of_pi(text, times):
    assert interpret(f"kink:delta_theta={text}").delta_theta == pytest.approx(times * math.pi)


def test_a_file_may_have_any_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "kink", "run:3":
        (tmp_path / name).write_text("0 0\n1 0\n2 0.5\n3 1\n4 1\n5 1\n")
    assert (
        len(interpret("./kink", delta_theta=0).wall.z)
        == len(interpret("run:3", delta_theta=0).wall.z)
        == 6
    )
    with pytest.raises(FileNotFoundError):
        interpret("missing.txt")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("kinc:delta_theta=1.5", {}, "Did you mean 'kink'"),
        ("profile", {}, "no file of that name"),
        ("kink:1", {}, "name=value"),
        ("kink:delta_theta=pie", {}, "must be a number"),
        ("kink:delta_theta=1,delta_theta=2", {}, "twice"),
        ("kink:delta_theta=1", {"cutoff": 500}, "--cutoff"),
    ],
)
def test_refusals(text, options, cause):
    with pytest.raises(ValueError, match=cause):
        interpret(text, **options)
