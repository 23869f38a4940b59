"""`transport` on a batch of walls, each at its own speed, against SciPy at the same accuracy."""

import functools
import itertools
import sys
from collections.abc import Callable

import jax
import numpy as np

import jaxwall as jw
from jaxwall.observables.asymmetry import _Transport
from tests.counts import gpu_counts

from . import transport_scipy as peer
from .children import python
from .timing import best_times, machine, seconds

TOLERANCE = 1e-4
WALLS = {2: 1024, 10: 64}
CHECKED = 16  # SciPy solves this many of them
NODES = 10, 12, 14, 16, 20
PEERS = {
    "box scheme, `solve_banded`": (peer.banded, (60, 80, 100, 130, 160, 200, 260, 320, 400, 520)),
    "`solve_bvp`": (peer.collocation, (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)),
}


def walls(count: int) -> np.ndarray:
    """Rows of strength, width·T, m₀/T, h₀/T and v."""
    u = np.random.default_rng(0).random((count, 4)).T
    vev = 1 + u[2]
    return np.stack([0.1 + 0.9 * u[0], 2 * 10 ** u[1], 0.7 * vev, vev, 0.05 + 0.65 * u[3]], axis=1)


def solved(rows: jax.Array, moments: int) -> tuple[jax.Array, jax.Array]:
    strength, width, mass, vev, velocity = rows.T
    wall = jw.Singlet(strength, width=width)
    result = jw.transport(wall, mass, 1.0, velocity, higgs_vev=vev, moments=moments)
    return result.value, result.converged


def programs(moments: int) -> tuple[Callable, Callable]:
    value = functools.partial(solved, moments=moments)
    return value, jax.value_and_grad(lambda rows: value(rows)[0].sum())


def tuned(solve: Callable, settings: tuple, cases: list, truth: np.ndarray) -> tuple[float, float]:
    """Seconds a wall and largest error at the fastest setting that is accurate enough."""
    found = []
    for nodes in NODES:
        for setting in settings:
            errors = (abs(solve(c, setting, nodes) / t - 1) for c, t in zip(cases, truth))  # noqa: B905
            errors = list(itertools.takewhile(lambda error: error <= TOLERANCE, errors))
            if len(errors) == len(cases):

                def run(setting: float = setting, nodes: int = nodes) -> list[float]:
                    return [solve(case, setting, nodes) for case in cases]

                found.append((min(seconds(run) for _ in range(2)) / len(cases), max(errors)))
                break
        if len(found) == 2:
            break
    return min(found, default=(np.nan, np.nan))


def compare(moments: int) -> None:
    rows, (value, gradient) = walls(WALLS[moments]), programs(moments)
    values, converged = value(rows)
    jax.block_until_ready(gradient(rows))
    times = best_times({"value": lambda: value(rows), "gradient": lambda: gradient(rows)}, 3)
    cases = [peer.singlet(*row, moments) for row in rows[:CHECKED]]
    truth = np.array([peer.banded(case._replace(reach=60), 700, 28) for case in cases])
    ours, error = times["value"] / len(rows), np.abs(values[:CHECKED] / truth - 1).max()
    remark = (
        f"{converged.mean():.1%} converged; with gradient {times['gradient'] / times['value']:.1f}×"
    )
    print(f"| {moments} | jaxwall ({remark}) | {1e3 * ours:.2f} | 1 | {error:.0e} |", flush=True)
    for name, (solve, settings) in PEERS.items():
        theirs, error = tuned(solve, settings, cases, truth)
        cells = f"{1e3 * theirs:.1f} | {theirs / ours:.1f} | {error:.0e}"
        print(f"| {moments} | SciPy, {name} | {cells} |", flush=True)


def main() -> None:
    # First, since a child inherits its parent's peak.
    peaks = {count: python("-m", __spec__.name, count).megabytes for count in (256, 16384)}
    print(f"## Transport ({machine()}, one core)\n")
    print("| moments | solver | ms a wall | times jaxwall's | largest error |")
    print("|---|---|---|---|---|")
    for moments in WALLS:
        compare(moments)
    turns, wide = gpu_counts(programs(2)[0], walls(8))[1].total(), _Transport(2).sizes.wide
    print(f"\nIn the GPU's layout, {wide:,} walls with 2 moments take {turns} turns in sequence.")
    print("\n| walls, with gradients | peak memory, MB |\n|---|---|")
    for count, megabytes in peaks.items():
        print(f"| {count:,} | {megabytes:.0f} |")
    print()


if __name__ == "__main__":
    jax.block_until_ready(programs(2)[1](walls(int(sys.argv[1])))) if sys.argv[1:] else main()
