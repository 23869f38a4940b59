"""A wall given as samples."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, PyTree

from .. import checks
from ..engine import arrays
from ..engine.recent import remembered
from ..printing import brief, is_concrete
from ..profile import size_for
from .base import Wall
from .piecewise import Pieces, Piecewise, Sampled
from .tables import plateau, spline, tails
from .tables.higgs import higgs_rows
from .tables.interpolant import Interpolant, normalised
from .tables.samples import tidy, tidy_traced
from .tables.spline import Values, without_alternate_rows

# How much longer than estimated a tail that the table does not show may well be.
_LONGER = 1.6


class Tabulated(Piecewise):
    """The wall through complex samples m(z), continued exponentially beyond them.

    The samples may be in any order and any unit. If the broken phase lies at small z, the wall
    is their mirror image, z → −z. A row at z = ±∞ gives the vacuum; without one it is
    extrapolated. `table_error` says how much the samples leave uncertain.

    Further axes before the rows make a batch of walls.

    `higgs` is the Higgs field at the same z, in the inverse of the unit of z. Only `transport`
    uses it; without it the field is taken to follow |m|.

    Attributes:
        z: the positions, ascending. A table of more than 2500 rows is reduced.
        m: the samples there, in the unit in which they came.
        width: that of the kink as steep as this wall. It is a unit only, and changes nothing.
        higgs: the Higgs field at `z`, or None.
    """

    z: Float[Array, " rows"]
    m: Complex[Array, " rows"]
    width: Array
    # Leaves, not static fields, so that `other_readings` share one compilation.
    _vacuum: Complex[Array, ""]
    _reach: Float[Array, "2"]
    higgs: Float[Array, " rows"] | None
    _higgs_vacuum: Float[Array, ""] | None

    ranks: ClassVar = {"z": 1, "m": 1, "_vacuum": 0, "_reach": 1, "higgs": 1, "_higgs_vacuum": 0}

    def __init__(
        self,
        z: ArrayLike | Sequence[float],
        m: ArrayLike | Sequence[complex],
        *,
        higgs: ArrayLike | Sequence[float] | None = None,
    ) -> None:
        positions = checks.real("z", z, checks.Domain("a number", lambda z: z == z))
        values = jnp.asarray(m) if checks.is_traced(m) else np.asarray(m)
        if not jnp.issubdtype(values.dtype, jnp.number):
            raise ValueError(f"m must be an array of complex numbers, got {m!r}.")
        if not positions.ndim or values.shape[-1:] != positions.shape[-1:]:
            raise ValueError(
                f"z and m must be of one length, got shapes {positions.shape} and {values.shape}."
            )
        if max(positions.ndim, values.ndim) > 1:
            for name, value in vars(_stack_of_tables(positions, values, higgs)).items():
                setattr(self, name, value)
            return
        real, complex_ = checks.real_type(), jnp.result_type(complex)
        positions, values = positions.astype(real), values.astype(complex_)
        if checks.is_traced(positions, values):
            rows = tidy_traced(positions, values)
            width = jax.lax.stop_gradient(tails.thickness(rows.z, rows.m))
        else:
            with _at_once():
                rows = tidy(np.asarray(positions), np.asarray(values))
                _check_level(rows.z, rows.m, rows.vacuum)
                width = tails.thickness(rows.z, rows.m)
        self.z = checks.as_jax(rows.z, real)
        self.m = checks.as_jax(rows.m, complex_)
        self.width = checks.as_jax(width, real)
        self._vacuum = checks.as_jax(rows.vacuum, complex_)
        self._reach = checks.as_jax(np.ones(2), real)
        self.higgs = self._higgs_vacuum = None
        if higgs is not None:
            found = higgs_rows(positions, higgs, rows)
            self.higgs, self._higgs_vacuum = (checks.as_jax(array, real) for array in found)

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        if checks.is_traced(self, x):
            return _shape(self, x)
        # NumPy takes a millisecond, where JAX would first compile for seconds.
        wall, x = jax.device_get((self, x))
        with _at_once():
            m = interpolant(wall)(x)
        return checks.as_jax(m)

    def prepared(self) -> Wall:
        if checks.is_traced(self) or self.batch_shape():
            return self
        return remembered(_as_samples, jax.tree.map(np.asarray, self))

    def pieces(self) -> Pieces:
        edges = (mass := interpolant(self)).edges()
        m = mass.at_nodes(edges)
        field = None if self.higgs is None else interpolant(self._of_higgs())
        h = spline.size(m) if field is None else arrays.real(field.at_nodes(edges))
        return Pieces(edges, m, h, np.zeros(3, edges.dtype))

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return Wall.higgs_shape(self, x) if self.higgs is None else self._of_higgs().shape(x).real

    def own_higgs_vev(self) -> Array | None:
        if self.higgs is None:
            return None
        if shape := self.batch_shape():
            leaves, one = self.unstacked(shape)
            return jax.vmap(lambda row: jnp.asarray(one(row).own_higgs_vev()))(leaves).reshape(
                shape
            )
        field = self._of_higgs()
        z, h, vacuum = map(arrays.asarray, (field.z, field.m, field._vacuum))
        _, _, normal, _ = normalised(z, h, vacuum)
        return checks.as_jax(h[-1].real / normal[-1].real)

    def _of_higgs(self) -> Self:
        """The wall whose mass is this one's Higgs field."""
        new = [arrays.asarray(value, self.m.dtype) for value in (self.higgs, self._higgs_vacuum)]
        return eqx.tree_at(lambda wall: [wall.m, wall._vacuum], self, new)

    def rise_position(self) -> Array:
        height = spline.size(self.m)
        return self.z[(height >= height[-1] / 2).argmax()] / self.width

    def spline_knots(self) -> Float[Array, " knots"]:
        return self.z / self.width

    def diagnose(self) -> None:
        z, m = np.asarray(self.z), np.asarray(self.m)
        if not (np.diff(z) > 0).all() or abs(m[0]) > abs(m[-1]):
            raise ValueError(
                "The table's z must ascend towards the broken phase. After changing its samples, "
                "build it again with Tabulated(z, m)."
            )
        rows = tidy(z, m)
        _check_level(rows.z, rows.m, complex(self._vacuum))

    def other_readings(self) -> tuple[Self, ...]:
        """The wall without every other row, with longer tails, and with another vacuum."""
        z, m, given = np.asarray(self.z), np.asarray(self.m), np.asarray(self._vacuum)
        _, u, normal, vacuum = normalised(z, m, given)
        height = abs(m[-1] / normal[-1])
        # The coarse readings keep the vacuum, whose error is counted once, in the last.
        coarse = [
            (height * without_alternate_rows(u, normal, first), height * vacuum, (1, 1))
            for first in (1, 2)
        ]
        longer = [(m, given, reach) for reach in ((_LONGER, 1), (1, _LONGER))]
        moved = (
            []
            if given
            else [(m, height * _other_vacuum(*map(np.asarray, (u, normal, vacuum))), (1, 1))]
        )

        def leaves(wall: Self) -> tuple[Array, ...]:
            return wall.m, wall._vacuum, wall._reach

        def variant(*new: PyTree) -> Self:
            pairs = zip(new, leaves(self), strict=True)
            return eqx.tree_at(leaves, self, [checks.as_jax(a, b.dtype) for a, b in pairs])

        readings = [variant(*new) for new in coarse + longer + moved]
        if self.higgs is not None:
            for first in (1, 2):
                field = checks.as_jax(
                    without_alternate_rows(u, np.asarray(self.higgs), first), self.higgs.dtype
                )
                readings[first - 1] = eqx.tree_at(lambda w: w.higgs, readings[first - 1], field)
        return tuple(readings)

    def __repr__(self) -> str:
        if not all(map(is_concrete, (self.z, self.m, self.width))):
            return super().__repr__()
        z, m = np.asarray(self.z), np.abs(np.asarray(self.m)[..., -1])
        return (
            f"Tabulated({z.shape[-1]} rows, z from {brief(z[..., 0], 4)} to "
            f"{brief(z[..., -1], 4)}, |m| up to {brief(m, 6)}, width={brief(self.width, 6)})"
        )

    def named_parameters(self) -> dict[str, Array]:
        return {"z": self.z, "m": self.m, "width": self.width}


def _as_samples(wall: Tabulated) -> Sampled:
    with _at_once():
        pieces, vev = wall.pieces(), jax.device_get(wall.own_higgs_vev())
    given = pieces.padded(size_for(len(pieces.m)))
    return Sampled(given=given, higgs_vev=vev, rise=wall.rise_position(), width=wall.width)


def _stack_of_tables(z: Values, m: Values, higgs: object) -> Tabulated:
    given = {"z": z, "m": m} | ({} if higgs is None else {"higgs": checks.real("higgs", higgs)})
    shape = checks.broadcast_shape(**given)
    rows = {name: arrays.broadcast_to(a, shape).reshape(-1, shape[-1]) for name, a in given.items()}
    if checks.is_traced(rows):
        stack = jax.vmap(lambda row: Tabulated(**row))(rows)
    else:
        tables = []
        for n, index in enumerate(np.ndindex(shape[:-1])):
            with checks.within(f"In the table at index {list(index)}"):
                tables.append(Tabulated(**{name: array[n] for name, array in rows.items()}))
        if len({table.z.shape for table in tables}) != 1:
            raise ValueError(
                "A batch needs tables that keep equally many rows, once repeated ones are merged "
                "and long ones reduced. Solve these one by one, or scan over their files."
            )
        stack = jax.tree.map(lambda *leaves: np.stack(leaves), *tables)
    return jax.tree.map(lambda a: checks.as_jax(a.reshape(shape[:-1] + a.shape[1:])), stack)


@contextlib.contextmanager
def _at_once() -> Iterator[None]:
    """For concrete samples, which stay so even if a user's wall reads them while it is traced."""
    with np.errstate(all="ignore"), jax.ensure_compile_time_eval():
        yield


def interpolant(wall: Tabulated) -> Interpolant:
    return Interpolant.through(wall.z, wall.m, wall._vacuum, wall._reach, wall.width)


@jax.jit
def _shape(wall: Tabulated, x: Array) -> Array:
    """Compiled as a whole: run operation by operation, the spline would compile each apart."""
    return jnp.asarray(interpolant(wall)(x))


def _check_level(z: np.ndarray, m: np.ndarray, vacuum: complex) -> None:
    if not vacuum and not (missing := plateau.shortfall(z, m)).level:
        cure = "To continue it to the vacuum, add a row at z = ±inf that holds the vacuum's m."
        raise plateau.no_plateau(missing, abs(m[-1]), cure)


def _other_vacuum(u: np.ndarray, m: np.ndarray, vacuum: np.ndarray) -> np.ndarray:
    """A vacuum as far from the extrapolated one as the truth may be."""
    missing = plateau.shortfall(u, m)
    if missing.centre:
        return vacuum * (1 + 2 * missing.fraction)
    wider = tails.extrapolated_vacuum(u, m, 2 * tails.BASELINE)
    scatter = abs(m[-1] - m[-2]) * (u[-1] - u[-2] < 0.1)
    error = 2 * abs(wider - vacuum) + 0.05 * abs(vacuum - m[-1]) + scatter
    return vacuum * (1 + error * (1 + 1j))
