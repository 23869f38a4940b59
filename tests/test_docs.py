"""The manual's examples run, in order, and its links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_examples(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    names = {}
    for language, text in blocks(page):
        if language == "toml":
            Path("scan.toml").write_text(text, "utf-8")
        elif language == "python":
            Path("example.py").write_text(text, "utf-8")
            names = runpy.run_path("example.py", names)
        else:
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert program in ("jaxwall", "scripts/run")
                status, _, errors = command(*arguments)
                assert status == 0, errors
    pyplot.close("all")


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
