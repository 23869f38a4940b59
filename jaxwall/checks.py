"""Checks of arguments. Concrete values raise; traced ones cannot, and are flagged by the caller."""

import contextlib
import difflib
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer, eval_context
from jax.extend.core import find_top_trace
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, PyTree

from .engine.transfer import to_device


class Domain(NamedTuple):
    """The values an argument may take. `holds` works on NumPy and JAX arrays alike."""

    description: str
    holds: Callable[[Any], Any]


FINITE = Domain("finite", lambda x: abs(x) < np.inf)
POSITIVE = Domain("positive and finite", lambda x: (x > 0) & (x < np.inf))
NON_NEGATIVE = Domain("finite and not negative", lambda x: (x >= 0) & (x < np.inf))


# The trace that is current outside all of JAX's transformations, even if we are imported in one.
with eval_context():
    _UNTRACED = find_top_trace(())


def is_traced(*trees: PyTree) -> bool:
    if find_top_trace(()) is _UNTRACED:  # A small call asks fifty times, and walls flatten slowly.
        return False
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def real_type() -> np.dtype:
    """JAX's default, as `jnp.result_type(float)` takes ten times as long to say."""
    return np.dtype(np.float64 if jax.config.jax_enable_x64 else np.float32)  # pyright: ignore[reportAttributeAccessIssue]


def as_jax(array: ArrayLike, dtype: DTypeLike | None = None) -> Array:
    """As `jnp.asarray`, but with no program to compile for each shape."""
    return jnp.asarray(array, dtype) if is_traced(array) else to_device([np.array(array, dtype)])[0]


def real(name: str, value: Any, domain: Domain = FINITE) -> Any:
    """`value` as a NumPy array or a tracer, refused if it is concrete and outside `domain`."""
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or not (
        array.dtype.kind in "fiu" or jnp.issubdtype(array.dtype, jnp.floating)
    ):
        raise ValueError(f"{name} must be a real number or an array of them, got {value!r}.")
    if isinstance(array, np.ndarray) and not domain.holds(array).all():
        index = tuple(np.argwhere(~domain.holds(array))[0].tolist())
        place = f" at index {', '.join(map(str, index))}" if index else ""
        raise ValueError(f"{name} must be {domain.description}, got {array[index]}{place}.")
    return array


def parameter(name: str, value: object, domain: Domain = FINITE) -> Array:
    return parameters(domain, **{name: value})[name]


def parameters(domain: Domain = FINITE, /, **given: object) -> dict[str, Array]:
    """A wall's, always of one type, so that a new value never recompiles.

    They go to the device together, since each way there takes a twentieth of a small call.
    """
    arrays = {name: real(name, value, domain).astype(real_type()) for name, value in given.items()}
    known = {name: array for name, array in arrays.items() if not is_traced(array)}
    return arrays | dict(zip(known, to_device(list(known.values())), strict=True))


def flag(name: str, value: Any) -> bool:
    """`bool(value)`, refused for text and other things that Python would call true."""
    if value is None or (np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf"):
        return bool(value)
    raise ValueError(f"{name} must be True or False, got {value!r:.80}.")


def broadcast_shape(**arrays: ArrayLike) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(np.shape(array) for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items())
        raise ValueError(
            f"Shapes do not broadcast: {shapes}. For a grid, give each its own axis, "
            "as in x[:, None]."
        ) from None


def working_dtype(*values: Any) -> np.dtype:
    """float32 if the caller's arrays are, else JAX's default. Python numbers do not count."""
    widths = [
        value.dtype.itemsize
        for value in values
        if hasattr(value, "dtype")
        and jnp.issubdtype(value.dtype, jnp.floating)
        and not getattr(value, "weak_type", False)
    ]
    return np.dtype(np.float32 if widths and max(widths) <= 4 else real_type())


def warn(message: str) -> None:
    """A warning that points at the caller's line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def unknown(what: str, name: str, known: Iterable[str]) -> ValueError:
    """The error for a misspelt name, with the nearest right one."""
    known = list(known)
    close = difflib.get_close_matches(name, known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choice = f"Choose from: {', '.join(known)}." if known else "There is none."
    return ValueError(f"Unknown {what} {name!r}.{hint} {choice}")


def not_a_wall(value: object) -> ValueError:
    """The error for something else in a wall's place, with the function that makes one of it."""
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z-]+(:.*=.*)?", value):
        name, _, rest = value.partition(":")
        arguments = "".join(f", {item.strip()}" for item in rest.split(",") if item.strip())
        cure = f"A wall by name is jaxwall.named_wall({name!r}{arguments}); read_wall reads a file."
    elif isinstance(value, str | os.PathLike):
        cure = f"A file is read by jaxwall.read_wall({os.fspath(value)!r})."
    elif isinstance(value, type):
        cure = "That is a class: call it with its parameters, as in jaxwall.Kink(-1.0)."
    elif callable(value):
        cure = "A function of x becomes one by jaxwall.Custom(fn)."
    elif hasattr(value, "keys") or isinstance(value, np.ndarray):
        cure = "A table is read by jaxwall.read_wall."
    else:
        cure = "One is jaxwall.Kink(-1.0)."
    return ValueError(f"wall must be a wall, got {value!r:.60}. {cure}")


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """A `ValueError` gets this place, such as a file's name, in front."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
