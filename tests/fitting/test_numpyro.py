import runpy
from pathlib import Path


def test_nuts_finds_the_wall():
    posterior = runpy.run_path(str(Path(__file__).parents[2] / "examples/nuts.py"))["posterior"]
    for name, truth in ("delta_theta", -1), ("width", 1):
        assert 1e-3 < posterior[name].std() < 0.05
        assert abs(posterior[name].mean() - truth) < 3 * posterior[name].std()
