"""The charginos of the MSSM."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from .base import Wall, rho


class Charginos(Wall):
    """M = [[m2, √2 m_W ρ sin β], [√2 m_W ρ cos β, mu e^(i·phase)]], in GeV.

    Here m_W = w_mass, β = beta − delta_beta (1 − ρ), and ρ = (1 + tanh(z/width))/2.
    """

    m2: Array
    mu: Array
    phase: Array
    w_mass: Array
    beta: Array
    delta_beta: Array
    width: Array

    kind: ClassVar = "charginos"
    flavours: ClassVar[Any] = 2  # pyright: ignore[reportIncompatibleMethodOverride]
    opaque: ClassVar = False

    def __init__(
        self,
        m2: ArrayLike,
        mu: ArrayLike,
        phase: ArrayLike,
        w_mass: ArrayLike = 80.4,
        beta: ArrayLike = math.pi / 4,
        delta_beta: ArrayLike = 0.0,
        width: ArrayLike = 1.0,
    ) -> None:
        masses = {"m2": m2, "mu": mu, "phase": phase, "w_mass": w_mass}
        self._take(**masses, beta=beta, delta_beta=delta_beta, width=width)

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape 2 2"]:
        mixing, beta = math.sqrt(2) * self.w_mass * rho(x), self.beta - self.delta_beta * rho(-x)
        higgsino = self.mu * jnp.exp(1j * self.phase)
        entries = self.m2, mixing * jnp.sin(beta), mixing * jnp.cos(beta), higgsino
        return jnp.stack(jnp.broadcast_arrays(*entries), axis=-1).reshape(*x.shape, 2, 2)
