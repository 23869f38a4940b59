"""`scatter` and `flux` to any number of digits: from their arguments to mpmath's numbers."""

import operator
import threading
from collections.abc import Callable
from typing import Any

import equinox as eqx
import flint
import jax
import mpmath
import numpy as np
from jaxtyping import ArrayLike

from .. import checks
from ..models.dynamical import Dynamical
from ..models.potential import PotentialWall
from ..multiprecision import quadrature, reflection
from ..multiprecision.formula import Formula, program_of
from ..multiprecision.operations import arb
from ..multiprecision.reflection import ExactWall, Wave
from ..multiprecision.search import MOST_BITS, Found, Run, search
from ..printing import aligned, brief
from ..progress import Progress, progress
from ..results import Result
from ..walls.base import Wall, check_wall
from ..walls.piecewise import Piecewise
from ..walls.sampling.calls import Needs
from ..walls.sampling.plan import SPARE
from ..walls.sampling.sources import profile_of
from ..walls.tabulated import Tabulated, interpolant
from .chiral_flux import Flux
from .inputs import broadcast_with, surveyed, warn_of_faults
from .scattering import COEFFICIENTS, Scattering

MOST_DIGITS = 100
"""The time grows about as their cube."""

_AT_ONCE = 64  # points. The panels of their walls are in memory together.
_ALONE = threading.RLock()  # FLINT has one working precision for the whole process.


class _Precise(Result):
    """Its numbers are mpmath's: one `mpf` for one point, and else arrays of objects."""

    digits: eqx.AbstractVar[int]

    def columns(self) -> dict[str, ArrayLike]:
        return {name: value for name, value in vars(self).items() if name != "digits"}

    def __repr__(self) -> str:
        fields = self.columns()
        rows = [("", n, brief(a, 2 if n == "error" else self.digits)) for n, a in fields.items()]
        shape = f" of shape {shape}" if (shape := np.shape(fields["error"])) else ""
        return "\n".join([f"{type(self).__name__}{shape}, to {self.digits} digits", *aligned(rows)])


class PreciseScattering(_Precise, Scattering):
    digits: int = eqx.field(static=True)


class PreciseFlux(_Precise, Flux):
    digits: int = eqx.field(static=True)

    @property
    def by_flavour(self) -> Any:
        return np.asarray(self.value)[..., None]


def scatter_to(digits: int, wall: Wall, energy: object, mass: object) -> Scattering:
    def run(points: list[tuple], tick: Progress) -> list[Run]:
        waves = [Wave(own, e * own.width, m * own.width, how.bits) for own, e, m, how in points]
        return reflection.scatter(waves, tick)

    principal = COEFFICIENTS.index("delta_r")
    found = _solved(run, digits, wall, len(COEFFICIENTS), principal, energy=energy, mass=mass)
    return PreciseScattering(*found)


def flux_to(digits: int, wall: Wall, mass: object, temperature: object, velocity: object) -> Flux:
    def run(points: list[tuple], tick: Progress) -> list[Run]:
        return [
            quadrature.flux(own, m * own.width, t * own.width, u, effort, digits, tick)
            for own, m, t, u, effort in points
        ]

    inputs = {"mass": mass, "temperature": temperature, "velocity": velocity}
    return PreciseFlux(*_solved(run, digits, wall, 1, 0, **inputs))


def _solved(
    run: Callable, digits: int, wall: Wall, count: int, principal: int, **inputs: Any
) -> Any:
    """The `count` values, the error of the `principal` one, the flags, and the digits."""
    _check(digits, wall, inputs)
    digits, batch = operator.index(digits), wall.batch_shape()
    numbers = np.arange(np.prod(batch, dtype=int)).reshape(batch)
    numbers, *given = np.broadcast_arrays(numbers, *map(np.asarray, inputs.values()))
    fields = np.full((count + 1, numbers.size), mpmath.nan, object)
    converged, is_faulty = np.zeros((2, numbers.size), bool)
    leaves, one = wall.unstacked(batch)
    order, walls = np.argsort(numbers, axis=None, kind="stable"), {}
    with _ALONE, flint.ctx.workprec(MOST_BITS), progress("digits", order.size, "points") as tick:
        for start in range(0, order.size, _AT_ONCE):
            places = order[start : start + _AT_ONCE]
            walls = {n: walls[n] for n in numbers.flat[places] if n in walls}
            for n in set(numbers.flat[places]) - walls.keys():
                own = one([a if a is None else a[n] for a in leaves])
                walls[n] = _exact(own, tick, bool(batch))
            is_faulty[places] = [walls[n] is None for n in numbers.flat[places]]
            places = places[~is_faulty[places]]
            columns = (map(arb, a.flat[places].tolist()) for a in given)
            points = list(zip(map(walls.get, numbers.flat[places]), *columns, strict=True))
            for n, found in zip(places, search(run, points, digits, tick), strict=True):
                fields[:, n], converged[n] = _in_mpmath(found, principal), found.converged
    if is_faulty.any():
        warn_of_faults(is_faulty.reshape(numbers.shape))
    return *(a.reshape(numbers.shape)[()] for a in (*fields, converged)), digits


def _check(digits: int, wall: Wall, inputs: dict[str, Any]) -> None:
    is_whole = isinstance(digits, int | np.integer) and not isinstance(digits, bool)
    if checks.is_traced(wall, inputs, digits):
        raise ValueError("digits needs concrete arguments: call it outside jit, vmap and grad.")
    if not is_whole or not 1 <= digits <= MOST_DIGITS:
        raise ValueError(f"digits must be a whole number from 1 to {MOST_DIGITS}, got {digits!r}.")
    check_wall(wall)
    if isinstance(wall, PotentialWall | Dynamical | Piecewise) and not isinstance(wall, Tabulated):
        raise ValueError(
            "digits needs a wall that is a formula or a table, and this one was solved or saved "
            "in double precision. Leave out digits."
        )
    if wall.flavours:
        raise ValueError("digits is for one flavour, not for a mass matrix. Leave out digits.")
    broadcast_with(wall, inputs)


def _exact(wall: Wall, tick: Progress, is_in_a_batch: bool) -> ExactWall | None:
    """The sampling in doubles finds the wall, its faults and its narrow features."""
    shape = wall.shape
    if isinstance(wall, Tabulated):
        with np.errstate(all="ignore"):
            shape = jax.tree.map(jax.numpy.asarray, interpolant(jax.device_get(wall)))
    program = program_of(shape)
    Formula(program)  # An operation that we lack is refused before anything compiles.
    profile = profile_of(wall, Needs(SPARE))
    if not profile.is_sound:
        if is_in_a_batch:
            return None
        surveyed(wall)
        raise ValueError("The wall is too rough for digits: doubles do not resolve it.")
    edges = np.unique(profile.edges).tolist()
    return ExactWall(program, edges, float(wall.width), tick)


def _in_mpmath(found: Found, principal: int) -> list:
    """The values and one error. They keep their bits whatever mpmath's own precision is."""
    with mpmath.workprec(2 * MOST_BITS):
        numbers = (a.mid() for a in (*found.values, found.errors[principal]))
        return [mpmath.mpf(tuple(map(int, a.man_exp()))) for a in numbers]
