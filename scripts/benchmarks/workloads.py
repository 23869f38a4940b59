"""Many walls, small calls and fits on one core, beside heyoka; and what a GPU would have to do."""

import itertools
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxwall as jw
from tests.counts import gpu_counts

from .contenders import by_heyoka
from .timing import TOLERANCE, best_times, machine

GOAL = 1e-8
FAR = 16.0, -16.0

_RANDOM = np.random.default_rng(0)
PHASES = _RANDOM.uniform(-3, 3, 2048)
XI = np.exp(_RANDOM.uniform(np.log(0.05), np.log(3), PHASES.size))
EPSILON = np.hypot(XI, _RANDOM.uniform(0.02, 6, PHASES.size))
SMALL_XI = np.repeat([0.2, 0.6, 1.3, 2.4], 8)
SMALL_EPSILON = np.hypot(SMALL_XI, np.tile(np.linspace(0.1, 4, 8), 4))


def peer(epsilon: np.ndarray, xi: np.ndarray, phases: np.ndarray) -> Callable[[], np.ndarray]:
    """heyoka, on the shortest range and at the loosest tolerance that meet the goal."""
    solve = partial(by_heyoka, epsilon, xi, phases=phases)
    truth = solve(FAR, 1e-16)

    def error(span: tuple[float, float], tolerance: float = 1e-16) -> float:
        return np.abs(solve(span, tolerance) - truth).max()

    reach = np.arange(6, 16, 0.25)
    start = next(x for x in reach if error((x, FAR[1])) < GOAL / 3)
    stop = next(x for x in -reach if error((FAR[0], x)) < GOAL / 3)
    trials = (GOAL * 10 ** (n / 4) for n in range(6, -17, -1))
    run = partial(solve, (start, stop), next(t for t in trials if error((start, stop), t) <= GOAL))
    run.truth = truth
    return run


def delta_r(wall: jw.Wall, epsilon: np.ndarray, xi: np.ndarray) -> jax.Array:
    width = jax.lax.stop_gradient(wall.width)
    return jw.scatter(wall, epsilon / width, xi / width, **TOLERANCE).delta_r


def kink(x: jax.Array, phase: jax.Array) -> jax.Array:
    return jax.nn.sigmoid(2 * x) * jnp.exp(1j * phase * jax.nn.sigmoid(-2 * x))


def flux(wall: jw.Wall) -> jax.Array:
    return jw.flux(wall, 100.0, 100.0, 0.1).value


def small(phase: float) -> jax.Array:
    return jw.scatter(jw.Kink(phase), SMALL_EPSILON, SMALL_XI, **TOLERANCE).delta_r


def mapped(function: Callable, *arguments: np.ndarray) -> Callable:
    return partial(jax.jit(jax.vmap(function)), *arguments)


def fit() -> Callable:
    data = jw.scatter(jw.Singlet(0.8, 0.3), SMALL_EPSILON, SMALL_XI).delta_r
    free = ["strength", "offset", "width"]
    return partial(jw.fit, jw.Singlet(0.5, 0.0, 1.2, 1.0), SMALL_EPSILON, SMALL_XI, data, free=free)


def main() -> None:
    print(f"## Workloads ({machine()}, one core)\n")
    points, walls = (PHASES, EPSILON, XI), (PHASES[:256], XI[:256] / 100)
    new = itertools.cycle(np.linspace(-1.1, -0.9, 7).tolist())
    slope = jax.jit(jax.value_and_grad(lambda phase: small(phase).sum()))
    z = np.linspace(-10, 10, 101)
    tables = jw.Tabulated(z * walls[1][:, None], jw.Kink(walls[0][:, None])(z))
    peers = {
        "walls": peer(EPSILON, XI, PHASES),
        "small": peer(SMALL_EPSILON, SMALL_XI, -np.ones(32)),
    }
    # Each has its number of walls, and the peer's time to compare with, in walls of that peer.
    work = {
        "many walls, `jit(vmap)`": (
            mapped(lambda p, *a: delta_r(jw.Kink(p), *a), *points),
            2048,
            1,
        ),
        "the same, `Kink(phases)`": (
            lambda: jw.scatter(jw.Kink(PHASES), EPSILON, XI, **TOLERANCE),
            2048,
            1,
        ),
        "the same, `Singlet`": (
            mapped(lambda p, *a: delta_r(jw.Singlet(p / 3), *a), *points),
            2048,
            1,
        ),
        "the same, `Custom`": (
            mapped(lambda p, *a: delta_r(jw.Custom(kink, p), *a), *points),
            2048,
            1,
        ),
        "many fluxes, `jit(vmap)`": (mapped(lambda *p: flux(jw.Kink(*p)), *walls), 256, 32),
        "the same, `Custom` walls": (mapped(lambda *p: flux(jw.Custom(kink, *p)), *walls), 256, 32),
        "the same, tables of 101 rows": (partial(flux, tables), 256, 32),
        "small call": (lambda: small(next(new)), 1, None),
        "the same with its gradient, `jit`": (lambda: slope(next(new)), 1, None),
    }
    runs = {name: run for name, (run, *_) in work.items()}
    for _ in range(30):  # A kind of call that comes often gets a faster way to its results.
        runs["small call"]()
    times = best_times(runs | peers | {"fit": fit()}, 15)
    print("| work | µs per wall | heyoka's | ratio |\n|---|---|---|---|")
    for name, (_, count, each) in work.items():
        ours = 1e6 * times[name] / count
        theirs = 1e6 * (times["walls"] / PHASES.size * each if each else times["small"])
        print(f"| {name} | {ours:.0f} | {theirs:.0f} | {ours / theirs:.2f} |")
    worst = np.abs(runs["many walls, `jit(vmap)`"]() - peers["walls"].truth).max()
    print(f"\nThe largest error of the many walls is {worst:.1e}.")
    print(f"A fit of three parameters to the small call's points takes {times['fit']:.3f} s.\n")

    print("| the GPU's layout, 32 points a wall | sequential steps | decisions |\n|---|---|---|")
    for phases in np.array([-3.0]), np.linspace(-3, 3, 4096):
        _, counts = gpu_counts(jax.vmap(small), phases)
        steps, decisions = counts["steps"], counts["decisions"]
        print(f"| {phases.size:,} | {steps} | {decisions} |")
    print()


if __name__ == "__main__":
    main()
