"""The flux, 1/(4π² γ² u T²) ∫ dq q ΔR [ln(1 + e^{−γp(1 − u)/T}) − ln(1 + e^{−γ(p + uq)/T})].

The intervals in q double in length. Each has Fejér's second rule, whose error is at most its
difference from the rule on every other node.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import flint

from .operations import arb
from .propagator import precision_for
from .reflection import ExactWall, Wave, scatter
from .search import Effort, Run

_FIRST_ORDER = 8
_ORDER_PER_DIGIT = 4  # An interval that needs a higher order is halved instead.
_MOST_REFINEMENTS = 2000
_NOISE = 256  # times the floor: so far may the errors of all panels add up
# A polynomial holds a ripple of wave number K if degree > e·K·half. That reflects at q = K/2.
_BRAGG = 0.2


class _Interval(NamedTuple):
    low: Any
    high: Any
    order: int
    value: Any
    error: Any
    size: Any
    """The integral of the modulus."""
    floor: Any


def flux(
    wall: ExactWall, xi: Any, t: Any, u: Any, effort: Effort, digits: int, tick: Callable[[], None]
) -> Run:
    """`xi` and the temperature `t` are in units of 1/width."""
    if wall.is_real or xi == 0:
        return Run([arb(0)], [arb(0)])
    bits = effort.bits
    with flint.ctx.workprec(precision_for(bits)):
        gamma, known = (1 - u * u).rsqrt(), {}
        norm = 1 / (2 * arb.pi() * gamma * t) ** 2

        def weight(q: Any, p: Any) -> Any:
            gap, occupied = gamma * (p + q) / t, 1 / (1 + (gamma * (p + u * q) / t).exp())
            bracket = gap * occupied if u == 0 else ((u * gap).expm1() * occupied).log1p() / u
            return norm * q * bracket

        def beyond(q: Any) -> Any:
            """A bound on the rest of the integral, from |ΔR| ≤ 1."""
            p, scale = (q * q + xi * xi).sqrt(), t / gamma / (1 - u)
            return 2 * norm * gamma / t * (-p / scale).exp() * scale * ((p + scale) ** 2 + scale**2)

        def integrated(low: Any, high: Any, order: int) -> _Interval:
            half, (nodes, weights) = (high - low) / 2, _rule(order, bits)
            keys = [(low.man_exp(), high.man_exp(), n / order) for n in range(1, order)]
            new = {key: low + half * x for key, x in zip(keys, nodes, strict=True)}
            new = {key: q for key, q in new.items() if key not in known}
            waves = [Wave(wall, (q * q + xi * xi).sqrt().mid(), xi, bits) for q in new.values()]
            for (key, q), wave, run in zip(new.items(), waves, scatter(waves, tick), strict=True):
                known[key] = [half * weight(q, wave.epsilon) * own[2] for own in run[:2]]
            values, floors = zip(*map(known.__getitem__, keys), strict=True)
            value, coarse = _dot(weights, values), _dot(_rule(order // 2, bits)[1], values[1::2])
            sizes = _dot(weights, map(abs, values)), _dot(weights, floors)
            return _Interval(low, high, order, value, abs(value - coarse).mid(), *sizes)

        reach = max((_BRAGG * (len(own) - 1) / half).mid() for half, own in wall.panels(bits))
        reach *= effort.confirms  # Fast waves cost most, so only a last run looks for ripples.
        parts = [integrated(arb(0), min(xi, t, arb(1)), _FIRST_ORDER)]
        value = floor = error = arb(0)
        for _ in range(_MOST_REFINEMENTS):
            value = _total(part.value for part in parts)
            floor = _total(part.floor for part in parts)
            worst, last = max(parts, key=lambda a: a.error), max(parts, key=lambda a: a.high)
            # Past all that the wall could resonate with, ΔR falls, and mostly far faster.
            tail = beyond(last.high).mid()
            tail = min(tail, last.size) if last.high > reach else tail
            error = (tail + _total(part.error for part in parts)).mid()
            if error <= max(abs(value) * arb(10) ** -digits / 10, _NOISE * floor):
                break
            if tail > worst.error:
                parts.append(integrated(last.high, (2 * last.high).mid(), _FIRST_ORDER))
                continue
            parts = [part for part in parts if part is not worst]
            if worst.order < _ORDER_PER_DIGIT * (digits + _FIRST_ORDER):
                parts.append(integrated(worst.low, worst.high, 2 * worst.order))
            else:
                middle = ((worst.low + worst.high) / 2).mid()
                halves = (worst.low, middle), (middle, worst.high)
                parts += [integrated(*ends, worst.order // 2) for ends in halves]
        # What rounding leaves of the rule's error is for more bits to cure.
        rounding = min(error, (_NOISE * floor).mid())
        return Run([value.mid()], [(floor + rounding).mid()], (error - rounding).mid())


@functools.lru_cache(maxsize=32)
def _rule(order: int, bits: int) -> tuple[list, list]:
    """Nodes in (0, 2) and weights. They are kept for each precision."""
    sines = [(arb(n) / order).sin_pi() for n in range(2 * order)]
    sums = (
        sum(sines[n * j % (2 * order)] / j for j in range(1, order, 2)) for n in range(1, order)
    )
    nodes = [1 - (arb(n) / order).cos_pi() for n in range(1, order)]
    return nodes, [4 * sine * own / order for sine, own in zip(sines[1:], sums, strict=False)]


def _dot(weights: list, values: Any) -> Any:
    return _total(map(operator.mul, weights, values))


def _total(terms: Iterable) -> Any:
    return arb(sum(terms)).mid()
