"""Progress on stderr: a bar on a terminal, and an occasional plain line in a log."""

import contextlib
import datetime
import sys
from collections.abc import Callable, Iterator
from time import monotonic

Advance = Callable[[int], None]

# Seconds between plain lines. The gap grows, so that a run of days leaves a short log.
_FIRST_GAP, _LONGEST_GAP = 10.0, 600.0
_TOGETHER = 0.2  # seconds


@contextlib.contextmanager
def progress(description: str, total: int, unit: str) -> Iterator[Advance]:
    """Show how many of `total` units are done. Yields `advance(n)`, to call as n more finish."""
    show = _bar if sys.stderr.isatty() else _lines
    with show(description, _Tally(total, unit)) as advance:
        yield advance


class _Tally:
    def __init__(self, total: int, unit: str) -> None:
        self.total, self.unit, self.done = total, unit, 0
        self._first: tuple[float, int] | None = None

    def add(self, count: int) -> None:
        self.done += count
        # All that ends with the first step has waited for the compilation, and is left out.
        if self._first is None:
            self._first = monotonic(), self.done
        elif monotonic() - self._first[0] < _TOGETHER:
            self._first = self._first[0], self.done

    def __str__(self) -> str:
        text = f"{self.done:,} of {self.total:,} {self.unit}"
        start, before = self._first or (monotonic(), self.done)
        seconds = monotonic() - start
        if self.done == before or seconds <= 0:
            return text
        rate = (self.done - before) / seconds
        left = datetime.timedelta(seconds=round(max(self.total - self.done, 0) / rate))
        return f"{text}, {rate:{',.0f' if rate >= 100 else '.3g'}}/s, {left} left"


@contextlib.contextmanager
def _bar(description: str, tally: _Tally) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=None),
        TextColumn("{task.fields[tally]}", markup=False),
        console=Console(stderr=True),
        redirect_stdout=False,
        refresh_per_second=2,
        transient=True,
    ) as bar:
        task = bar.add_task(description, total=tally.total, tally=str(tally))

        def advance(count: int) -> None:
            tally.add(count)
            bar.update(task, completed=tally.done, tally=str(tally))

        yield advance


@contextlib.contextmanager
def _lines(description: str, tally: _Tally) -> Iterator[Advance]:
    start = last = monotonic()

    def advance(count: int) -> None:
        nonlocal last
        tally.add(count)
        now = monotonic()
        if now - last >= min(max(_FIRST_GAP, (now - start) / 5), _LONGEST_GAP):
            last = now
            print(f"{description}: {tally}", file=sys.stderr, flush=True)

    yield advance
