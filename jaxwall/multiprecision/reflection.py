"""R = |w₁ − i w₂|²/|w₁ + i w₂|² at x → −∞, for the wave that only leaves at x → +∞."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import flint
from jax.extend import core

from . import panels, workers
from .operations import acb, arb
from .propagator import Job, precision_for
from .search import Run

_PANELS = 8  # in a job, so that even one point can use several cores


class ExactWall:
    """One wall, with its panels at each accuracy that has been asked for."""

    def __init__(
        self, program: core.ClosedJaxpr, edges: list[float], width: float, tick: Callable[[], None]
    ) -> None:
        self.width, self.is_real = arb(width), panels.is_real(program, edges)
        self.panels = functools.cache(lambda bits: panels.sample(program, edges, bits, tick))


class Wave(NamedTuple):
    wall: ExactWall
    epsilon: Any
    xi: Any
    bits: int


def scatter(waves: Sequence[Wave], tick: Callable[[], None]) -> list[Run]:
    """r_rl, r_lr, delta_r, t_ll, t_lr, t_rr and t_rl of each."""
    jobs = [_jobs(wave) for wave in waves]
    found = iter(workers.solve([job for own in jobs for job in own], tick))
    return [_run(wave, [next(found) for _ in own]) for wave, own in zip(waves, jobs, strict=True)]


def _jobs(wave: Wave) -> list[Job]:
    own = wave.wall.panels(wave.bits) if wave.epsilon > wave.xi > 0 else []
    return [Job(own[n : n + _PANELS], *wave[1:]) for n in range(0, len(own), _PANELS)]


def _run(wave: Wave, propagators: list[list]) -> Run:
    wall, epsilon, xi, bits = wave
    if not propagators:  # All is reflected, or there is no mass and nothing is.
        r = int(epsilon <= xi)
        return Run([arb(a) for a in (r, r, 0, 1 - r, 0, 1 - r, 0)], [arb(0)] * 7)
    with flint.ctx.workprec(precision_for(bits)):
        k, reflected, passed = ((epsilon - xi) * (epsilon + xi)).sqrt(), [], []
        for sector, sign in enumerate((1, -1)):
            ratio = -sign * xi / (epsilon + k)
            w = flint.acb_mat([[(1 + ratio) / 2], [acb(0, (ratio - 1) / 2)]])
            for pair in reversed(propagators):
                w = (flint.acb_mat(pair[sector]) * w).mid()
            arriving, leaving = (abs(w[0, 0] + i * w[1, 0]) ** 2 for i in (acb(1j), acb(-1j)))
            reflected.append(leaving / arriving)
            passed.append(2 * k / (epsilon + k) / arriving)  # by the current, not as 1 − R
        if wall.is_real:
            reflected[1], passed[1] = reflected[0], passed[0]
        # Near threshold 1 − R is small, and the error of R with it.
        noise = (1 + xi) * arb(2) ** -bits
        floors = [noise * (r.sqrt() + noise) * t for r, t in zip(reflected, passed, strict=True)]
        delta_r = reflected[0].mid() - reflected[1].mid()
        flipped = xi**2 / (epsilon + k) / (2 * k)  # (ε − k)/2k
        others = [t * factor for t in passed[::-1] for factor in (1 + flipped, -flipped)]
        floors += [arb(0) if wall.is_real else sum(floors), *(noise * abs(t) for t in others)]
        return Run([a.mid() for a in (*reflected, delta_r, *others)], [a.mid() for a in floors])
