"""Throughput and peak memory of scans on all cores, against the same work as bare calls."""

import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxwall as jw

from . import CORES
from .children import python
from .timing import best_times

SCAN = """
observable = "{}"
[wall]
kind = "spiral"
rate = {{ linspace = [0.5, 2, {{walls}}] }}
[inputs]
{}
"""
ENERGY, MASS = np.linspace(1, 5, 1000)[:, None], np.geomspace(0.01, 1, 250)
GRID = "energy = { linspace = [1, 5, 1000] }\nmass = { logspace = [0.01, 1, 250] }"
# The scan's observable and inputs, the same for one wall, and two numbers of walls.
KINDS = {
    "a grid": ("scatter", GRID, lambda wall: jw.scatter(wall, ENERGY, MASS), (2, 20)),
    "one point": (
        "scatter",
        "energy = 1.2\nmass = 1",
        lambda w: jw.scatter(w, 1.2, 1),
        (2**16, 655_360),
    ),
    "one flux": (
        "flux",
        "mass = 1\ntemperature = 1\nvelocity = 0.1",
        lambda wall: jw.flux(wall, 1, 1, 0.1),
        (2**14,),
    ),
}


def compare(file: Path, kind: str, walls: int) -> None:
    """Print the seconds of the scan, and of plain calls on the same walls. Both are compiled."""
    rates = np.linspace(0.5, 2, walls)
    parts = np.split(rates, walls if kind == "a grid" else walls // 2048)

    def bare() -> None:
        for part in parts:
            jax.block_until_ready(KINDS[kind][2](jw.Spiral(part)))

    def scan() -> None:
        with tempfile.TemporaryDirectory() as folder:
            jw.scan(file, Path(folder, "run.zarr"))

    print(*best_times({"scan": scan, "bare": bare}, 3).values())


def main() -> None:
    print(f"## Scans ({len(CORES)} cores)\n")
    print("| each wall has | walls | command, s | peak, MB | share of calls | gain of all cores |")
    print("|---|---|---|---|---|---|")
    for kind, (observable, inputs, _, counts) in KINDS.items():
        for walls in counts:
            with tempfile.TemporaryDirectory() as folder:
                file, cache = (
                    Path(folder, "scan.toml"),
                    {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"},
                )
                file.write_text(SCAN.format(observable, inputs).replace("{walls}", str(walls)))
                command = "-m", "jaxwall", "scan", file, "--out", f"{folder}/run.zarr"
                run, shares = python(*command, cores=len(CORES), **cache), " | "
                if walls == counts[0]:
                    (one, bare), (every, _) = (
                        map(
                            float,
                            python(
                                "-m", __spec__.name, file, kind, walls, cores=n, **cache
                            ).output.split(),
                        )
                        for n in (1, len(CORES))
                    )
                    shares = f"{bare / one:.0%} | {one / every:.2f}"
            print(
                f"| {kind} | {walls:,} | {run.seconds:.0f} | {run.megabytes:.0f} | {shares} |",
                flush=True,
            )
    print()
    print(python("-m", f"{__package__}.dask_scans", cores=2).output, end="")


if __name__ == "__main__":
    compare(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])) if sys.argv[1:] else main()
