"""A mass matrix, or a mass that vanishes on neither side, given as samples."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from .. import checks
from ..engine import arrays
from ..engine.stages import frozen
from .base import Wall
from .tables import spline
from .tables.spline import Values

MOST_FLAVOURS = 6
_FEWEST_ROWS, _MOST_ROWS = 4, 3900  # for a cubic, and for the largest profile
# The outer twentieth of a table may hold this share of its whole change.
_OUTER, _LEVEL = 0.05, 1e-3


def flavours_of(shape: tuple[int, ...], name: str) -> int:
    """N, from the shape of the mass at one place."""
    if shape and (len(shape) != 2 or shape[0] != shape[1] or not shape[0]):
        raise ValueError(
            f"{name} must give a number or a square matrix at each place, got shape {shape}."
        )
    if shape and shape[0] > MOST_FLAVOURS:
        raise ValueError(
            f"{name} gives a {shape[0]}×{shape[0]} matrix, and the limit is {MOST_FLAVOURS} "
            "flavours. Solve blocks that do not mix one by one."
        )
    return shape[0] if shape else 1


class MatrixTable(Wall):
    """A spline through each entry, constant beyond the rows. It keeps their unit and direction."""

    z: Float[Array, " rows"]
    m: Complex[Array, "rows n n"]
    width: Array
    """About that of the change. It is a unit only."""

    ranks: ClassVar = {"z": 1, "m": 3}
    opaque: ClassVar = False

    def __init__(self, z: ArrayLike, m: ArrayLike) -> None:
        places, values = checks.real("z", z), arrays.asarray(m)
        if not jnp.issubdtype(values.dtype, jnp.number):
            raise ValueError(f"m must be an array of complex numbers, got {m!r:.60}.")
        if places.ndim != 1 or values.shape[:1] != places.shape:
            raise ValueError(
                "z must have shape (rows,), and m (rows,) or (rows, N, N), "
                f"got {places.shape} and {values.shape}."
            )
        if not _FEWEST_ROWS <= len(places) <= _MOST_ROWS:
            raise ValueError(
                f"There must be {_FEWEST_ROWS} to {_MOST_ROWS} rows, got {len(places)}."
            )
        count, order = flavours_of(values.shape[1:], "m"), arrays.argsort(places)
        places, values = arrays.take(places, order).astype(float), arrays.take(values, order, 0)
        values = values.reshape(-1, count, count)
        if not checks.is_traced(places, values):
            _check_rows(places, values)
        self.z, self.m = jnp.asarray(places, float), jnp.asarray(values, complex)
        self.width = jnp.asarray(frozen(_moments(places, values.astype(complex))[1]))

    @property
    def flavours(self) -> int:
        return self.m.shape[-1]

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape n n"]:
        return _shape(self, x)

    def rise_position(self) -> Array:
        centre, _ = _moments(self.z, self.m)
        return jnp.asarray(centre) / self.width

    def spline_knots(self) -> Float[Array, " knots"]:
        return self.z / self.width

    def other_readings(self) -> tuple[Self, ...]:
        """The wall with every other row replaced by what the rest predict."""
        z, m, readings = np.asarray(self.z), np.asarray(self.m), []
        for first in 1, 2:
            entries = [
                spline.without_alternate_rows(z, row, first) for row in m.reshape(len(z), -1).T
            ]
            values = jnp.asarray(np.transpose(entries).reshape(m.shape))
            readings.append(eqx.tree_at(lambda wall: wall.m, self, values))
        return tuple(readings)


@jax.jit
def _shape(wall: MatrixTable, x: Array) -> Array:
    unit = jax.lax.stop_gradient(abs(wall.m).max())
    unit = jnp.where(unit > 0, unit, 1)
    entries = wall.m.reshape(len(wall.z), -1) * (1 / unit)
    values = jax.vmap(spline.through, (None, 1, None), -1)(wall.z / wall.width, entries, x)
    return unit * values.reshape(x.shape + wall.m.shape[1:])


def _moments(z: Values, m: Values) -> tuple[Values, Values]:
    """The mean and the spread of z, weighted by the change of M."""
    change = spline.size(m[1:] - m[:-1]).sum(axis=(1, 2))
    share, middle = change / change.sum(), (z[1:] + z[:-1]) / 2
    mean = arrays.sum(share * middle)
    return mean, arrays.sqrt(arrays.sum(share * ((middle - mean) ** 2 + arrays.diff(z) ** 2 / 12)))


def _check_rows(z: np.ndarray, m: np.ndarray) -> None:
    if (bad := ~np.isfinite(m).all(axis=(1, 2))).any():
        raise ValueError(f"m must be finite, and is not at z = {z[bad][0]:g}.")
    if (same := np.diff(z) == 0).any():
        raise ValueError(f"z = {z[1:][same][0]:g} is given twice. Keep one row for each z.")
    whole = abs(m - m[0]).max() + np.finfo(float).eps / _LEVEL * 64 * abs(m).max()
    for end, rows in (z[0], m), (z[-1], m[::-1]):
        outer = max(np.count_nonzero(abs(z - end) <= _OUTER * (z[-1] - z[0])), 2)
        if (change := abs(rows[:outer] - rows[0]).max()) > _LEVEL * whole:
            raise ValueError(
                f"The samples do not settle: near z = {end:g} they still move by "
                f"{change / whole:.2g} of their whole change. Extend them until they are level."
            )
