"""A CP-violating wall whose reflection is known in closed form."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from .base import Wall, rho


class Spiral(Wall):
    """m/m₀ = ρ^(1 + i·rate), with ρ = (1 + tanh(z/width))/2."""

    rate: Array
    width: Array

    kind: ClassVar = "spiral"
    opaque: ClassVar = False

    def __init__(self, rate: ArrayLike, width: ArrayLike = 1.0) -> None:
        self._take(rate=rate, width=width)

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        # ρ has underflowed long before the bound, which keeps the phase finite at z = −∞.
        log_rho = jax.nn.log_sigmoid(2 * jnp.maximum(x, -400))
        return rho(x) * jnp.exp(1j * self.rate * log_rho)

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return rho(x)
