"""From a new process to the flux off a table, on one core; and to a notebook's first calls."""

import tempfile
from pathlib import Path

import numpy as np

from . import CORES
from .children import python

ROOT = Path(__file__).parents[2]
PLAIN, NOTEBOOK = (Path(__file__).with_name(f"{name}.py") for name in ("plain_diffrax", "notebook"))
OPTIONS = "--cutoff 500 --mass 20 --temperature 100 --velocity 0.1"


def once() -> list[float]:
    command = ["-m", "jaxwall", "flux", ROOT / "examples/wallgo_dense.txt", *OPTIONS.split()]
    with tempfile.TemporaryDirectory() as cache:
        runs = [python(*command, XDG_CACHE_HOME=cache) for _ in range(3)]
    plain = python(PLAIN)
    warm = min(run.seconds for run in runs[1:])
    return [runs[0].seconds, plain.seconds, warm, python("-c", "import diffrax").seconds]


def main() -> None:
    cold, plain, warm, imported = np.min([once() for _ in range(2)], axis=0)
    print("## First answer\n\n| `jaxwall flux` | s | against | s | ratio |\n|---|---|---|---|---|")
    print(
        f"| empty cache | {cold:.1f} | a plain Diffrax script | {plain:.1f} | {cold / plain:.2f} |"
    )
    print(f"| warm | {warm:.1f} | `import diffrax` | {imported:.1f} | {warm / imported:.2f} |\n")
    first_calls()


def first_calls() -> None:
    """In CPU seconds, on all cores."""
    plain = python(PLAIN, cores=len(CORES)).cpu_seconds
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (python(NOTEBOOK, cores=len(CORES), XDG_CACHE_HOME=cache) for _ in range(2))
    work = {
        "empty cache": cold.cpu_seconds,
        "a second process": warm.cpu_seconds,
        "one new `Custom` function among them": float(cold.output),
    }
    print(f"| first calls | CPU s | plain scripts, of {plain:.1f} s |\n|---|---|---|")
    for name, seconds in work.items():
        print(f"| {name} | {seconds:.1f} | {seconds / plain:.2f} |")
    print()


if __name__ == "__main__":
    main()
