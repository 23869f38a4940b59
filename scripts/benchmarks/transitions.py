"""From couplings to T_n and to n_B/s, for a batch of random singlet models."""

import collections
import warnings

import jax
import numpy as np

import jaxwall as jw

from .timing import best_times, machine

COUNT, VELOCITY = 1000, 0.3
RANGES = {"lambda_hs": (0.3, 2.0), "lambda_s": (0.5, 2.0), "mu2_s": (8000.0, 18000.0)}


def transition(couplings: dict) -> jw.Transition:
    return jw.transition(jw.named_model("real-singlet", **couplings))


def chain(couplings: dict) -> jax.Array:
    return jw.baryogenesis(jw.named_model("real-singlet", **couplings), VELOCITY).value


def main() -> None:
    random = np.random.default_rng(0)
    couplings = {name: random.uniform(*ends, COUNT) for name, ends in RANGES.items()}
    print(f"## Transitions ({machine()}, one core)\n")
    causes = collections.Counter(transition(couplings).cause.tolist())
    print(", ".join(f"{cause or 'an answer'}: {n}" for cause, n in causes.most_common()), "\n")
    runs = {
        "transition": lambda: transition(couplings),
        "n_B/s": lambda: chain(couplings),
        "its gradient": lambda: jax.grad(lambda c: jax.numpy.nansum(chain(c)))(couplings),
    }
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of weak transitions
        times = best_times(runs, 2)
    print("| from the couplings to | ms a model |\n|---|---|")
    for name, seconds in times.items():
        print(f"| {name} | {1e3 * seconds / COUNT:.1f} |")
    print()


if __name__ == "__main__":
    main()
