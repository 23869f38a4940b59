"""The `jaxwall` command. Its modules import JAX only once a command runs."""

import os
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from cyclopts import App, CycloptsError, Parameter

from .output import BAD_INPUT, INTERRUPTED, complain

app = App(
    name="jaxwall",
    help="Fermion scattering off CP-violating bubble walls.",
    help_epilogue="Exit status: 0 done, 1 not converged, 2 bad input.",
    version=lambda: version("jaxwall"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for _name in ("flux", "scatter", "wall", "fit", "scan", "paper"):
    app.command(f"{__name__}.{_name}:{_name}", name=_name)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    _keep_compilations()
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", message)
        try:
            return app(arguments, exit_on_error=False, print_error=False) or 0
        except (CycloptsError, ValueError, OSError) as error:
            complain("error", error)
            return BAD_INPUT
        except KeyboardInterrupt:
            return INTERRUPTED


def _keep_compilations() -> None:
    """Point JAX, before it loads, at a cache on disk: compiling costs more than most commands."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(home) / "jaxwall"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
