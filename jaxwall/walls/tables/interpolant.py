"""A table's spline with its tails, ready to evaluate. Its arrays are NumPy's or JAX's."""

from typing import NamedTuple, Self

import numpy as np

from ...engine import arrays as xp
from ...engine.stages import frozen
from ...profile import NODES
from . import plateau, spline, tails
from .spline import Values

# The rate at which a tail's slope passes from the spline's to its own.
_BLEND = 4.0
# Beyond this many thicknesses every tail has underflowed.
_FAR = 1e4
# A tail's panels, in thicknesses: the first resolves the fastest decay, and the last ends at e⁻³⁷.
_TAIL_PANELS, _FIRST_PANEL, _E_FOLDS = 14, 0.3, 37.0


class Interpolant(NamedTuple):
    u: Values
    cubics: Values
    ends: Values
    """The first and the last u."""
    slopes: Values
    """The spline's there, outwards."""
    left: tails.SymmetricTail
    right: tails.BrokenTail
    stretch: Values
    """u/x."""
    usable: Values

    @classmethod
    def through(
        cls, z: Values, m: Values, known_vacuum: Values, reach: Values, width: Values
    ) -> Self:
        unit, u, m, vacuum = normalised(z, m, known_vacuum)
        usable = (u[1:] > u[:-1]).all() & xp.isfinite(m).all()
        usable &= ~plateau.is_hopeless(u, m, known_vacuum != 0)
        left, right = (
            tails.symmetric_tail(u, m, reach[0]),
            tails.broken_tail(u, m, vacuum, reach[1]),
        )
        # The tails know the slopes at the ends better than a one-sided polynomial does.
        slope = xp.concatenate([-left.slope[None], spline.slopes(u, m)[1:-1], right.slope[None]])
        slope = spline.limited(u, m, slope)
        ends, slopes = xp.array([u[0], u[-1]]), xp.array([-slope[0], slope[-1]])
        return cls(u, spline.pieces(u, m, slope), ends, slopes, left, right, width / unit, usable)

    def __call__(self, x: Values) -> Values:
        """NaN if the rows are no wall."""
        at = xp.where(xp.isinf(x), xp.sign(x) * 1e30, x) * self.stretch
        value = spline.evaluate(self.u, self.cubics, at)
        value = xp.where(at < self.ends[0], self._tail(0, at), value)
        value = xp.where(at > self.ends[1], self._tail(1, at), value)
        return xp.where(self.usable, value, np.nan)

    def _tail(self, side: int, u: Values) -> Values:
        """The symmetric one, or the broken one."""
        tail = self.right if side else self.left
        t = xp.clip((u - self.ends[side]) * (2 * side - 1), 0, _FAR)
        return tail.value(t) + (self.slopes[side] - tail.slope) * (t * xp.exp(-_BLEND * t))

    def edges(self) -> Values:
        """In x: the rows, and beyond them panels that grow until the tails have died out."""
        slowest = xp.minimum(xp.array([self.left.decay, self.right.rate.min()]), _BLEND)
        growth = frozen(_E_FOLDS / slowest / _FIRST_PANEL)[:, None]
        left, right = _FIRST_PANEL * growth ** np.linspace(0, 1, _TAIL_PANELS, dtype=self.u.dtype)
        return xp.concatenate([self.u[0] - left[::-1], self.u, self.u[-1] + right]) / self.stretch

    def at_nodes(self, edges: Values) -> Values:
        """On the panels between `edges`, which are those of a table with the same rows."""
        nodes = NODES.astype(edges.dtype)
        left, right = (
            self._tail(side, (own[:-1, None] + xp.diff(own)[:, None] * nodes) * self.stretch)
            for side, own in enumerate((edges[: _TAIL_PANELS + 1], edges[-_TAIL_PANELS - 1 :]))
        )
        c = self.cubics[..., None]
        inner = c[:, 0] + nodes * (c[:, 1] + nodes * (c[:, 2] + nodes * c[:, 3]))
        return xp.where(self.usable, xp.concatenate([left, inner, right]), np.nan)


def normalised(z: Values, m: Values, known_vacuum: Values) -> tuple[Values, Values, Values, Values]:
    """The thickness, z in units of it, and m and the vacuum in units of the vacuum's modulus."""
    # These two cancel from the wall, but for which rows are compared and for bounds on the rates.
    unit, scale = frozen(tails.thickness(z, m)), frozen(1 / abs(m[-1]))
    u, m = z / unit, m * scale
    vacuum = xp.where(known_vacuum != 0, known_vacuum * scale, tails.extrapolated_vacuum(u, m))
    scale = 1 / spline.size(vacuum)
    return unit, u, m * scale, vacuum * scale
