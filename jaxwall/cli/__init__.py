"""The `jaxwall` command. Its modules import JAX only once a command runs."""

import gc
import importlib.util
import warnings
from collections.abc import Sequence
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from .output import BAD_INPUT, INTERRUPTED, complain

app = App(
    name="jaxwall",
    help="Electroweak baryogenesis on CP-violating bubble walls: reflection and transport.",
    help_epilogue="Exit status: 0 done, 1 not converged, 2 bad input.",
    version=lambda: version("jaxwall"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
_COMMANDS = "flux transport scatter s_matrix pressure transition baryogenesis wall fit scan paper"
for _name in _COMMANDS.split():
    if importlib.util.find_spec(f"{__name__}.{_name}"):
        _command = getattr(importlib.import_module(f"{__name__}.{_name}"), _name)
        app.command(_command, name=_name.replace("_", "-"))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    gc.set_threshold(100_000)  # Importing and tracing make many objects, and little garbage.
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
