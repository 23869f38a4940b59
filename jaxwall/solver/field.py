"""The paper's χ equations, for two combinations w of χ₁ and χ₃, in which they are real:

    w' = A w,    A = [[−ξg, −(ε + ξf)], [ε − ξf, ξg]],    f + ig = m/m(+∞).

They are e^{αx} (χ₁, χ₃ (ξ − α)/ε) turned by 45°, so that ε − ξf, which is all that a slow wave
feels of the broken phase, is an entry of its own. The other sector, (χ₂, χ₄), has g → −g. With the
sign of w₂ changed that is w' = −A w, and so it is kept here: the sectors then share all but the
last operations of a step.
"""

from typing import Any, NamedTuple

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


def generators(gap: Any, xi: Any) -> tuple[Traceless, Traceless, Traceless]:
    """The parts of A that multiply 1, f − 1 and g."""
    in_vacuum = Traceless(ZERO, -xi, xi + gap, gap)
    return in_vacuum, Traceless.of(ZERO, -xi, ZERO), Traceless.of(-xi, ZERO, ZERO)


def chi_field(w: State, gap: Any, xi: Any, m: Array) -> State:
    """dw/dx where the wall is m."""
    matrix = combine((1, m.real - 1, m.imag), generators(gap, xi))
    return jnp.array([matrix.apply(w[0]), (-matrix).apply(w[1])])


def transmitted(point: Point) -> State:
    """The boundary condition χ = 1, up to a constant."""
    slowness = transmitted_current(point) / 4
    one, zero = jnp.ones_like(slowness), jnp.zeros_like(slowness)
    return jnp.array([[[one, zero], [zero, sign * slowness]] for sign in (-1, 1)])


def transmitted_current(point: Point) -> Array:
    """|A|² − |B|² of that wave. The equations conserve it."""
    return 4 * point.k / (point.epsilon + point.xi)


def chiral(w: State) -> tuple[BySector, BySector]:
    """w₁ ± i w₂: ψ₁ and ψ₃ up to constant phases, so A e^{iεx} and B e^{−iεx} at x → −∞."""
    first, second = lax.complex(w[:, :, 0], w[:, :, 1]).swapaxes(0, 1)
    turned = second * np.array([1j, -1j], second.dtype).reshape(2, *[1] * (first.ndim - 1))
    return first + turned, first - turned
