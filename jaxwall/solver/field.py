"""The paper's χ equations, for w = e^{αx} (χ₁, χ₃ (ξ − α)/ε), in which they are real:

    w' = A w,    A = [[ξf, −(ε + ξg)], [ε − ξg, −ξf]],    f + ig = m/m(+∞).

The other sector, (χ₂, χ₄), has g → −g. With its two components swapped that is w' = −A w, and so
it is kept here: the sectors then share all but the last operations of a step.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from .method.traceless import ZERO, Traceless, combine

State = Float[Array, "sector=2 component=2 part=2 *points"]
"""w in the sectors of R_R→L and of R_L→R. Its real and imaginary parts each solve the equations."""

BySector = Complex[Array, "sector=2 *points"]


class Point(NamedTuple):
    """Energy, mass and broken-phase momentum, in units of 1/width.

    k is given, since ε and ξ, once rounded, no longer hold its digits near threshold.
    """

    epsilon: Array
    xi: Array
    k: Array


def generators(epsilon: Any, xi: Any) -> tuple[Traceless, Traceless, Traceless]:
    """The parts of A that multiply 1, f and g."""
    return Traceless(ZERO, ZERO, epsilon), Traceless(xi, ZERO, ZERO), Traceless(ZERO, -xi, ZERO)


def chi_field(w: State, epsilon: Any, xi: Any, m: Array) -> State:
    """dw/dx where the wall is m."""
    matrix = combine((1, m.real, m.imag), generators(epsilon, xi))
    return jnp.array([matrix.apply(w[0]), (-matrix).apply(w[1])])


def transmitted(point: Point, amplitude: BySector) -> State:
    """The boundary condition χ = 1, for a transmitted wave of this amplitude."""
    inverse = 1 / point.epsilon
    lower = amplitude * lax.complex(point.xi * inverse, -point.k * inverse)
    w = amplitude[0], lower[0], lower[1], amplitude[1]
    parts = jnp.stack([part for entry in w for part in (entry.real, entry.imag)])
    return parts.reshape(2, 2, 2, *parts.shape[1:])


def transmitted_current(point: Point) -> Array:
    """|A|² − |B|² of a transmitted wave of amplitude 1. The equations conserve it."""
    return 4 * point.k / point.epsilon


def chiral(w: State) -> tuple[BySector, BySector]:
    """w₁ ± i w₂: ψ₁ and ψ₃ up to constant phases, so A e^{iεx} and B e^{−iεx} at x → −∞."""
    first, second = lax.complex(w[:, :, 0], w[:, :, 1]).swapaxes(0, 1)
    is_swapped = (jnp.arange(2) == 1).reshape(2, *[1] * (first.ndim - 1))
    first, second = jnp.where(is_swapped, second, first), jnp.where(is_swapped, first, second)
    return first + 1j * second, first - 1j * second
