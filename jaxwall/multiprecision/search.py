"""Raise the precision until two runs agree to the digits that are wanted."""

import math
import sys
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Any, NamedTuple

from .operations import arb

MOST_BITS = 1280
"""Of accuracy: 385 decades, for the digits and the smallness together. A run then takes minutes."""

_SPARE = 16  # bits, for the errors of all panels together. Runs differ by a multiple of this.
_FIRST_GAP = 10.0  # seconds between lines of progress. It grows, so that a log stays short.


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


class Progress:
    """A line on stderr now and then. How many runs a point will take is not known before."""

    def __init__(self) -> None:
        self.start = self._last = monotonic()
        self.done = self.total = self.bits = 0

    def __call__(self) -> None:
        now = monotonic()
        if now - self._last >= max(_FIRST_GAP, (now - self.start) / 5):
            self._last = now
            sys.stderr.write(
                f"digits: {self.done:,} of {self.total:,} points after {now - self.start:.0f} s, "
                f"working to 1e-{self.bits * math.log10(2):.0f}\n"
            )


def search(
    run: Callable[..., list[Run]], points: Sequence[tuple], digits: int, progress: Progress
) -> list[Found]:
    """`run` takes some of the points, each with its bits appended, and the progress."""
    count = len(points)
    share = arb(10) ** -digits / 4  # of a value, for each of its two errors
    wanted = dict.fromkeys(range(count), _rounded_up(digits * math.log2(10) + _SPARE))
    found: dict[int, Found] = {}
    for _ in range(MOST_BITS // _SPARE):
        if not wanted:
            break
        progress.bits = max(wanted.values())
        runs = run([(*points[n], bits) for n, bits in wanted.items()], progress)
        for (n, bits), (values, floors, rest) in zip(list(wanted.items()), runs, strict=True):
            # Before there are two runs, nothing is known of a value that is not exact.
            earlier = found[n].values if n in found else [0 * value for value in values]
            triples = zip(values, earlier, floors, strict=True)
            errors = [0 * f if f == 0 else (abs(a - b) + f).mid() for a, b, f in triples]
            allowed = [share * abs(value) for value in values]
            agrees = all(e <= a + rest for e, a in zip(errors, allowed, strict=True))
            converged = agrees and all(2 * rest <= a for a in allowed)
            found[n] = Found(values, [error + rest for error in errors], converged)
            if agrees or bits == MOST_BITS:
                del wanted[n]
                progress.done += 1
            else:
                wanted[n] = min(
                    _rounded_up(bits + _lacking(values, floors, share, bits)), MOST_BITS
                )
    return [found[n] for n in range(count)]


def _lacking(values: Sequence, floors: Sequence, share: Any, bits: int) -> float:
    """The bits that the next run needs more."""
    pairs = [(abs(a).mid(), f * 2**_SPARE) for a, f in zip(values, floors, strict=True) if f != 0]
    lacking = max(float((noise / share / max(a, noise)).log()) for a, noise in pairs) / math.log(2)
    # A value that is all noise may lie any distance below it.
    return max(lacking, _SPARE, bits / 2 * any(a < noise for a, noise in pairs))


def _rounded_up(bits: float) -> int:
    return _SPARE * math.ceil(bits / _SPARE)
