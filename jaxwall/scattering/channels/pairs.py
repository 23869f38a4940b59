"""Complex matrices as pairs of real arrays, which a CPU vectorises and complex ones it does not."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import lax
from jaxtyping import Array, ArrayLike

from ...engine.fusion import once


class Pair(NamedTuple):
    """The matrices lie along the first two axes."""

    real: Array
    imag: Array

    @classmethod
    def of(cls, z: Array) -> "Pair":
        return cls(z.real, z.imag)

    def joined(self) -> Array:
        return lax.complex(*self)

    def map(self, function: Callable[[Array], Array]) -> "Pair":
        return Pair(function(self.real), function(self.imag))

    def part(self, *index: slice) -> "Pair":
        return self.map(lambda a: a[index])

    def dagger(self) -> "Pair":
        return Pair(self.real.swapaxes(0, 1), -self.imag.swapaxes(0, 1))

    def __add__(self, other: "Pair") -> "Pair":  # pyright: ignore[reportIncompatibleMethodOverride]
        return Pair(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Pair") -> "Pair":
        return Pair(self.real - other.real, self.imag - other.imag)

    def __mul__(self, factor: ArrayLike) -> "Pair":  # pyright: ignore[reportIncompatibleMethodOverride]
        """By a real number or array."""
        return self.map(lambda a: a * factor)


Product = Callable[[Pair, Pair], Pair]


@jax.jit  # so that it is traced once
def product(a: Pair, b: Pair) -> Pair:
    """Pass each factor through `once`, or XLA computes it again for every entry."""
    terms = []
    for n in range(len(b.real)):
        (p, q), (r, s) = a.part(slice(None), slice(n, n + 1)), b.part(slice(n, n + 1))
        terms.append(Pair(p * r - q * s, p * s + q * r))
    return sum(terms[1:], terms[0])


@jax.custom_vjp
def product_to_reverse(a: Pair, b: Pair) -> Pair:
    """With a gradient made of two more products. JAX's own has reductions, which are far slower."""
    return product(a, b)


def _pulled_back(factors: tuple[Pair, Pair], weights: Pair) -> tuple[Pair, Pair]:
    (a, b), weights = factors, once(weights)
    return once(product(weights, b.dagger())), once(product(a.dagger(), weights))


product_to_reverse.defvjp(lambda a, b: (product(a, b), (a, b)), _pulled_back)
