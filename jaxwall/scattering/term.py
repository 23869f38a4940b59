"""The χ equations as a Diffrax term, dw/dt = x'(t) A(x(t)) w.

Time runs through the wall, from the broken phase on, and takes one unit for each panel. So the
walls of a batch share their time, though each has its own edges.
"""

from typing import Any

import diffrax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from .field import Point, Wave, chi_field
from .mesh import Block, Panels, matrices
from .traceless import Traceless


class ChiTerm(diffrax.AbstractTerm):
    """For a tile of walls. Its argument is their `Point`s."""

    panels: Panels

    def vf(self, t: ArrayLike, y: Wave, args: Point) -> Wave:
        panel = self.panels.used - 1 - jnp.floor(t).astype(jnp.int32)
        powers, u = self.panels.powers[panel, ::-1, :, :, None], 1 - 2 * (t - jnp.floor(t))
        less_one, g = jnp.polyval(powers, u)
        slope = chi_field(y.w, args.gap, args.xi, lax.complex(1 + less_one, g))
        return Wave(-self.panels.lengths[panel, :, None] * slope, 0 * y.shifts)

    def contr(self, t0: Any, t1: Any, **kwargs: object) -> ArrayLike:
        return t1 - t0

    def prod(self, vf: Wave, control: ArrayLike) -> Wave:
        return Wave(vf.w * control, vf.shifts)

    def series(self, t: Array, steps: Array, args: Point) -> list[Traceless]:
        """The same field on the next block of steps, each 1/`steps` long.

        These are the Legendre coefficients of its matrix on each, times the step's length.
        """
        block = Block.at(self.panels, jnp.round(t * steps), steps)
        return matrices(block.moments(), args.gap, args.xi)
