"""The propagator of w = (Re z, Im z) across panels, where z' = iεz + iξ m̄ z̄.

These are the χ equations of the sector that gives R_R→L. With −ε they give R_L→R. On a panel m
is a polynomial, so the Taylor series of z follows from a recurrence, and converges everywhere.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import flint

from .operations import acb, arb

_PHASE_PER_BIT = 1 / 3  # in half a step. The terms first grow to e^phase, which takes spare bits.
_QUIET = 8  # So many negligible terms in a row end a series, which may have gaps.
_MOST_STEPS = 10**5  # on one panel. They would take an hour.


class Panel(NamedTuple):
    half: Any
    """Of its length."""
    series: list
    """Of half · m, in powers of t ∈ [−1, 1]."""


class Job(NamedTuple):
    panels: Sequence[Panel]
    epsilon: Any
    xi: Any
    bits: int


def precision_for(bits: int) -> int:
    """The working precision. A step's terms cancel, by half a bit for each that is wanted."""
    return bits * 8 // 5 + 40


def trimmed(series: list, goal: Any) -> list:
    """Without the last terms, as far as they are negligible."""
    count = max((n for n, term in enumerate(series) if abs(term).mid() > goal), default=0) + 1
    return [term.mid() for term in series[:count]]


def propagators(job: Job) -> list:
    """For both sectors, the matrix that takes w from the right of the panels to their left."""
    with flint.ctx.workprec(precision_for(job.bits)):
        goal, total = arb(2) ** -job.bits, [flint.arb_mat([[1, 0], [0, 1]])] * 2
        for half, series in job.panels:
            phase = float(job.epsilon * half + job.xi * sum(map(abs, series)))
            if (steps := math.ceil(phase / (_PHASE_PER_BIT * job.bits)) or 1) > _MOST_STEPS:
                raise ValueError(
                    f"energy·width = {float(job.epsilon):.3g} is too large for digits, which "
                    "follows every oscillation of the wave."
                )
            coupling = flint.acb_poly([acb(0, job.xi) * c.conjugate() / steps for c in series])
            for n in range(steps):
                own = coupling(flint.acb_poly([arb(2 * n + 1 - steps) / steps, arb(1) / steps]))
                terms = trimmed(own.coeffs() or [acb(0)], goal)
                step = _step(terms, job.epsilon * half / steps, job.bits)
                total = [(a * b).mid() for a, b in zip(total, step, strict=True)]
        return total


def _step(coupling: list, phase: Any, bits: int) -> list:
    """(n + 1) z_{n+1} = ±i·phase·z_n + Σ_j coupling_j z̄_{n−j}, from z₀ = 1 and z₀ = i."""
    size, goal, quiet = len(coupling), arb(2) ** -bits, 0
    turning = flint.acb_mat(4, 4)
    for column, sign in enumerate((1, 1, -1, -1)):
        turning[column, column] = acb(0, sign * phase)
    # The last terms lie in a ring, so that the sum is one product of matrices, done in C.
    ring, twice = flint.acb_mat(size, 4), coupling[::-1] * 2
    term = flint.acb_mat([[1, 1j, 1, 1j]])
    sums = [term, flint.acb_mat(1, 4)]  # of the even terms, and of the odd ones
    for n in range(size + 100 * bits):
        row = n % size
        for column, z in enumerate(term.conjugate().entries()):
            ring[row, column] = z
        weights = flint.acb_mat(1, size, twice[size - 1 - row : 2 * size - 1 - row])
        term = ((term * turning + weights * ring) / (n + 1)).mid()
        sums[(n + 1) % 2] += term
        quiet = quiet + 1 if n >= size and all(abs(z) < goal for z in term.entries()) else 0
        if quiet > min(size, _QUIET):
            break
    left, right = (sums[0] - sums[1]).entries(), (sums[0] + sums[1]).entries()
    # The determinant is 1, which makes the inverse simple.
    return [
        flint.arb_mat([[a.real, b.real], [a.imag, b.imag]])
        * flint.arb_mat([[d.imag, -d.real], [-c.imag, c.real]])
        for a, b, c, d in ((*left[n : n + 2], *right[n : n + 2]) for n in (0, 2))
    ]
