"""Progress on stderr: a bar on a terminal, and an occasional plain line in a log."""

import contextlib
import datetime
import sys
from collections.abc import Callable, Iterator
from time import monotonic

# Seconds between plain lines. The gap grows, so that a run of days leaves a short log.
_FIRST_GAP, _LONGEST_GAP = 10.0, 600.0
_TOGETHER = 0.2  # seconds


class Progress:
    """Call it as more units finish, or with none while work goes on."""

    def __init__(self, description: str, total: int, unit: str) -> None:
        self.description, self.total, self.unit = description, total, unit
        self.done, self.note = 0, ""
        self.show: Callable[[], object] = self._line
        self._start = self._shown = monotonic()
        self._first: tuple[float, int] | None = None

    def __call__(self, count: int = 0) -> None:
        self.done += count
        # All that ends with the first step has waited for the compilation, and is left out.
        if self._first is None:
            self._first = monotonic(), self.done
        elif monotonic() - self._first[0] < _TOGETHER:
            self._first = self._first[0], self.done
        self.show()

    def __str__(self) -> str:
        text = f"{self.done:,} of {self.total:,} {self.unit}{self.note}"
        start, before = self._first or (monotonic(), self.done)
        seconds = monotonic() - start
        if self.done == before or seconds <= 0:
            return text
        rate = (self.done - before) / seconds
        left = datetime.timedelta(seconds=round(max(self.total - self.done, 0) / rate))
        return f"{text}, {rate:{',.0f' if rate >= 100 else '.3g'}}/s, {left} left"

    def _line(self) -> None:
        now = monotonic()
        if now - self._shown >= min(max(_FIRST_GAP, (now - self._start) / 5), _LONGEST_GAP):
            self._shown = now
            print(f"{self.description}: {self}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(description: str, total: int, unit: str) -> Iterator[Progress]:
    """Show how many of `total` units are done."""
    own = Progress(description, total, unit)
    if not sys.stderr.isatty():
        yield own
        return
    from rich import progress as bars
    from rich.console import Console

    name, tally = (
        bars.TextColumn(f"{{task.{key}}}", markup=False) for key in ("description", "fields[tally]")
    )
    columns, console = (name, bars.BarColumn(bar_width=None), tally), Console(stderr=True)
    with bars.Progress(
        *columns, console=console, redirect_stdout=False, refresh_per_second=2, transient=True
    ) as bar:
        task = bar.add_task(description, total=total, tally=own)
        own.show = lambda: bar.update(task, completed=own.done)
        yield own
