"""The paper's case (i)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from .base import Wall, rho


class Kink(Wall):
    """m/m₀ = ρ exp(i Δθ (1 − ρ)), with ρ = (1 + tanh(z/width))/2."""

    delta_theta: Array
    width: Array

    kind: ClassVar = "kink"
    opaque: ClassVar = False

    def __init__(self, delta_theta: ArrayLike, width: ArrayLike = 1.0) -> None:
        self._take(delta_theta=delta_theta, width=width)

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        return rho(x) * jnp.exp(1j * self.delta_theta * rho(-x))

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return rho(x)
