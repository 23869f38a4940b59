"""Throughput and peak memory of a scan on all cores, against bare `scatter`."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxwall as jw

from . import CORES
from .children import python
from .timing import best_times

SCAN = """
observable = "scatter"
[wall]
kind = "spiral"
rate = {{ linspace = [0.5, 2, {walls}] }}
[inputs]
energy = {{ linspace = [1, 5, 1000] }}
mass = {{ logspace = [0.01, 1, 250] }}
"""
ENERGY, MASS = np.linspace(1, 5, 1000)[:, None], np.geomspace(0.01, 1, 250)


def compare(file: Path, walls: int) -> None:
    """Print the seconds of the scan and of the same calls to `scatter`, both compiled."""

    def bare() -> None:
        for rate in np.linspace(0.5, 2, walls):
            jw.scatter(jw.Spiral(rate), ENERGY, MASS).delta_r.block_until_ready()

    def scan() -> None:
        with tempfile.TemporaryDirectory() as folder:
            jw.scan(file, Path(folder, "run.zarr"))

    print(*best_times({"scan": scan, "bare": bare}, 2 + 16 // walls).values())


def main() -> None:
    print(f"## Scans ({len(CORES)} cores)\n")
    print("| points | per second | share of bare `scatter` | whole command, s | its peak, MB |")
    print("|---|---|---|---|---|")
    for walls in 4, 40:
        with tempfile.TemporaryDirectory() as folder:
            file, points = Path(folder, "scan.toml"), walls * ENERGY.size * MASS.size
            file.write_text(SCAN.format(walls=walls))
            options = {"cores": len(CORES), "JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
            run = python("-m", "jaxwall", "scan", file, "--out", f"{folder}/run.zarr", **options)
            scan, bare = map(
                float, python("-m", __spec__.name, file, walls, **options).output.split()
            )
        cells = (
            f"{points / scan:,.0f} | {bare / scan:.0%} | {run.seconds:.0f} | {run.megabytes:.0f}"
        )
        print(f"| {points:,} | {cells} |")
    print()


if __name__ == "__main__":
    compare(Path(sys.argv[1]), int(sys.argv[2])) if sys.argv[1:] else main()
