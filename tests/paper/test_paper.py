import csv
import json

import pytest


@pytest.mark.optimised
def test_the_whole_paper(command, tmp_path):
    status, out, errors = command("paper", "--out", tmp_path / "new", "--json")
    assert status == 0, errors
    assert [claim["holds"] for claim in json.loads(out)["claims"]] == [True] * 15
    pictures = sorted(path.stem for path in (tmp_path / "new").glob("*.png"))
    assert pictures == ["delta_r", "figure1", "figure2", "figure3", "profiles"]
    with (tmp_path / "new/table1.csv").open() as file:
        gaps = [abs(float(row["r_lr"]) - float(row["r_lr_paper"])) for row in csv.DictReader(file)]
    assert len(gaps) == 15
    assert max(gaps) < 3e-9
