"""Complex arrays as two real ones: XLA does not vectorise its own complex arithmetic on a CPU."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Phasor:
    real: Array
    imag: Array

    @classmethod
    def of(cls, z: Any) -> "Phasor":
        return cls(z.real, z.imag)

    def complex(self) -> Array:
        return lax.complex(self.real, self.imag)

    def conj(self) -> "Phasor":
        return Phasor(self.real, -self.imag)

    def __getitem__(self, index: Any) -> "Phasor":
        return Phasor(self.real[index], self.imag[index])

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Phasor | Array | float") -> "Phasor":
        if not isinstance(other, Phasor):
            return Phasor(self.real * other, self.imag * other)
        return Phasor(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def __abs__(self) -> Array:
        return jnp.sqrt(abs2(self))


def abs2(z: Phasor | Array) -> Array:
    return z.real * z.real + z.imag * z.imag
