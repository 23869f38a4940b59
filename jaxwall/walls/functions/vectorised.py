"""A wall's function, with sines and cosines that a CPU can vectorise."""

from collections.abc import Callable
from typing import Any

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


def _imaginary(equations: list[JaxprEqn]) -> set[Var]:
    """The products of i and real numbers. Their exponential, a phase, needs no modulus."""
    powers: dict[Var, int] = {}  # of i, modulo 2

    def power(atom: Any) -> int | None:
        if atom.aval.dtype.kind != "c":
            return 0
        if isinstance(atom, Literal):
            return 0 if np.imag(atom.val) == 0 else 1 if np.real(atom.val) == 0 else None
        return powers.get(atom)

    for equation in equations:
        if equation.primitive in _PRODUCTS and None not in (own := [*map(power, equation.invars)]):
            powers[equation.outvars[0]] = own.count(1) % 2
    return {variable for variable in powers if power(variable)}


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
_PRODUCTS = primitives.mul_p, primitives.div_p, primitives.neg_p, primitives.convert_element_type_p


def _replaced(equation: JaxprEqn, imaginary: set[Var]) -> JaxprEqn:
    result: Any = equation.outvars[0].aval if equation.outvars else None
    if faster := _FASTER.get((equation.primitive, str(getattr(result, "dtype", "")))):
        if isinstance(argument := equation.invars[0], Var) and argument in imaginary:
            faster = _phase
        like = jax.ShapeDtypeStruct(result.shape, result.dtype)
        (call,) = jax.make_jaxpr(jax.jit(faster))(like).eqns
        return call.replace(invars=equation.invars, outvars=equation.outvars)
    return equation
