"""The paper's χ equations. We solve them for two combinations w of χ₁ and χ₃, which make them real:

    w' = A w,    A = [[−ξg, −(ε + ξf)], [ε − ξf, ξg]],    f + ig = m/m(+∞).

They are e^{αx} (χ₁, χ₃ (ξ − α)/ε) turned by 45°, so that ε − ξf, which is all that a slow wave
feels of the broken phase, is an entry of its own. The other sector, (χ₂, χ₄), has g → −g. With the
sign of w₂ changed that is w' = −A w, and so it is kept here: the sectors then share all but the
last operations of a step.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from .traceless import ZERO, Traceless, combine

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

    @property
    def gap(self) -> Array:
        """ε − ξ."""
        return self.k * (self.k / (self.epsilon + self.xi))


class Wave(NamedTuple):
    """The solution w · 2^shifts. Under a thick barrier it would overflow."""

    w: State
    shifts: Float[Array, "sector=2 *points"]


def paper_field(chi: Complex[Array, "2 *points"], point: Point, m: Array) -> Array:
    """(χ₁′, χ₃′) as the paper prints them, with α = ik. For (χ₂′, χ₄′) conjugate m."""
    (one, three), (epsilon, xi, k), f, g = chi, point, m.real, m.imag
    less, more = xi - 1j * k, xi + 1j * k
    return jnp.stack(
        [
            less * (one - three) + xi * (f - 1) * one - xi * less / epsilon * g * three,
            more * (one - three) - xi * (f - 1) * three - xi * more / epsilon * g * one,
        ]
    )


def generators(gap: Array | int, xi: Array | int) -> tuple[Traceless, Traceless, Traceless]:
    """The parts of A that multiply 1, f − 1 and g."""
    in_vacuum = Traceless(ZERO, -xi, xi + gap, gap)
    return in_vacuum, Traceless.of(ZERO, -xi, ZERO), Traceless.of(-xi, ZERO, ZERO)


def chi_field(w: State, gap: Array | int, xi: Array | int, m: Array) -> State:
    """dw/dx where the wall is m."""
    matrix = combine((1, m.real - 1, m.imag), generators(gap, xi))
    pairs = (matrix, w[0]), (-matrix, w[1])
    return jnp.array([[a * own[0] + b * own[1] for a, b in each.entries()] for each, own in pairs])


def transmitted(point: Point) -> State:
    """The boundary condition χ = 1, up to a constant."""
    current = transmitted_current(point)
    sector, component, part = np.indices((2, 2, 2)).reshape(3, 2, 2, 2, *[1] * current.ndim)
    second = (component * part * (2 * sector - 1) / 4).astype(current.dtype) * current
    return second + (component + part == 0)


def transmitted_current(point: Point) -> Array:
    """|A|² − |B|² of that wave. The equations conserve it."""
    return 4 * point.k / (point.epsilon + point.xi)


def chiral(w: State) -> tuple[BySector, BySector]:
    """w₁ ± i w₂: ψ₁ and ψ₃ up to constant phases, so A e^{iεx} and B e^{−iεx} at x → −∞."""
    first, second = lax.complex(w[:, :, 0], w[:, :, 1]).swapaxes(0, 1)
    turned = second * np.array([1j, -1j], second.dtype).reshape(2, *[1] * (first.ndim - 1))
    return first + turned, first - turned
