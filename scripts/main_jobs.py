"""The main jobs, against known answers, through the installed command. Usage: main_jobs.py EXAMPLES

`scripts/versions` runs it in a scratch folder. A line on stderr that is not ours is a failure.
"""

import csv
import json
import math
import subprocess
import sys
from pathlib import Path
from typing import Any

SCAN = """
observable = "scatter"
points = "models.csv"
wall.kind = "kink"
inputs = { energy = 25, mass = 20 }
"""
CUSTOM = """
import jax.numpy as jnp, jaxwall as jw, xarray
rho = lambda x: (1 + jnp.tanh(x)) / 2
wall = jw.Custom(lambda x, p: rho(x) * jnp.where(x < p, jnp.exp(1j), 1), 0.3)
assert wall.break_points().tolist() == [0.3]
assert xarray.open_zarr("run.zarr").front.values.tolist() == ["slow", "fast"]
assert xarray.open_dataset("run.nc").front.values.tolist() == ["slow", "fast"]
"""


def python(*arguments: object) -> str:
    ended = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    ours = ("jaxwall: columns:", "jaxwall: data:", "scan:", "fit:")
    if ended.returncode or not all(line.startswith(ours) for line in ended.stderr.splitlines()):
        sys.exit(f"{arguments} ended with status {ended.returncode}:\n{ended.stderr}")
    return ended.stdout


def jaxwall(*arguments: object) -> Any:
    print("jaxwall", *arguments, flush=True)
    return json.loads(python("-m", "jaxwall", *arguments, "--json"))


def expect(found: float, right: float, rtol: float) -> None:
    if not math.isclose(found, right, rel_tol=rtol):
        sys.exit(f"Expected {right}, got {found}.")


def main(examples: Path) -> None:
    python("-m", "jaxwall", "--help")
    profile = examples / "wallgo_dense.txt", "--cutoff", 500
    jaxwall("wall", *profile, "--plot", "wall.png")
    expect(jaxwall("scatter", *profile, "--energy", 25, "--mass", 20)["delta_r"], 0.02895229, 1e-5)
    jaxwall(
        "flux",
        "kink:delta_theta=-pi,width=0.01",
        "--mass=100",
        "--temperature=100",
        "--velocity=0.1",
    )
    top = "--mass=100", "--temperature=100", "--velocity=0.1", "--higgs-vev=100"
    baryons = jaxwall("transport", "singlet:strength=0.2,width=0.05", *top, "--plot", "top.png")
    expect(baryons["value"], -1.4973e-10, 1e-4)
    jaxwall("transport", "real-singlet:temperature=100", "--velocity=0.3")
    expect(jaxwall("baryogenesis", "real-singlet", "--velocity=0.5")["value"], -3.8023e-11, 1e-4)
    plasma = "--mass=1", "--temperature=0.5", "--velocity=0.3"
    expect(jaxwall("pressure", "domain:ratio=0.4,delta_theta=-1", *plasma)["value"], 0.011213, 1e-4)

    Path("scan.toml").write_text(SCAN)
    Path("models.csv").write_text("front,delta_theta,width\nslow,-1,0.02\nfast,-1,0.04\n")
    scan = "scan", "scan.toml", "--out", "run.zarr"
    jaxwall(*scan, "--export", "run.csv", "--export", "run.nc", "--plot", "run.png")
    expect(jaxwall(*scan)["resumed"], 2, 0)
    rows = csv.DictReader(Path("run.csv").read_text().splitlines())
    for row, right in zip(rows, (-0.192662, -0.119179), strict=True):
        expect(float(row["delta_r"]), right, 1e-5)
    python("-c", CUSTOM)

    start = "singlet:strength=0.1,offset=0.024,width=0.045,singlet_width=0.036"
    free = "strength,offset,width,singlet_width"
    found = jaxwall("fit", examples / "delta_r.csv", "--wall", start, "--free", free)
    expect(found["wall"]["parameters"]["strength"], 0.183, 0.05)
    print("All jobs passed.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
