"""A wall's function, with sines and cosines that a CPU can vectorise."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import JaxprEqn, Primitive, jaxpr_as_fun, primitives
from jaxtyping import Array

from ...numerics.series import cos_sin
from .fingerprint import body, closed


def vectorised(function: Callable[[], list[Array]]) -> list[Array]:
    """`function()`."""
    traced = jax.make_jaxpr(function)()
    program = body(traced).replace(eqns=list(map(_replaced, traced.eqns)))
    return jaxpr_as_fun(closed(program, traced.consts))()


def _complex_exp(z: Array) -> Array:
    cos, sin = cos_sin(z.imag)
    return lax.complex(jnp.exp(z.real) * cos, jnp.exp(z.real) * sin)


# XLA's own are scalar on a CPU, and would be most of the cost of a wall with one point.
_FASTER: dict[tuple[Primitive, str], Callable[[Array], Array]] = {
    (primitives.exp_p, "complex128"): _complex_exp,
    (primitives.cos_p, "float64"): lambda angle: cos_sin(angle)[0],
    (primitives.sin_p, "float64"): lambda angle: cos_sin(angle)[1],
}


def _replaced(equation: JaxprEqn) -> JaxprEqn:
    result: Any = equation.outvars[0].aval if equation.outvars else None
    if faster := _FASTER.get((equation.primitive, str(getattr(result, "dtype", "")))):
        like = jax.ShapeDtypeStruct(result.shape, result.dtype)
        (call,) = jax.make_jaxpr(jax.jit(faster))(like).eqns
        return call.replace(invars=equation.invars, outvars=equation.outvars)
    return equation
