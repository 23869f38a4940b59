"""A call that runs only on a worker with the same jaxwall and the same Python.

Another Python crashes on our byte code. So the call is made of names and plain bytes, and the
worker opens them only after it has compared the versions. A scheduler needs no jaxwall.
"""

import functools
import pickle
import sys
from collections.abc import Callable

from ..engine import source_code

_OTHER_JAXWALL = (
    "A worker has another version of jaxwall, or none. Install the same one everywhere."
)


def call(function: Callable, *arguments: object) -> Callable:
    """For `function(*arguments)`, all of which plain pickle must be able to send."""
    content = pickle.dumps((function, arguments))
    return _Call(pickle.loads, pickle.dumps(_Checked((*versions(), content))))


def explain(error: ModuleNotFoundError) -> Exception:
    """The error of a worker, or a clearer one if it could not even import this module."""
    return ValueError(_OTHER_JAXWALL) if f"{__name__}.".startswith(f"{error.name}.") else error


def versions() -> tuple[str, str]:
    return f"{sys.version_info.major}.{sys.version_info.minor}", source_code.digest()


def _run(python: str, code: str, content: bytes) -> object:
    own_python, own_code = versions()
    if python != own_python:
        raise ValueError(
            f"A worker has Python {own_python}, and the process that runs the scan has {python}. "
            "Use the same one everywhere."
        )
    if code != own_code:
        raise ValueError(_OTHER_JAXWALL)
    function, arguments = pickle.loads(content)
    return function(*arguments)


class _Checked(tuple):
    """Is opened as the result of `_run`."""

    def __reduce__(self) -> tuple:
        return _run, tuple(self)


class _Call(functools.partial):
    def __repr__(self) -> str:
        return "jaxwall-chunk"  # Dask would log all of its bytes.

    def __reduce__(self) -> tuple:
        return functools.partial, (self.func, *self.args)
