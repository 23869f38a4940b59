"""Error against time on the benchmark grid, for jaxwall and its peers, on one core."""

from functools import cache, partial

import heyoka
import jax
import numpy as np

import jaxwall as jw
from jaxwall.plots import style

from .contenders import Contender, Span, by_diffrax, by_heyoka, by_scipy
from .timing import ROOT, best_times, grid, machine, seconds

GOALS = 1e-4, 1e-6, 1e-8, 1e-10
FAR = 16.0, -16.0
KINK = jw.Kink(-np.pi)


def by_jaxwall(epsilon: np.ndarray, xi: np.ndarray, _: Span, tolerance: float) -> np.ndarray:
    return np.asarray(jw.scatter(KINK, epsilon, xi, atol=tolerance, rtol=0).delta_r)


# The slower ones solve a coarser grid over the same range.
CONTENDERS = {
    "jaxwall": (by_jaxwall, 256),
    "heyoka": (by_heyoka, 128),
    "Diffrax Dopri8": (by_diffrax, 48),
    "SciPy DOP853": (by_scipy, 8),
}


def error(contender: Contender, side: int, span: Span, tolerance: float) -> float:
    return np.abs(contender(*grid(side, side), span, tolerance) - truth(side)).max()


@cache
def truth(side: int) -> np.ndarray:
    return by_heyoka(*grid(side, side), FAR, 1e-16)


def shortest_span(goal: float) -> Span:
    """Each cut-off tail may cost a third of the error."""
    reach = np.arange(3, 16, 0.25)
    start = next(x for x in reach if error(by_heyoka, 24, (x, FAR[1]), 1e-16) < goal / 3)
    stop = next(x for x in -reach if error(by_heyoka, 24, (FAR[0], x), 1e-16) < goal / 3)
    return float(start), float(stop)


def loosest_tolerance(contender: Contender, side: int, span: Span, goal: float) -> float:
    trials = (goal * 10 ** (n / 4) for n in range(6, -17, -1))
    return next(trial for trial in trials if error(contender, side, span, trial) <= goal)


def main() -> None:
    print(f"## Peers ({machine()}, one core)\n")
    heyoka.llvm_state.set_diskcache_enabled(False)
    jax.config.update("jax_enable_compilation_cache", False)
    first = {
        name: seconds(partial(solve, *grid(side, side), (10.0, -10.0), 1.1e-8))
        for name, (solve, side) in CONTENDERS.items()
    }
    print(f"The reference and SciPy differ by {error(by_scipy, 8, FAR, 3e-14):.0e}.\n")
    runs, errors = {}, {}
    for goal in GOALS:
        span = shortest_span(goal)
        for name, (solve, side) in CONTENDERS.items():
            # Ours gets the goal as it is, and must prove that it met it.
            tolerance = goal if name == "jaxwall" else loosest_tolerance(solve, side, span, goal)
            runs[name, goal] = partial(solve, *grid(side, side), span, tolerance)
            errors[name, goal] = error(solve, side, span, tolerance)
    times = best_times(runs, 9)
    cost = {key: 1e6 * time / CONTENDERS[key[0]][1] ** 2 for key, time in times.items()}

    print("| at 1e-8 | µs per point | against jaxwall | largest error | compilation, s |")
    print("|---|---|---|---|---|")
    for name in CONTENDERS:
        key, compiling = (name, 1e-8), max(first[name] - times[name, 1e-8], 0)
        ratio = cost[key] / cost["jaxwall", 1e-8]
        print(f"| {name} | {cost[key]:.3g} | {ratio:.3g} | {errors[key]:.1e} | {compiling:.0f} |")

    figure = style.figure()
    ax = style.axes(figure.add_subplot())
    for name, colour, marker in zip(CONTENDERS, style.COLOURS, "osD^", strict=False):
        curve = np.transpose([(cost[name, goal], errors[name, goal]) for goal in GOALS])
        ax.loglog(*curve, color=colour, marker=marker, label=name)
    ax.set(xlabel="time per point [µs]", ylabel=r"largest error of $\Delta R$", ylim=(1e-11, 1e-2))
    ax.legend(frameon=False, ncols=2, loc="upper center")
    style.save(figure, ROOT / "figures/peers.png")
    print()


if __name__ == "__main__":
    main()
