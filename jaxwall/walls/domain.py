"""A wall with mass on both sides."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from .base import Wall, rho


class Domain(Wall):
    """m/m₀ = (ratio + (1 − ratio) ρ) exp(i Δθ (1 − ρ)), with ρ = (1 + tanh(z/width))/2.

    `ratio = -1` is the Z₂ wall, and `ratio = 1` an axion-like one.
    """

    ratio: Array
    delta_theta: Array
    width: Array

    kind: ClassVar = "domain"
    flavours: ClassVar[Any] = 1  # pyright: ignore[reportIncompatibleMethodOverride]
    opaque: ClassVar = False

    def __init__(
        self, ratio: ArrayLike = -1.0, delta_theta: ArrayLike = 0.0, width: ArrayLike = 1.0
    ) -> None:
        self._take(ratio=ratio, delta_theta=delta_theta, width=width)

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape 1 1"]:
        m = (self.ratio * rho(-x) + rho(x)) * jnp.exp(1j * self.delta_theta * rho(-x))
        return m[..., None, None]
