"""What tells one traced program from another."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ...checks import is_traced

WITH_OWN_RULE = ("custom_jvp", "custom_vjp")
"""How the names of the operations begin that bring a rule for their derivative."""


def fingerprint(value: Any) -> Hashable:
    """Equal for two programs if they do the same operations on the same constants."""
    if isinstance(value, core.ClosedJaxpr):
        return _of_jaxpr(value.jaxpr), tuple(map(_of_constant, value.consts))
    if isinstance(value, core.Jaxpr):
        return _of_jaxpr(value)
    if isinstance(value, tuple | list):
        return tuple(map(fingerprint, value))
    if eqx.is_array(value):
        return _of_constant(value)
    try:
        hash(value)
    except TypeError:
        return object()
    return value


def as_text(function: Callable[..., Any], *args: Any) -> str:
    """What a function computes, constants too, in a form that another process can compare."""
    traced = jax.jit(function).trace(*args)
    text = traced.lower().as_text()
    if "jax.const" in text:  # Newer JAX passes large constants as arguments, outside the text.
        text += "".join(f"\n{_of_constant(c)}" for c in _constants(traced.jaxpr))
    return text


def _constants(value: Any) -> Iterator[Any]:
    """The arrays in a program and in those that it calls."""
    if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        yield from getattr(value, "consts", ())
        atoms = [*getattr(value, "jaxpr", value).outvars]
        for equation in value.eqns:
            atoms += equation.invars
            yield from _constants(tuple(equation.params.values()))
        yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _constants(item)


def _of_jaxpr(jaxpr: core.Jaxpr) -> Hashable:
    numbers: dict[Any, int] = {}

    def names(atoms: Any) -> Hashable:
        return tuple(
            (_of_constant(a.val) if isinstance(a, core.Literal) else number(a), a.aval)
            for a in atoms
        )

    def number(variable: Any) -> int:
        return numbers.setdefault(variable, len(numbers))

    def settings(equation: core.JaxprEqn) -> Hashable:
        if equation.primitive.name.startswith(WITH_OWN_RULE):  # Its rule is new at each call.
            return tuple(map(_of_inner, equation.params.values()))
        return tuple((key, fingerprint(value)) for key, value in equation.params.items())

    inputs = names([*jaxpr.constvars, *jaxpr.invars])
    steps = tuple((e.primitive, names(e.invars), settings(e), names(e.outvars)) for e in jaxpr.eqns)
    return inputs, steps, names(jaxpr.outvars)


def _of_inner(value: Any) -> Hashable:
    return fingerprint(value) if isinstance(value, core.ClosedJaxpr | core.Jaxpr) else None


def _of_constant(value: Any) -> Hashable:
    if is_traced(value):
        return object()
    if hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).digest()
