"""A wall given as a function."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float, PyTree

from ..checks import parameter
from .base import Wall


class Custom(Wall):
    """m/m₀ = fn(z/width, params), for any JAX function of one real number.

    Args:
        fn: tends to 0 as its argument goes to −∞, and to a constant of modulus 1 at +∞.
        params: a pytree of parameters. With a dict, fits and scans know each by its key.
        width: the unit of length of `fn`.
        breaks: values of z/width at which `fn` or its slope jumps. The solver finds a few jumps
            by itself; name them if they are many, enclose a very narrow feature, or move with a
            parameter that you differentiate.
    """

    fn: Callable[[Array, Any], ArrayLike] = eqx.field(static=True)
    params: PyTree
    width: Array
    breaks: Float[Array, " breaks"]

    def __init__(
        self,
        fn: Callable[[Array, Any], ArrayLike],
        params: PyTree = None,
        width: ArrayLike = 1.0,
        *,
        breaks: ArrayLike | Sequence[ArrayLike] = (),
    ) -> None:
        if not callable(fn):
            raise ValueError(f"fn must be a function fn(x, params), got {fn!r}.")
        self.fn = fn
        self.params = jax.tree.map(_as_leaf, params)
        self.width = parameter("width", width)
        self.breaks = parameter("breaks", breaks).ravel()

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        def at(x: Array) -> Array:
            value = jnp.asarray(self.fn(x, self.params))
            if value.shape != ():
                raise ValueError(f"fn must return one number for one x, got shape {value.shape}.")
            return value.astype(jnp.result_type(x, 1j))

        return jax.vmap(at)(x.ravel()).reshape(x.shape)

    def break_points(self) -> Float[Array, " breaks"]:
        return self.breaks

    def named_parameters(self) -> dict[str, Array]:
        named = self.params if isinstance(self.params, dict) else {"params": self.params}
        arrays = {name: value for name, value in named.items() if eqx.is_inexact_array(value)}
        return arrays | {"width": self.width}

    def _leaf(self, name: str) -> Any:
        if name != "width" and isinstance(self.params, dict):
            return self.params[name]
        return getattr(self, name)


def _as_leaf(value: Any) -> Any:
    """Numbers become arrays, so that they are differentiable and a new value never recompiles."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return jnp.asarray(value, dtype=float)
    return jnp.asarray(value) if eqx.is_array(value) or isinstance(value, complex) else value
