"""The manual's examples run, in order, and print what it shows. Its links lead somewhere."""

import re
import runpy
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from matplotlib import pyplot

import jaxwall as jw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def blocks(page):
    return re.findall(r"^```(python|sh|toml|text)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def agree(shown, printed):
    """Numbers must be the same to the digits shown, or within the error, and errors to a factor."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    ours, theirs = ([Decimal(n) for n in NUMBER.findall(line)] for line in (shown, printed))
    error = 0
    if "±" in shown:  # The error is the last number. Its own digits depend on the machine.
        error, other = ours.pop(), theirs.pop()
        if not error / 2 <= other <= 2 * error:
            return False

    def is_close(a, b):
        if len(a.as_tuple().digits) == 2 and 0 < a < 1e-6:  # a column of errors
            return a / 2 <= b <= 2 * a
        return abs(a - b) <= max(Decimal(10) ** a.as_tuple().exponent / 2, error)

    return all(map(is_close, ours, theirs))


def assert_shows(text, printed):
    """Each line of the text is among those printed, in order."""
    lines = iter(printed.splitlines())
    for shown in filter(lambda line: line.strip(" …"), text.splitlines()):
        assert any(agree(shown, line) for line in lines), f"{shown}\nis not in\n{printed}"


def test_a_wrong_number_in_the_manual_is_noticed():
    assert agree("T 98.742 ± 1e-4", "T  98.74213 ± 1.5e-4")
    for wrong in "T 98.743 ± 1e-4", "T 98.742 ± 1e-5", "T -98.742 ± 1e-4", "S 98.742 ± 1e-4":
        assert not agree(wrong, "T  98.74213 ± 1.5e-4")


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_examples(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    names, printed = {}, ""
    for language, text in blocks(page):
        if language == "toml":
            Path("scan.toml").write_text(text, "utf-8")
        elif language == "python":
            Path("example.py").write_text(text, "utf-8")
            names = runpy.run_path("example.py", names)
        elif language == "text":
            assert_shows(text, printed)
        else:
            printed = ""
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert program in ("jaxwall", "scripts/run")
                status, out, errors = command(*arguments)
                assert status == 0, errors
                printed += out
    pyplot.close("all")


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_reference_has_every_public_name():
    lists = (ROOT / "docs/reference.md").read_text("utf-8").partition("\n## ")[2]
    assert sorted(re.findall(r"`(\w+)`", lists)) == sorted(jw.__all__)
