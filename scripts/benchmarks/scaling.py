"""What other walls, gradients, larger batches and more cores cost, against the kink on the grid."""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxwall as jw

from . import CORES
from .children import python
from .timing import ROOT, TOLERANCE, best_times, grid, machine

EPSILON, XI = grid()
KINK = jw.Kink(-np.pi)


def total(wall: jw.Wall, epsilon: np.ndarray = EPSILON, xi: np.ndarray = XI) -> jax.Array:
    """The same ε and ξ for a wall of any width."""
    width = jax.lax.stop_gradient(wall.width)
    return jw.scatter(wall, epsilon / width, xi / width, **TOLERANCE).delta_r.sum()


def bumps(x: jax.Array, heights: jax.Array) -> jax.Array:
    centres = jnp.linspace(-3, 3, heights.size)
    return KINK.shape(x) * jnp.exp(1j * jnp.sum(heights * jnp.exp(-2 * (x - centres) ** 2)))


def free_form(count: int) -> jw.Wall:
    return jw.FreeForm(-np.pi * np.linspace(1, 0, count, endpoint=False))


def flux_map() -> jw.Flux:
    masses, widths = np.geomspace(5, 500, 64), np.geomspace(5e-4, 3e-2, 64)[:, None]
    return jw.flux(jw.Kink(-1.0), masses * widths, 100 * widths, 0.1, rtol=1e-4)


def ratios() -> dict[str, float]:
    table = jw.read_wall(ROOT / "examples/cosmotransitions_thin.txt", cutoff=500)
    work = {
        "kink": partial(total, KINK),
        "`Singlet`": partial(total, jw.Singlet(0.18, 0.54, 1, 0.81)),
        "a profile of 750 rows": partial(total, table),
        "one more point, at ε = 1000": partial(total, KINK, np.append(EPSILON[1:], 1000)),
        "the default tolerances": lambda: jw.scatter(KINK, EPSILON, XI),
        "under `jit`": partial(jax.jit(total), KINK, EPSILON, XI),
        "ten times the points": partial(total, KINK, *grid(640, 1024)),
        "a 64 × 64 flux map at 1e-4": flux_map,
    }
    walls = {
        "`Kink`, 2": KINK,
        "`FreeForm`, 48": free_form(48),
        "`FreeForm`, 200": free_form(200),
        "`Custom`, 48": jw.Custom(bumps, 0.01 * np.cos(np.arange(48.0))),
    }
    for name, wall in walls.items():
        work[name, 0] = partial(total, wall)
        work[name, 1] = partial(jax.value_and_grad(total), wall)
    compiled = "`Custom`, 48, under `jit`"
    for n, function in enumerate((total, jax.value_and_grad(total))):
        work[compiled, n] = partial(jax.jit(function), walls["`Custom`, 48"], EPSILON, XI)
    times = best_times(work, 12)
    found = {name: time / times["kink"] for name, time in times.items() if isinstance(name, str)}
    for name in *walls, compiled:
        found[f"value and gradient, over the value: {name}"] = times[name, 1] / times[name, 0]
    return found


def alone(masses: int, cores: int) -> tuple[float, float]:
    """Seconds and peak megabytes, in a process that does nothing else."""
    run = python("-m", __spec__.name, masses, cores=cores)
    return float(run.output), run.megabytes


def main() -> None:
    # First, since a child inherits its parent's peak.
    small, large = (alone(masses, 1)[1] for masses in (256, 2560))
    print(f"## Scaling ({machine()})\n\n| work | time |\n|---|---|")
    for name, ratio in ratios().items():
        print(f"| {name} | {ratio:.2f} |")
    if len(CORES) > 1:
        one, two = np.min([[alone(256, n)[0] for n in (1, 2)] for _ in range(3)], axis=0)
        print(f"| one core, over two | {one / two:.2f} |")
    print(f"\nPeak memory: {small:.0f} MB, and {large:.0f} MB for ten times the points.\n")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(best_times({0: partial(total, KINK, *grid(int(sys.argv[1])))}, 12)[0])
    else:
        main()
