"""The S-matrix of charginos against heyoka at equal accuracy, and the cost of its gradient."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import heyoka
import jax
import numpy as np

import jaxwall as jw

from .timing import best_times, machine

GOAL = 1e-9  # the largest error of a probability
WIDTH = 0.005
ENERGIES = 340, 1200  # Above every mass: a closed channel would swamp a plain transfer matrix.
LANES = 4  # of heyoka's batch
FAR = 18.0
CHECKED = 128  # heyoka's settings are tuned on so many of the points
CHARGINOS = {"m2": 200.0, "mu": 220.0, "phase": 0.8, "w_mass": 60.0, "beta": 1.1, "delta_beta": 0.1}

Parameters = Mapping[str, Any]


def workloads() -> dict[str, tuple[Parameters, np.ndarray]]:
    random = np.random.default_rng(0)
    ranges = {"m2": (150, 250), "mu": (150, 250), "phase": (-3, 3)}
    many = CHARGINOS | {name: random.uniform(*pair, 1024) for name, pair in ranges.items()}
    return {
        "one wall, 4,096 energies": (CHARGINOS, np.linspace(*ENERGIES, 4096)),
        "1,024 walls, one energy each": (many, random.uniform(*ENERGIES, 1024)),
    }


def by_jaxwall(parameters: Parameters, energy: np.ndarray) -> jax.Array:
    wall = jw.named_wall("charginos", width=WIDTH, **parameters)
    return jw.s_matrix(wall, energy, atol=GOAL).probability


def gradient(parameters: Parameters, energy: np.ndarray) -> Any:
    """By every parameter of every wall."""

    def total(wall: jw.Wall) -> jax.Array:
        return jw.s_matrix(wall, energy, atol=GOAL).delta_r.sum()

    return jax.value_and_grad(total)(jw.named_wall("charginos", width=WIDTH, **parameters))


def by_heyoka(parameters: Parameters, energy: Any, reach: float, tolerance: float) -> np.ndarray:
    """Plain transfer matrices, with no estimate of the error."""
    m2, mu, phase, w_mass, beta, delta_beta, energy = np.broadcast_arrays(
        *parameters.values(), energy
    )
    higgsino, mixing = mu * np.exp(1j * phase), np.sqrt(2) * w_mass
    masses = WIDTH * np.stack([energy, m2, higgsino.real, higgsino.imag, mixing])
    given, ends = np.vstack([masses, beta, delta_beta]), np.empty((64, len(energy)))
    integrator = _taylor(tolerance)
    start = np.stack([np.eye(4), np.zeros((4, 4))] * 2).reshape(64, 1)
    for first in range(0, len(energy), LANES):
        part = slice(first, first + LANES)
        integrator.state[:], integrator.pars[:] = start, given[:, part]
        integrator.set_time(-reach)
        integrator.propagate_until(reach)
        ends[:, part] = integrator.state
    ends = ends.T.reshape(-1, 2, 2, 4, 4)
    left = np.array([[m2, 0 * m2], [0 * m2, higgsino]])
    right = np.array([[m2, mixing * np.sin(beta)], [mixing * np.cos(beta), higgsino]])
    # One wall has one pair of ends.
    walls = slice(None if any(map(np.ndim, parameters.values())) else 1)
    sides = (_waves(np.moveaxis(m, -1, 0)[walls], energy) for m in (left, right))
    return _matched(ends[:, :, 0] + 1j * ends[:, :, 1], *sides)


@cache
def _taylor(tolerance: float) -> Any:
    epsilon, m2, real, imaginary, mixing, beta, delta_beta = (heyoka.par[n] for n in range(7))
    rho = (1 + heyoka.tanh(heyoka.time)) / 2
    angle = beta - delta_beta * (1 - rho)
    upper, lower = mixing * rho * heyoka.sin(angle), mixing * rho * heyoka.cos(angle)
    y = np.reshape(heyoka.make_vars(*(f"y{n}" for n in range(64))), (2, 2, 4, 4))
    slopes = np.empty_like(y)

    def times(v: Any, upper: Any, lower: Any, imaginary: Any) -> np.ndarray:
        (p, q), (r, s) = v
        first = [m2 * p + upper * q, lower * p + real * q - imaginary * s]
        return np.array([first, [m2 * r + upper * s, lower * r + real * s + imaginary * q]])

    entries = (upper, lower, imaginary), (lower, upper, -imaginary)  # of M and of M†
    for sector, column in np.ndindex(2, 4):
        a, b = y[sector, :, :2, column], y[sector, :, 2:, column]
        forth = a * epsilon + times(b, *entries[1 - sector])
        back = b * epsilon + times(a, *entries[sector])
        slopes[sector, :, :, column] = [[*-forth[1], *back[1]], [*forth[0], *-back[0]]]
    system = list(zip(y.ravel(), slopes.ravel(), strict=True))
    return heyoka.taylor_adaptive_batch(
        system, np.zeros((64, LANES)), tol=tolerance, fast_math=True
    )


def _waves(m: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By sector, those towards +z and those towards −z; and which are open."""
    u, masses, adjoint = np.linalg.svd(m)
    u, masses, v = u[..., ::-1], masses[:, ::-1], adjoint.conj().swapaxes(1, 2)[..., ::-1]
    k = np.sqrt(energy[:, None] ** 2 - masses**2 + 0j)[:, None, None]
    total = energy[:, None, None, None] + k
    beta, norm = -masses[:, None, None] / total, np.sqrt(total / k)
    first, second = np.stack([v, u], axis=1) * norm, np.stack([u, v], axis=1) * norm
    forth = np.concatenate([first, beta * second], axis=2)
    return forth, np.concatenate([beta * first, second], axis=2), energy[:, None] > masses


def _matched(transfer: np.ndarray, left: tuple, right: tuple) -> np.ndarray:
    leaving = np.concatenate([transfer @ left[1], -right[0]], axis=3)
    entering = np.concatenate([-transfer @ left[0], right[1]], axis=3)
    is_open = np.hstack([left[2], right[2]])[:, None, None]
    return abs(np.linalg.solve(leaving, entering)) ** 2 * is_open * is_open.swapaxes(2, 3)


def loosest(parameters: Parameters, energy: np.ndarray) -> tuple[float, float]:
    """The shortest range and the loosest tolerance at which heyoka meets the goal."""
    some = slice(None, None, len(energy) // CHECKED)
    few = {name: value[some] if np.ndim(value) else value for name, value in parameters.items()}
    solve = partial(by_heyoka, few, energy[some])
    truth = solve(FAR, 1e-15)
    reaches, tolerances = np.arange(8, FAR, 0.25), (1e-7, 1e-8, 1e-9, 1e-10, 1e-11)
    reach = next(x for x in reaches if abs(solve(x, 1e-15) - truth).max() < GOAL / 2)
    return reach, next(t for t in tolerances if abs(solve(reach, t) - truth).max() < GOAL)


def main() -> None:
    print(f"## Two flavours ({machine()}, one core)\n")
    print("| | µs a point | error | heyoka | its error | ratio | value and gradient, in values |")
    print("|---|---|---|---|---|---|---|")
    for name, given in workloads().items():
        runs = {
            "ours": partial(by_jaxwall, *given),
            "peer": partial(by_heyoka, *given, *loosest(*given)),
            "gradient": partial(gradient, *given),
        }
        truth = by_heyoka(*given, FAR, 1e-15)
        errors = [abs(np.asarray(runs[key]()) - truth).max() for key in ("ours", "peer")]
        ours, peer, both = (1e6 * time / len(truth) for time in best_times(runs, 3).values())
        print(
            f"| {name} | {ours:.3g} | {errors[0]:.0e} | {peer:.3g} | {errors[1]:.0e} "
            f"| {peer / ours:.2g} | {both / ours:.2g} |"
        )
    print()


if __name__ == "__main__":
    main()
