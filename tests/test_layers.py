"""Imports run down the list of layers in the manual."""

import re
from pathlib import Path

from jaxwall.engine.source_code import MODULES, imports

PAGE = Path(__file__).parents[1] / "docs" / "contributing.md"
ROWS = re.findall(r"^\| (`\w+/`.*?) \|", PAGE.read_text("utf-8"), re.MULTILINE)
DEPTH = {name: n for n, row in enumerate(ROWS) for name in re.findall(r"`(\w+)/`", row)}
# The few files at the top, such as `checks.py`, serve all layers.
LAYER = {module: module.split(".")[1] for module in MODULES if module.count(".") > 1}


def test_the_manual_lists_every_layer():
    assert set(LAYER.values()) == set(DEPTH)


def test_no_import_runs_up():
    pairs = {(module, other) for module in LAYER for other in imports(module) if other in LAYER}
    assert len(pairs) > len(LAYER)
    assert [(a, b) for a, b in pairs if DEPTH[LAYER[b]] < DEPTH[LAYER[a]]] == []


def test_only_the_engine_asks_whether_a_call_is_eager():
    files = (PAGE.parents[1] / "jaxwall").rglob("*.py")
    asking = {file.parent.name for file in files if "is_eager" in file.read_text("utf-8")}
    assert asking == {"engine"}
