"""The notebook's cells run in order, and its fit finds the wall again."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

NOTEBOOK = Path(__file__).parents[1] / "examples" / "tutorial.ipynb"


@pytest.mark.optimised
def test_the_tutorial(tmp_path, monkeypatch):
    cells = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
    code = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    (script := tmp_path / "tutorial.py").write_text("\n".join(code), "utf-8")
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.close("all"))
    names = runpy.run_path(str(script))
    fitted = names["p"]["phase"], np.exp(names["p"]["log_width"])
    assert fitted == pytest.approx((-1, 0.01), 0.01)
    assert names["value"] < 50
    assert names["flux"].value == pytest.approx(-0.00060259788, 1e-6)  # by SciPy
