"""A wall's function, with sines and cosines that a CPU can vectorise."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Literal, Primitive, Var, jaxpr_as_fun, primitives
from jaxtyping import Array

from ...numerics.series import cos_sin
from .fingerprint import body, closed


def vectorised(function: Callable[[], list[Array]]) -> list[Array]:
    """`function()`."""
    traced = jax.make_jaxpr(function)()
    imaginary = _imaginary(traced.eqns)
    program = body(traced).replace(eqns=[_replaced(own, imaginary) for own in traced.eqns])
    return jaxpr_as_fun(closed(program, traced.consts))()


class _Parts(NamedTuple):
    """Which parts of a number may differ from 0."""

    real: bool
    imag: bool


def _imaginary(equations: list[JaxprEqn]) -> set[Var]:
    """The products of i and real numbers. Their exponential, a phase, needs no modulus."""
    known: dict[Var, _Parts] = {}

    def parts(atom: Any) -> _Parts:
        if isinstance(atom, Literal):
            return _Parts(bool(np.any(np.real(atom.val))), bool(np.any(np.imag(atom.val))))
        return known.get(atom, _Parts(True, _kind(atom) == "c"))

    for equation in equations:
        if (rule := _PARTS.get(equation.primitive)) and _kind(equation.outvars[0]) in "fc":
            known[equation.outvars[0]] = rule(*map(parts, equation.invars))
    return {variable for variable, own in known.items() if _kind(variable) == "c" and not own.real}


def _kind(atom: Any) -> str:
    return getattr(atom.aval.dtype, "kind", "key")


def _product(a: _Parts, b: _Parts) -> _Parts:
    return _Parts((a.real & b.real) | (a.imag & b.imag), (a.real & b.imag) | (a.imag & b.real))


_PARTS: dict[Primitive, Callable[..., _Parts]] = {
    primitives.mul_p: _product,
    primitives.div_p: lambda a, b: _product(a, b) if any(b) else _Parts(True, True),
    primitives.neg_p: lambda a: a,
    primitives.convert_element_type_p: lambda a: a,
    # JAX 0.12 multiplies a complex number by a real one part by part.
    primitives.real_p: lambda a: _Parts(a.real, False),
    primitives.imag_p: lambda a: _Parts(a.imag, False),
    primitives.complex_p: lambda a, b: _Parts(a.real, b.real),
}


def _phase(z: Array) -> Array:
    return lax.complex(*cos_sin(z.imag))


def _complex_exp(z: Array) -> Array:
    cos, sin = cos_sin(z.imag)
    return lax.complex(jnp.exp(z.real) * cos, jnp.exp(z.real) * sin)


# XLA's own are scalar on a CPU, and would be most of the cost of a wall with one point.
_FASTER: dict[tuple[Primitive, str], Callable[[Array], Array]] = {
    (primitives.exp_p, "complex128"): _complex_exp,
    (primitives.cos_p, "float64"): lambda angle: cos_sin(angle)[0],
    (primitives.sin_p, "float64"): lambda angle: cos_sin(angle)[1],
}


def _replaced(equation: JaxprEqn, imaginary: set[Var]) -> JaxprEqn:
    result: Any = equation.outvars[0].aval if equation.outvars else None
    if faster := _FASTER.get((equation.primitive, str(getattr(result, "dtype", "")))):
        if isinstance(argument := equation.invars[0], Var) and argument in imaginary:
            faster = _phase
        like = jax.ShapeDtypeStruct(result.shape, result.dtype)
        (call,) = jax.make_jaxpr(jax.jit(faster))(like).eqns
        return call.replace(invars=equation.invars, outvars=equation.outvars)
    return equation
