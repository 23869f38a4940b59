"""A table's spline with its tails, ready to evaluate. Its arrays are NumPy's or JAX's."""

from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..base import Wall
from . import plateau, spline, tails

# The rate at which a tail's slope passes from the spline's to its own.
_BLEND = 4.0
# Beyond this many thicknesses every tail has underflowed.
_FAR = 1e4


class Interpolant(NamedTuple):
    u: Any
    cubics: Any
    ends: Any
    """The first and the last u."""
    slopes: Any
    """The spline's there, outwards."""
    left: tails.SymmetricTail
    right: tails.BrokenTail
    stretch: Any
    """u/x."""
    usable: Any

    @classmethod
    def through(cls, z: Any, m: Any, given: Any, reach: Any, width: Any) -> Self:
        xp = spline.namespace(m)
        unit, u, m, vacuum = normalised(z, m, given)
        usable = xp.all(xp.diff(u) > 0) & xp.all(xp.isfinite(m))
        usable &= ~plateau.is_hopeless(u, m, given != 0)
        left, right = (
            tails.symmetric_tail(u, m, reach[0]),
            tails.broken_tail(u, m, vacuum, reach[1]),
        )
        # The tails know the slopes at the ends better than a one-sided polynomial does.
        slope = xp.concatenate([-left.slope[None], spline.slopes(u, m)[1:-1], right.slope[None]])
        slope = spline.limited(u, m, slope)
        ends, slopes = xp.stack([u[0], u[-1]]), xp.stack([-slope[0], slope[-1]])
        return cls(u, spline.pieces(u, m, slope), ends, slopes, left, right, width / unit, usable)

    def __call__(self, x: Any) -> Any:
        """NaN if the rows are no wall."""
        xp = spline.namespace(self.u, x)
        at = xp.where(xp.isinf(x), xp.sign(x) * 1e30, x) * self.stretch
        is_left = at < self.ends[0]
        t = xp.clip(xp.where(is_left, self.ends[0] - at, at - self.ends[1]), 0, _FAR)
        bend = t * xp.exp(-_BLEND * t)
        left = self.left.value(t) + (self.slopes[0] - self.left.slope) * bend
        right = self.right.value(t) + (self.slopes[1] - self.right.slope) * bend
        value = xp.where(at > self.ends[1], right, spline.evaluate(self.u, self.cubics, at))
        return xp.where(self.usable, xp.where(is_left, left, value), xp.nan)

    def padded(self) -> Self:
        """With rows at ∞ up to one of a few lengths, so that tables share their compilations."""
        spare = next(size for n in range(4, 32) if (size := 4**n) > len(self.u)) - len(self.u)
        cubics = np.pad(self.cubics, ((0, spare), (0, 0)))
        cubics[len(self.cubics), 0] = self.cubics[-1].sum()
        return self._replace(u=np.pad(self.u, (0, spare), constant_values=np.inf), cubics=cubics)


class PreparedTable(Wall):
    """What the solvers need of a concrete `Tabulated`, without the work of making its spline."""

    mass: Interpolant
    higgs: Interpolant | None
    higgs_vev: Any
    middle: Any
    width: Array

    opaque: ClassVar = False

    def shape(self, x: Array) -> Array:
        return self.mass(x)

    def higgs_shape(self, x: Array) -> Array:
        return super().higgs_shape(x) if self.higgs is None else self.higgs(x).real

    def own_higgs_vev(self) -> Array | None:
        return self.higgs_vev

    def rise_position(self) -> Array:
        return self.middle

    def spline_knots(self) -> Array:
        return jnp.minimum(self.mass.u, self.mass.ends[1]) / self.mass.stretch


def normalised(z: Any, m: Any, given: Any) -> tuple[Any, Any, Any, Any]:
    """The thickness, z in units of it, and m and the vacuum in units of the vacuum's modulus."""
    xp = spline.namespace(z, m, given)
    # These two cancel from the wall, but for which rows are compared and for bounds on the rates.
    unit, scale = spline.constant(tails.thickness(z, m)), spline.constant(1 / xp.abs(m[-1]))
    u, m = z / unit, m * scale
    vacuum = xp.where(given != 0, given * scale, tails.extrapolated_vacuum(u, m))
    scale = 1 / spline.size(vacuum)
    return unit, u, m * scale, vacuum * scale
