"""Raise the precision until two runs agree to the digits that are wanted."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..progress import Progress
from .operations import arb

MOST_BITS = 1280
"""Of accuracy: 385 decades, for the digits and the smallness together. A run then takes minutes."""

_SPARE = 8  # bits, for the errors of all panels together. Points share panels at its multiples.
_APART = 16  # bits at least between two runs, so that their difference is the error of the first


class Effort(NamedTuple):
    bits: int
    confirms: bool
    """Whether the run before had bits enough, so that this one may be the last."""


class Run(NamedTuple):
    values: Sequence
    floors: Sequence
    """What an error of 2^−bits in the amplitudes does to each value. It is 0 for an exact one."""
    rest: Any = 0
    """An error that more bits would not lower."""


class Found(NamedTuple):
    values: Sequence
    errors: Sequence
    converged: bool


def search(
    run: Callable[..., list[Run]], points: Sequence[tuple], digits: int, progress: Progress
) -> list[Found]:
    """`run` takes some of the points, each with its `Effort` appended, and the progress."""
    share = arb(10) ** -digits / 4  # of a value, for each of its two errors
    first = Effort(_rounded_up(_SPARE / 2 - math.log2(float(share))), False)
    wanted, found = dict.fromkeys(range(len(points)), first), dict[int, Found]()
    for _ in range(MOST_BITS // _APART + 1):
        if not wanted:
            break
        bits = max(effort.bits for effort in wanted.values())
        progress.note = f", working to 1e-{bits * math.log10(2):.0f}"
        runs = run([(*points[n], effort) for n, effort in wanted.items()], progress)
        for n, own in zip(list(wanted), runs, strict=True):
            effort = wanted.pop(n)
            found[n], agrees = _compared(own, found.get(n), share, effort.confirms)
            if agrees or effort.bits == MOST_BITS:
                progress(1)
            else:
                wanted[n] = _following(own, share, effort.bits)
    return [found[n] for n in range(len(points))]


def _compared(run: Run, earlier: Found | None, share: Any, confirms: bool) -> tuple[Found, bool]:
    """With whether more bits would gain nothing. The error is that of the earlier run."""
    before = earlier.values if earlier else [0] * len(run.values)
    triples = zip(run.values, before, run.floors, strict=True)
    errors = [floor if floor == 0 else (abs(a - b) + floor).mid() for a, b, floor in triples]
    allowed = [share * abs(value) for value in run.values]
    pairs = zip(errors, allowed, strict=True)
    agrees = all(error == 0 or (confirms and error <= a + 2 * run.rest) for error, a in pairs)
    converged = agrees and all(run.rest <= a for a in allowed)
    return Found(run.values, [error + run.rest for error in errors], converged), agrees


def _following(run: Run, share: Any, bits: int) -> Effort:
    pairs = zip(run.values, run.floors, strict=True)
    # How many bits of each value stand above its floor.
    good = min(float(max(abs(a) / floor, arb(1)).log()) for a, floor in pairs if floor != 0)
    good, needed = good / math.log(2), -math.log2(float(share))
    # A value that is all noise may lie any distance below it.
    more = max(bits / 2 if good < _SPARE / 2 else needed + _SPARE / 2 - good, _APART)
    return Effort(min(_rounded_up(bits + more), MOST_BITS), good >= needed)


def _rounded_up(bits: float) -> int:
    return _SPARE * math.ceil(bits / _SPARE)
