"""From couplings to T_n and to n_B/s, on one core, against CosmoTransitions."""

import contextlib
import io
import warnings
from pathlib import Path

import jax
import numpy as np
from cosmoTransitions import generic_potential

import jaxwall as jw
from tests.families import FAMILIES
from tests.singlet import Singlet

from .children import python
from .timing import best_times, machine, seconds

COUNT, VELOCITY = 128, 0.3
RANGES = {"lambda_hs": (0.8, 1.2), "lambda_s": (0.9, 1.1), "mu2_s": (12000.0, 13500.0)}
"""Around the default, where each model nucleates: one that does not costs less."""
DOUBLETS = {"L1": 2.740595, "L2": 0.242356, "L3": 5.534491, "L4": -2.585467, "re_L5": -2.225991}
DOUBLETS |= {"im_L5": 0.0, "re_m12sq": 7738.56, "tbeta": 4.63286}
"""BSMPT's CP-conserving example."""
PLAIN, NEW = (Path(__file__).with_name(f"{name}.py") for name in ("plain_diffrax", "new_potential"))


class Peer(generic_potential.generic_potential):
    def init(self) -> None:
        self.Ndim, self.Tmax, self.model = 2, 300.0, Singlet(0.9, 1.0, 12832.0)

    def Vtot(self, fields: np.ndarray, t: np.ndarray, include_radiation: bool = True) -> np.ndarray:
        model, fields, t = self.model, np.asarray(fields), np.asarray(t)[..., None]
        squares = fields**2
        own = (model.masses(t) * squares / 2 + model.own * squares**2 / 4).sum(axis=-1)
        return own + model.lambda_hs * squares[..., 0] * squares[..., 1] / 4

    V1T_from_X = Vtot

    def approxZeroTMin(self) -> list[np.ndarray]:
        return [np.array([246.0, 0.0])]

    def forbidPhaseCrit(self, fields: np.ndarray) -> bool:
        return bool((np.asarray(fields) < -5).any())  # mirror images


def by_cosmotransitions(peer: type = Peer) -> float:
    with contextlib.redirect_stdout(io.StringIO()):
        return min(step["Tnuc"] for step in peer().findAllTransitions())


class DoubletsPeer(generic_potential.generic_potential):
    """The real doublets, in two fields. With the CP phases it fails to trace the phases."""

    def init(self) -> None:
        self.model, self.today = FAMILIES["one-loop doublets"].potential(DOUBLETS)
        self.Ndim, self.Tmax = 2, 300.0
        self.x_eps = self.T_eps = 0.05  # With its default differences it finds no transition.

    def Vtot(self, fields: np.ndarray, t: np.ndarray, include_radiation: bool = True) -> np.ndarray:
        return self.model(np.insert(np.asarray(fields), [1, 2], 0, axis=-1), t)

    V1T_from_X = Vtot

    def approxZeroTMin(self) -> list[np.ndarray]:
        return [self.today[::2]]

    def forbidPhaseCrit(self, fields: np.ndarray) -> bool:
        return bool((np.asarray(fields)[..., 1] < -5).any())


def transition(couplings: dict) -> jax.Array:
    return jw.transition(jw.named_model("real-singlet", **couplings)).nucleation_temperature


def chain(couplings: dict) -> jax.Array:
    return jw.baryogenesis(jw.named_model("real-singlet", **couplings), VELOCITY).value


def batches() -> None:
    random = np.random.default_rng(0)
    couplings = {name: random.uniform(*ends, COUNT) for name, ends in RANGES.items()}
    runs = {
        "T_n, β/H, α and both speeds": lambda: transition(couplings),
        "n_B/s": lambda: chain(couplings),
        "its gradient": lambda: jax.grad(lambda c: chain(c).sum())(couplings),
    }
    times = {name: total / COUNT for name, total in best_times(runs, 2).items()}
    found = []
    peer = seconds(lambda: found.append(by_cosmotransitions()))
    ours, whole, gradient = times.values()
    ratios = (
        f"CosmoTransitions takes {peer:.1f} s, or {peer / ours:.0f} times as long",
        f"{whole / ours:.2f} transitions",
        f"{gradient / whole:.2f} values",
    )
    print("| from the couplings to | ms a model | |\n|---|---|---|")
    for (name, each), ratio in zip(times.items(), ratios, strict=True):
        print(f"| {name} | {1e3 * each:.1f} | {ratio} |")
    print(f"\nFor the default model CosmoTransitions finds T_n = {found[0]:.3f}.")


def doublets() -> None:
    random = np.random.default_rng(0)
    couplings = {n: DOUBLETS[n] * random.uniform(0.97, 1.03, 64) for n in ("L1", "L3", "tbeta")}

    def run() -> jax.Array:
        model = jw.named_model("two-doublets-one-loop", **DOUBLETS | couplings)
        return jw.transition(model).nucleation_temperature

    assert np.isfinite(run()).all()  # It also compiles, which is not to be timed.
    ours, found = seconds(run) / 64, []
    DoubletsPeer().Vtot(np.ones(2), 1.0)  # It makes its tables of J.
    peer = seconds(lambda: found.append(by_cosmotransitions(DoubletsPeer)))
    print(
        f"The one-loop doublets take {1e3 * ours:.0f} ms a model. CosmoTransitions takes "
        f"{peer:.0f} s for T_n = {found[0]:.3f}, or {peer / ours:.0f} times as long."
    )
    arguments = "-m", "jaxwall", "transition", "two-doublets-one-loop"
    _, first, plain = python(*arguments), python(*arguments), python(PLAIN)
    print(
        f"Their first T_n takes {first.seconds:.1f} s, or {first.seconds / plain.seconds:.1f} "
        "plain Diffrax scripts."
    )


def first_answer() -> None:
    python(NEW, 0.9)  # warms the cache
    new, plain = python(NEW, np.random.default_rng().uniform(0.85, 0.95)), python(PLAIN)
    print(
        f"A new potential's first n_B/s takes {new.seconds:.1f} s, or "
        f"{new.seconds / plain.seconds:.1f} plain Diffrax scripts.\n"
    )


def main() -> None:
    print(f"## Transitions ({machine()}, one core)\n")
    with warnings.catch_warnings(action="ignore"):  # of weak transitions, and the peer's own
        batches()
        doublets()
    first_answer()


if __name__ == "__main__":
    main()
