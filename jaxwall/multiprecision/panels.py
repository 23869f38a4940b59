"""A wall as polynomials on panels, each of which misses an area below 2^−bits.

The wall is (m(x) − m(−∞))/(m(+∞) − m(−∞)), so that it ends on exactly 0 and 1 even where its
constants, being doubles, leave it 1e-16 off.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import flint
from jax.extend import core

from .formula import Formula
from .operations import acb, arb
from .propagator import Panel, trimmed

_BITS_PER_TERM = 2.5  # More terms make fewer panels. The time is least about here.
_LAST_TERMS = 4  # These show what a polynomial misses. One alone may vanish by symmetry.
_MOST_PANELS = 50_000  # that are tried. A table takes three for each row.
# The distances beyond the outermost edges at which the tails are probed, out to a million widths.
_PROBES = [0.0, *(1.1**n for n in range(146))]
_LONGEST_TAIL = 1e4  # in widths. An exponential tail is far shorter, and a power far longer.
_FINEST = 3300  # bits. No product of three doubles is so small, so a phase below that is none.
_GENERIC = 0.1372, 0.6180  # Shares of a panel at which a phase will hardly vanish by chance.


def sample(
    program: core.ClosedJaxpr, edges: Sequence[float], bits: int, tick: Callable[[], None]
) -> list[Panel]:
    """From left to right. `edges` are those that resolve the wall in double precision."""
    with flint.ctx.workprec(_generous(bits)):
        formula, goal = Formula(program), arb(2) ** -bits
        low, before = _tail(formula, edges[0], -1, goal)
        high, after = _tail(formula, edges[-1], 1, goal)
        nodes, to_powers = _interpolation(bits)
        pending = list(itertools.pairwise(map(arb, sorted({*before, *edges, *after}))))[::-1]
        panels = []
        for _ in range(_MOST_PANELS):
            if not pending:
                return panels
            left, right = pending.pop()
            middle, half = ((left + right) / 2).mid(), ((right - left) / 2).mid()
            places = [(middle + half * node).mid() for node in nodes]
            values, choices = zip(*map(formula, places), strict=True)
            if not all(value.is_finite() for value in values):
                raise ValueError(f"The wall is not finite near z/width = {float(middle):.6g}.")
            column = flint.acb_mat([[((value - low) / (high - low)).mid()] for value in values])
            # In units of the panel, so that a term's size is the area that it adds.
            series = trimmed((to_powers * column * half).entries(), goal)
            if len(series) <= len(nodes) - _LAST_TERMS or half < goal:
                panels.append(Panel(half, series))
            else:
                end, start = _switch(formula, places, choices, bits) or (middle, middle)
                pending += [(start, right), (left, end)]
            tick()
    raise ValueError(f"The wall is too rough for digits: {_MOST_PANELS:,} panels do not hold it.")


def is_real(program: core.ClosedJaxpr, edges: Sequence[float]) -> bool:
    """Whether the wall has one phase throughout, so that ΔR is exactly 0."""
    inner = [a + share * (b - a) for a, b in itertools.pairwise(edges) for share in _GENERIC]
    outer = [edge + side * d for d in _PROBES for edge, side in ((edges[0], -1), (edges[-1], 1))]
    with flint.ctx.workprec(_generous(_FINEST)):
        formula, noise = Formula(program), arb(2) ** -_FINEST
        values = (m for x in inner + outer if (m := formula(arb(x))[0]).is_finite())
        first = next(m for m in values if abs(m) > 0.25)
        values = (m for x in inner + outer if (m := formula(arb(x))[0]).is_finite())
        return all(abs((m / first).imag) < noise for m in values)


def _generous(bits: int) -> int:
    """A formula such as √(1 − tanh² x) loses half of its precision, and the powers of t more."""
    return 3 * bits + 64


def _tail(formula: Formula, edge: float, side: int, goal: Any) -> tuple[Any, list[float]]:
    """The limit on one side, and further edges up to where the area that is left is negligible."""
    values = (formula(arb(edge + side * distance))[0] for distance in _PROBES)
    # Far out a formula may overflow. That does no harm if the wall has settled by then.
    *values, limit = itertools.takewhile(acb.is_finite, values)
    away = [n for n, m in enumerate(values) if abs(m - limit) * (1 + _PROBES[n]) > goal]
    last = max(away, default=-1) + 1
    if last >= len(values) or _PROBES[last] > _LONGEST_TAIL:
        raise ValueError(
            f"The wall's tail falls too slowly for digits: at z/width = "
            f"{edge + side * _PROBES[last - 1]:.3g} it still differs from its limit by "
            f"{float(abs(values[last - 1] - limit)):.1e}. It must fall exponentially."
        )
    return limit, [edge + side * distance for distance in _PROBES[last:0:-12]]


def _switch(formula: Formula, places: list, choices: Sequence, bits: int) -> tuple[Any, Any] | None:
    """The two sides of a place at which the formula changes a choice, if the nodes show one."""
    changes = [n for n in range(len(places) - 1) if choices[n] != choices[n + 1]]
    if not changes:
        return None
    n = changes[len(changes) // 2]
    left, right = places[n : n + 2]
    for _ in range(bits):
        middle = ((left + right) / 2).mid()
        left, right = (middle, right) if formula(middle)[1] == choices[n] else (left, middle)
    return left, right


@functools.lru_cache(maxsize=8)
def _interpolation(bits: int) -> tuple[list, Any]:
    """Lobatto's nodes of Chebyshev, and the matrix from values there to powers of t ∈ [−1, 1].

    The outer two lie a hair inside: a jump can neither hide at an edge, nor be seen across it.
    """
    n, inside = round(bits / _BITS_PER_TERM) + _LAST_TERMS, 1 - arb(2) ** -bits
    cosines, span = [(arb(j) / n).cos_pi() for j in range(2 * n)], range(n + 1)
    halved = [arb(1) / (1 + (j in (0, n))) for j in span]
    to_series = flint.arb_mat(
        [[cosines[k * (n - j) % (2 * n)] * halved[j] * halved[k] for j in span] for k in span]
    )
    chebyshev, scales = [flint.fmpz_poly.chebyshev_t(k) for k in span], [inside**-j for j in span]
    to_powers = flint.arb_mat([[own[j] * scales[j] * 2 / n for own in chebyshev] for j in span])
    return [-inside * c for c in cosines[: n + 1]], flint.acb_mat((to_powers * to_series).mid())
