"""1,000 seeded singlet models, each checked against closed forms and SciPy's `solve_bvp`."""

import collections

import numpy as np

import jaxwall as jw
from tests.singlet import FIRST_ORDER, Singlet

COUNT, ACTION = 1000, 140.0
RANGES = {"lambda_hs": (0.2, 2.5), "lambda_s": (0.1, 2.5), "mu2_s": (4000.0, 24000.0)}
SHARES = np.array([0.0, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 0.9])
"""Of the way from T_n, or from the cold, to T_c. No bubble there may have a smaller action."""
TOLERANCE = 1e-6
TOO_THIN = 1e8
"""`solve_bvp` fails on the thin wall of a bubble with a larger S₃/T."""


def random_couplings(count: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    return {name: random.uniform(*ends, count) for name, ends in RANGES.items()}


def main() -> None:
    couplings = random_couplings(COUNT)
    exact = [Singlet(*row) for row in zip(*couplings.values(), strict=True)]
    found = jw.transition(jw.named_model("real-singlet", **couplings))
    causes, nucleation = found.cause, np.asarray(found.nucleation_temperature)
    is_wrong = np.array([a not in b.causes() for a, b in zip(causes, exact, strict=True)])
    is_wrong &= causes != "not resolved"

    rows = np.flatnonzero(np.isin(causes, FIRST_ORDER) & ~is_wrong)
    critical = np.array([exact[row].critical_temperature() for row in rows])
    lowest = np.where(causes[rows] == "", nucleation[rows], 0.1 * critical)
    temperatures = lowest[:, None] + (critical - lowest)[:, None] * SHARES
    models = jw.named_model("real-singlet", **{n: a[rows, None] for n, a in couplings.items()})
    bubbles = jw.bounce(models, temperatures)
    actions = np.asarray(bubbles.action) / temperatures
    r = np.moveaxis(np.asarray(bubbles.edges), -1, 0)
    r = np.vstack([np.linspace(r[n], r[n + 1], 4, endpoint=False) for n in range(len(r) - 1)])
    fields, misses = np.asarray(bubbles.fields(r)), []
    for n, (row, least) in enumerate(zip(rows, np.nanargmin(actions, axis=1), strict=True)):
        t = temperatures[n, least]
        scipys = exact[row].action(t, r[:, n, least], fields[:, n, least]) / t
        misses.append(abs(scipys / (ACTION if causes[row] == "" else actions[n, least]) - 1))
        is_wrong[row] = not (misses[-1] < TOLERANCE and scipys > ACTION * (1 - TOLERANCE))
        if np.isnan(scipys) and actions[n, least] > TOO_THIN:
            print(f"SciPy cannot check {exact[row]}, with S₃/T = {actions[n, least]:.1e}.\n")
            is_wrong[row], misses = False, misses[:-1]
    level = abs(np.asarray(found.critical_temperature)[rows] / critical - 1)
    is_wrong[rows] |= ~(level < TOLERANCE)

    print(f"## {COUNT:,} random singlet models\n\n| outcome | models | wrong |\n|---|---|---|")
    for cause, count in collections.Counter(causes.tolist()).most_common():
        print(f"| {cause or 'an answer'} | {count} | {is_wrong[causes == cause].sum()} |")
    print(f"\nThe worst T_c is off by {level.max():.0e}, and S₃ by {np.max(misses):.0e}.\n")
    for row in np.flatnonzero(is_wrong | (causes == "not resolved")):
        print(f"{exact[row]}: {causes[row] or nucleation[row]}")


if __name__ == "__main__":
    main()
