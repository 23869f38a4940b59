"""A mass matrix, or a mass that vanishes on neither side, given as samples."""

from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from .. import checks
from .base import Wall
from .tables import spline

MOST_FLAVOURS = 6
_ROWS = 4, 3900  # A cubic needs the first. More do not fit the largest profile.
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
        xp: Any = jnp if checks.is_traced(z, m) else np
        places, values = xp.asarray(checks.real("z", z)), xp.asarray(m)
        if not jnp.issubdtype(values.dtype, jnp.number):
            raise ValueError(f"m must be an array of complex numbers, got {m!r:.60}.")
        if places.ndim != 1 or values.shape[:1] != places.shape:
            raise ValueError(
                "z must have shape (rows,), and m (rows,) or (rows, N, N), "
                f"got {places.shape} and {values.shape}."
            )
        if not _ROWS[0] <= len(places) <= _ROWS[1]:
            raise ValueError(f"There must be {_ROWS[0]} to {_ROWS[1]} rows, got {len(places)}.")
        count, order = flavours_of(values.shape[1:], "m"), xp.argsort(places)
        places, values = places[order].astype(float), values[order].reshape(-1, count, count)
        if xp is np:
            _check_rows(places, values)
        self.z, self.m = jnp.asarray(places, float), jnp.asarray(values, complex)
        self.width = jnp.asarray(spline.constant(_moments(places, values.astype(complex))[1]))

    @property
    def flavours(self) -> int:
        return self.m.shape[-1]

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape n n"]:
        return _shape(self, x)

    def rise_position(self) -> Array:
        return _moments(self.z, self.m)[0] / self.width

    def spline_knots(self) -> Float[Array, " knots"]:
        return self.z / self.width

    def other_readings(self) -> tuple[Self, ...]:
        """The wall with every other row replaced by what the rest predict."""
        z, m, readings = np.asarray(self.z), np.asarray(self.m), []
        for first in 1, 2:
            kept = np.ones(len(z), bool)
            kept[first:-1:2] = False
            entries = [_through(z[kept], row[kept], z) for row in m.reshape(len(z), -1).T]
            values = jnp.asarray(np.transpose(entries).reshape(m.shape))
            readings.append(eqx.tree_at(lambda wall: wall.m, self, values))
        return tuple(readings)


def _through(z: Any, m: Any, at: Any) -> Any:
    return spline.evaluate(z, spline.pieces(z, m, spline.limited(z, m, spline.slopes(z, m))), at)


@jax.jit
def _shape(wall: MatrixTable, x: Array) -> Array:
    unit = jax.lax.stop_gradient(abs(wall.m).max())
    unit = jnp.where(unit > 0, unit, 1)
    entries = wall.m.reshape(len(wall.z), -1) * (1 / unit)
    values = jax.vmap(_through, (None, 1, None), -1)(wall.z / wall.width, entries, x)
    return unit * values.reshape(x.shape + wall.m.shape[1:])


def _moments(z: Any, m: Any) -> tuple[Any, Any]:
    """The mean and the spread of z, weighted by the change of M."""
    xp = spline.namespace(z, m)
    change = spline.size(m[1:] - m[:-1]).sum(axis=(1, 2))
    share, middle = change / change.sum(), (z[1:] + z[:-1]) / 2
    mean = xp.sum(share * middle)
    return mean, xp.sqrt(xp.sum(share * ((middle - mean) ** 2 + xp.diff(z) ** 2 / 12)))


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
