"""A wall's shape as a program and its arrays, so that a batch of walls is a batch of arrays."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun, primitives
from jaxtyping import Array

from ...series import cos_sin
from ...walls.base import Profile
from .fusion import once_complex


class Shape(eqx.Module):
    arrays: list[Array]
    """All that the shape closes over: parameters, a prepared spline, a caller's tracers."""
    program: Jaxpr = eqx.field(static=True)

    @classmethod
    def of(cls, profile: Profile) -> "Shape":
        traced = jax.make_jaxpr(lambda x: profile(x).astype(complex))(jnp.zeros(()))
        return cls([jnp.asarray(array) for array in traced.consts], _vectorisable(traced.jaxpr))

    def __call__(self, x: Array) -> Array:
        at_one = jaxpr_as_fun(ClosedJaxpr(self.program, self.arrays))
        return once_complex(jax.vmap(at_one)(x.ravel())[0].reshape(x.shape))


def _complex_exp(z: Array) -> Array:
    cos, sin = cos_sin(z.imag)
    return lax.complex(jnp.exp(z.real) * cos, jnp.exp(z.real) * sin)


# XLA's own are scalar on a CPU, and would be most of the cost of a wall with one point.
_FASTER: dict[tuple[Any, str], Callable[[Array], Array]] = {
    (primitives.exp_p, "complex128"): _complex_exp,
    (primitives.cos_p, "float64"): lambda angle: cos_sin(angle)[0],
    (primitives.sin_p, "float64"): lambda angle: cos_sin(angle)[1],
}


def _vectorisable(program: Jaxpr) -> Jaxpr:
    def replaced(equation: JaxprEqn) -> JaxprEqn:
        result: Any = equation.outvars[0].aval if equation.outvars else None
        if faster := _FASTER.get((equation.primitive, str(getattr(result, "dtype", "")))):
            like = jax.ShapeDtypeStruct(result.shape, result.dtype)
            (call,) = jax.make_jaxpr(jax.jit(faster))(like).eqns
            return call.replace(invars=equation.invars, outvars=equation.outvars)
        return equation

    return program.replace(eqns=[replaced(equation) for equation in program.eqns])
