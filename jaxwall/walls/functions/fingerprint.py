"""What tells one traced program from another."""

import enum
import hashlib
import numbers
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ...checks import is_traced

WITH_OWN_RULE = ("custom_jvp", "custom_vjp")
"""How the names of the operations begin that bring a rule for their derivative."""


def body(program: Any) -> core.Jaxpr:
    """Its operations. Up to JAX 0.10 they are kept apart from its constants."""
    return program if isinstance(program, core.Jaxpr) else program.jaxpr


def closed(jaxpr: Any, consts: Sequence[object]) -> core.ClosedJaxpr:
    is_one = hasattr(jaxpr, "with_consts")
    return jaxpr.with_consts(consts) if is_one else core.ClosedJaxpr(jaxpr, consts)


def fingerprint(value: object) -> Hashable:
    """Equal for two programs if they do the same operations on the same constants."""
    if isinstance(value, core.ClosedJaxpr):
        return _of_jaxpr(body(value)), tuple(map(_of_constant, value.consts))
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


def constants(program: core.ClosedJaxpr) -> list:
    """The numbers in a program and in those that it calls."""
    found = []
    _mapped(program, lambda value: found.append(value) or value)
    return found


def with_constants(program: core.ClosedJaxpr, values: list) -> core.ClosedJaxpr:
    """The program with these in the place of its `constants`."""
    given = iter(values)
    return _mapped(
        program, lambda old: old if _of_constant(new := next(given)) == _of_constant(old) else new
    )


def structure(program: core.ClosedJaxpr) -> str:
    """Of all but its `constants`, in a form that another process can compare."""

    def text(part: object) -> str:
        if isinstance(part, tuple):
            return f"({','.join(map(text, part))})"
        is_plain = isinstance(part, numbers.Number | str | bytes | enum.Enum | np.dtype)
        if is_plain or isinstance(part, core.Primitive):
            return str(part)
        return str(getattr(part, "shape", "")) + str(getattr(part, "dtype", ""))

    blank = _mapped(program, lambda value: np.zeros(np.shape(value), bool))
    return hashlib.sha256(text(fingerprint(blank)).encode()).hexdigest()


def _mapped(value: Any, change: Callable) -> Any:
    """With each constant changed, but for those under a derivative's rule, which has its own."""

    def atoms(given: Sequence) -> list:
        return [
            core.Literal(change(a.val), a.aval) if isinstance(a, core.Literal) else a for a in given
        ]

    def equation(old: core.JaxprEqn) -> core.JaxprEqn:
        has_rule = old.primitive.name.startswith(WITH_OWN_RULE)
        params = {k: v if has_rule else _mapped(v, change) for k, v in sorted(old.params.items())}
        return old.replace(invars=atoms(old.invars), params=params)

    def opened(jaxpr: core.Jaxpr) -> core.Jaxpr:
        return jaxpr.replace(eqns=list(map(equation, jaxpr.eqns)), outvars=atoms(jaxpr.outvars))

    if isinstance(value, core.ClosedJaxpr):
        return closed(opened(body(value)), list(map(change, value.consts)))
    if isinstance(value, core.Jaxpr):
        return opened(value)
    if type(value) in (tuple, list):
        return type(value)(_mapped(item, change) for item in value)
    return value


def _of_jaxpr(jaxpr: core.Jaxpr) -> Hashable:
    places: dict[core.Var, int] = {}

    def names(atoms: Sequence) -> Hashable:
        return tuple(
            (_of_constant(a.val) if isinstance(a, core.Literal) else number(a), a.aval)
            for a in atoms
        )

    def number(variable: core.Var) -> int:
        return places.setdefault(variable, len(places))

    def settings(equation: core.JaxprEqn) -> Hashable:
        if equation.primitive.name.startswith(WITH_OWN_RULE):  # Its rule is new at each call.
            return tuple(_of_inner(value) for _, value in sorted(equation.params.items()))
        return tuple((key, fingerprint(value)) for key, value in sorted(equation.params.items()))

    inputs = names([*jaxpr.constvars, *jaxpr.invars])
    steps = tuple((e.primitive, names(e.invars), settings(e), names(e.outvars)) for e in jaxpr.eqns)
    return inputs, steps, names(jaxpr.outvars)


def _of_inner(value: object) -> Hashable:
    return fingerprint(value) if isinstance(value, core.ClosedJaxpr | core.Jaxpr) else None


def _of_constant(value: Any) -> Hashable:
    if is_traced(value):
        return object()
    if hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).digest()
