"""The paper's χ equations, for w = e^{αx} (χ₁, χ₃ (ξ − α)/ε), in which they are real.

The other sector, (χ₂, χ₄), obeys the same equations with g → −g. The real and imaginary parts of
w each solve them, so a state is four real pairs. They are separate arrays: that form vectorises.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .phasor import Phasor

Pair = tuple[Array, Array]
State = tuple[tuple[Pair, Pair], tuple[Pair, Pair]]
"""Indexed by sector, then by real or imaginary part, then by component."""

SECTORS = (1, -1)
"""The sign of g for R_R→L and for R_L→R."""


class Point(NamedTuple):
    """Energy, mass and broken-phase momentum, in units of 1/width.

    k is given, since ε and ξ, once rounded, no longer hold its digits near threshold.
    """

    epsilon: Array
    xi: Array
    k: Array


class Traceless(NamedTuple):
    """The matrix [[a, b − c], [b + c, −a]]."""

    a: Any
    b: Any
    c: Any

    def apply(self, w: Pair) -> Pair:
        return self.a * w[0] + (self.b - self.c) * w[1], (self.b + self.c) * w[0] - self.a * w[1]

    def dot(self, other: "Traceless") -> Any:
        """Half the trace of the product. A matrix squares to its `dot` with itself."""
        return self.a * other.a + self.b * other.b - self.c * other.c

    def cross(self, other: "Traceless") -> "Traceless":
        """Half the commutator."""
        (a, b, c), (p, q, r) = self, other
        return Traceless(b * r - c * q, c * p - a * r, b * p - a * q)

    def times(self, factor: Any) -> "Traceless":
        return Traceless(*(factor * entry for entry in self))

    def plus(self, other: "Traceless") -> "Traceless":
        return Traceless(*(x + y for x, y in zip(self, other, strict=True)))


def generator(epsilon: Any, xi: Any, f: Any, g: Any) -> Traceless:
    """The matrix in w' = [[ξf, −(ε + ξg)], [ε − ξg, −ξf]] w, where f + ig = m/m(+∞)."""
    return Traceless(xi * f, -xi * g, epsilon)


def chi_field(w: State, epsilon: Any, xi: Any, f: Any, g: Any) -> State:
    """dw/dx in both sectors."""
    plus, minus = (generator(epsilon, xi, f, sign * g) for sign in SECTORS)
    return (plus.apply(w[0][0]), plus.apply(w[0][1])), (minus.apply(w[1][0]), minus.apply(w[1][1]))


def stacked(w: State) -> Float[Array, "8 ..."]:
    return jnp.stack(jax.tree.leaves(w))


def unstacked(y: Float[Array, "8 ..."]) -> State:
    return ((y[0], y[1]), (y[2], y[3])), ((y[4], y[5]), (y[6], y[7]))


def transmitted(point: Point, plus: Phasor, minus: Phasor) -> State:
    """The boundary condition χ = 1, for a transmitted wave of these amplitudes in the sectors."""
    ratio = Phasor(point.xi, -point.k) * (1 / point.epsilon)

    def sector(upper: Phasor) -> tuple[Pair, Pair]:
        lower = upper * ratio
        return (upper.real, lower.real), (upper.imag, lower.imag)

    return sector(plus), sector(minus)


def transmitted_current(point: Point) -> Array:
    """|A|² − |B|² of a transmitted wave of amplitude 1. The equations conserve it."""
    return 4 * point.k / point.epsilon


def chiral(w: State) -> tuple[Phasor, Phasor]:
    """w₁ ± i w₂ by sector: ψ₁ and ψ₃ up to constant phases, so A e^{iεx} and B e^{−iεx} at −∞."""
    (re1, re2), (im1, im2) = jax.tree.map(lambda *sectors: jnp.stack(sectors), *w)
    return Phasor(re1 - im2, im1 + re2), Phasor(re1 + im2, im1 - re2)
