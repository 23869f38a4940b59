"""The `jaxwall` command. Its modules import JAX only once a command runs."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from ..observables.index import declarations
from . import fit, paper, scan, verbs, wall
from .output import BAD_INPUT, INTERRUPTED, complain

app = App(
    name="jaxwall",
    help="Electroweak baryogenesis on CP-violating bubble walls: reflection and transport.",
    help_epilogue="Exit status: 0 done, 1 not converged, 2 bad input.",
    version=lambda: version("jaxwall"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for _verb in declarations().items():
    app.command(verbs.command(*_verb))
app.command(wall.wall)
app.command(fit.fit)
app.command(scan.scan)
app.command(paper.paper)
atexit.register(gc.freeze)  # A last search for garbage would be a tenth of a warm command.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    gc.set_threshold(100_000)  # Importing and tracing make many objects, and little garbage.
    for stream in sys.stdout, sys.stderr:
        # Windows gives a pipe a code page with no Greek. A terminal knows best what it can show.
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            return app(arguments, exit_on_error=False, print_error=False) or 0
        except (CycloptsError, ValueError, OSError) as error:
            complain("error", error)
            return BAD_INPUT
        except KeyboardInterrupt:
            return INTERRUPTED


def _show_warning(
    message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    # What one library says to another about its future is nothing that a user can act on.
    is_notice = issubclass(category, DeprecationWarning | PendingDeprecationWarning | FutureWarning)
    if not is_notice:
        complain("warning", message)
