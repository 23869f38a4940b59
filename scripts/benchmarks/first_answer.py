"""From a new process to the flux off a table, on one core."""

import tempfile
from pathlib import Path

import numpy as np

from .children import python

ROOT = Path(__file__).parents[2]
OPTIONS = "--cutoff 500 --mass 20 --temperature 100 --velocity 0.1"


def once() -> list[float]:
    command = ["-m", "jaxwall", "flux", ROOT / "examples/wallgo_dense.txt", *OPTIONS.split()]
    with tempfile.TemporaryDirectory() as cache:
        runs = [python(*command, JAX_COMPILATION_CACHE_DIR=cache) for _ in range(3)]
    with tempfile.TemporaryDirectory() as cache:
        plain = python(
            Path(__file__).with_name("plain_diffrax.py"), JAX_COMPILATION_CACHE_DIR=cache
        )
    warm = min(run.seconds for run in runs[1:])
    return [runs[0].seconds, plain.seconds, warm, python("-c", "import diffrax").seconds]


def main() -> None:
    cold, plain, warm, imported = np.min([once() for _ in range(3)], axis=0)
    print("## First answer\n\n| `jaxwall flux` | s | against | s | ratio |\n|---|---|---|---|---|")
    print(
        f"| empty cache | {cold:.1f} | a plain Diffrax script | {plain:.1f} | {cold / plain:.2f} |"
    )
    print(f"| warm | {warm:.1f} | `import diffrax` | {imported:.1f} | {warm / imported:.2f} |\n")


if __name__ == "__main__":
    main()
