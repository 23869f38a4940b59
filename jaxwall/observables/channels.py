"""The S-matrix of any wall, and integrals over it."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from .. import checks
from ..channels import quadrature
from ..channels.integrands import FluxByFlavour, Integrand, Plasma
from ..channels.matrices import square
from ..channels.quadrature import ROOM, Rule
from ..channels.refinement import Problem, replayed, solve
from ..checks import NON_NEGATIVE, POSITIVE, Domain
from ..engine.pieces import Sizes
from ..profile import Profile
from ..results import Result
from ..walls.base import Wall
from .attempts import Observable
from .inputs import as_arrays, evaluate, not_a_number, tolerance_array, where_there_is_a_wall

if TYPE_CHECKING:
    import xarray

# In double and in single precision.
RTOL = 0.0, 0.0
ATOL = 1e-9, 1e-4
VELOCITY = Domain("at least 0 and below 1, the speed of light", lambda u: (u >= 0) & (u < 1))
_STEP_SHARE = 1 / 4  # Of a probability's tolerance, for an amplitude: it counts twice.
_TYPICAL = 1e-3  # The steps aim at `rtol` times a probability of this size.


def entry_names(name: str, shape: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
    """The columns of a field with axes over channels, such as `probability_0_1_0`."""
    return {"_".join([name, *map(str, index)]): index for index in np.ndindex(shape)}


class ByChannel(Result):
    """A result some of whose fields have last axes over channels. Each entry becomes a column."""

    def to_xarray(self, **coordinates: ArrayLike) -> "xarray.Dataset":
        fields, entries = self.columns(), {}
        rank = np.ndim(fields["converged"])
        for name, array in fields.items():
            for label, index in entry_names(name, np.shape(array)[rank:]).items():
                entries[label] = np.asarray(array)[..., *index]
        return _Entries(entries).to_xarray(**coordinates)


class _Entries(Result):
    entries: dict[str, Any]

    def columns(self) -> dict[str, Any]:
        return self.entries


class SMatrix(ByChannel):
    """Channels 0 … N−1 lie at z → −∞ and N … 2N−1 at z → +∞, each by rising mass.

    The first sector is that of M, and the second that of M†. Closed channels have 0.
    """

    delta_r: Float[Array, "*shape"]
    """The sum over [:N, :N] in the first sector, less that in the second."""
    probability: Float[Array, "*shape sector=2 out in"]
    amplitudes: Complex[Array, "*shape sector=2 out in"]
    """Between waves e^{±ikz} of unit current."""
    masses: Float[Array, "*shape channels"]
    error: Float[Array, "*shape"]
    """Of `delta_r`, and of each probability."""
    converged: Bool[Array, "*shape"]
    """Whether each is within atol + rtol·|value|."""


def s_matrix(
    wall: Wall,
    energy: ArrayLike,
    mass: ArrayLike = 1.0,
    *,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
) -> SMatrix:
    """Scatter every flavour off a wall, from both sides. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: any wall. Arrays among its parameters broadcast with `energy` and `mass`.
        energy: √(E² − p_T²), in the inverse of the unit of `wall.width`.
        mass: multiplies the wall's mass or mass matrix.
        rtol: relative tolerance of the probabilities: by default 0.
        atol: their absolute tolerance: by default 1e-9, or 1e-4 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    arrays, dtype = as_arrays(
        energy=(energy, NON_NEGATIVE), mass=(where_there_is_a_wall(wall, mass), NON_NEGATIVE)
    )
    arrays["rtol"] = tolerance_array("rtol", rtol, dtype, RTOL)
    arrays["atol"] = tolerance_array("atol", atol, dtype, ATOL)
    wall = with_any_ends(wall, True)
    values, (error, converged, _) = evaluate(_SMatrix(wall.flavours or 1), wall, arrays)
    delta_r, probability, real, imaginary, masses = values
    return SMatrix(delta_r, probability, lax.complex(real, imaginary), masses, error, converged)


def with_any_ends(wall: Any, in_doubt: bool) -> Wall:
    if not isinstance(wall, Wall):
        raise checks.not_a_wall(wall)
    return wall.for_channels(in_doubt)


@dataclasses.dataclass(frozen=True)
class _SMatrix(Observable):
    flavours: int

    takes_matrices: ClassVar = True

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=32 if self.flavours < 4 else 8, wide=2**12 // self.flavours**2)

    def effort(self, profile: Profile, points: Any) -> np.ndarray:
        return np.asarray(points[0])

    def failed(self, points: Any) -> tuple[Any, Any]:
        nan, n = not_a_number(points), 2 * self.flavours
        values = nan, *[np.full((2, n, n), nan)] * 3, np.full(n, nan)
        return values, (nan, np.False_, np.int32(-1))

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        problem, (rtol, atol) = Problem.of(profile), points[2:]
        epsilon, xi, valid = _in_widths(profile, problem, points, wanted)
        goal = self._goal(points)
        found, waves = solve(problem, epsilon, xi, goal, valid & (points[0] > 0))
        is_idle = (points[0] == 0) | ~waves.is_open.any(axis=(0, 1))
        values = self._values(problem, found.s, points, valid & (is_idle | (found.level >= 0)))
        errors, n = jnp.where(is_idle, 0, found.error + found.floor), self.flavours
        errors += jnp.finfo(atol.dtype).eps * square(found.s)
        of_delta_r = errors[:n, :n].sum(axis=(0, 1, 2))
        converged = (errors <= atol + rtol * square(found.s)).all(axis=(0, 1, 2))
        converged &= of_delta_r <= atol + rtol * abs(values[0])
        error = jnp.where(valid, jnp.maximum(errors.max(axis=(0, 1, 2)), of_delta_r), jnp.nan)
        notes = error.astype(atol.dtype), converged, found.level
        return values, notes, ~converged & (found.sampling > goal / 4)

    def part(self, profile: Profile, points: Any, notes: Any, number: Any, reverse: bool) -> Any:
        problem = Problem.of(profile)
        epsilon, xi, valid = _in_widths(profile, problem, points, ~jnp.isnan(notes[0]))
        s, _ = replayed(problem, epsilon, xi, self._goal(points), notes[2], reverse)
        return self._values(problem, s, points, valid)

    def _goal(self, points: Any) -> Array:
        rtol, atol = points[2:]
        return _STEP_SHARE / self.flavours * (atol + rtol * _TYPICAL)

    def _values(self, problem: Problem, s: Array, points: Any, valid: Array) -> tuple:
        s, n = s.transpose(3, 4, 2, 0, 1), self.flavours
        reflected = square(s)[..., :n, :n].sum(axis=(-1, -2))
        unit = jnp.where(valid, points[1], 0) * problem.unit
        masses = problem.channels.masses.T[:, None] * unit[..., None]
        values = reflected[..., 0] - reflected[..., 1], square(s), s.real, s.imag, masses
        return _where_valid(valid, values, points)


def _in_widths(profile: Profile, problem: Problem, points: Any, valid: Array) -> tuple:
    """ε and ξ, harmless where the input is bad, and where it is not."""
    for array in points:
        valid &= NON_NEGATIVE.holds(array)
    has_energy, width = valid & (points[0] > 0), profile.width[:, None]
    epsilon = jnp.where(has_energy, jnp.where(has_energy, points[0], 1) * width, 1)
    return epsilon, jnp.where(has_energy, points[1], 0) * width * problem.unit, valid


def _where_valid(valid: Array, values: Any, points: Any) -> Any:
    def one(a: Array) -> Array:
        return jnp.where(valid[..., *[None] * (a.ndim - 2)], a, jnp.nan).astype(points[0].dtype)

    return jax.tree.map(one, values)


@dataclasses.dataclass(frozen=True)
class Thermal(Observable):
    """Its points are mass, temperature, velocity and rtol. Its values: one, and the rest."""

    flavours: int
    integrand: Integrand

    takes_matrices: ClassVar = True

    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=1, wide=max(2**8 // self.flavours**2, 1))

    def failed(self, points: Any) -> tuple[Any, Any]:
        nan, count = not_a_number(points), self.integrand.components(self.flavours)
        edges = np.zeros(ROOM, jnp.result_type(float))
        rule = Rule(np.int32(0), edges, edges, edges, np.full(ROOM, -1, np.int32))
        return (nan, np.full(count - 1, nan)), (nan, np.False_, rule)

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        problem = Problem.of(profile)
        plasma, valid = _plasma(profile, problem, points, wanted)
        is_needed, rtol = valid & (points[0] > 0), points[3].astype(plasma.xi.dtype)
        found = quadrature.integrate(self.integrand, problem, plasma, rtol, is_needed)
        value, error, converged = found.value, found.error.max(axis=0), valid & found.converged
        if isinstance(self.integrand, FluxByFlavour):
            # A real wall has no flux, which no relative tolerance could confirm.
            twist = abs(problem.panels.series.imag).max(axis=(0, 1, 2, 3))[:, None]
            is_real = twist <= 8 * jnp.finfo(twist.dtype).eps
            value, converged = jnp.where(is_real, 0, value), converged | (valid & is_real)
        error += jnp.finfo(points[0].dtype).eps * abs(value[0])
        error = _where_valid(valid, error * self._unit(points, valid), points)
        values = self._values(value, points, valid)
        return values, (error, converged, found.rule), ~converged & found.is_coarse

    def parts(self, notes: Any) -> Any:
        return notes[2].count.max()

    def part(self, profile: Profile, points: Any, notes: Any, number: Any, reverse: bool) -> Any:
        problem = Problem.of(profile)
        plasma, valid = _plasma(profile, problem, points, ~jnp.isnan(notes[0]))
        found = quadrature.part(self.integrand, problem, plasma, notes[2], number, reverse)
        return self._values(found, points, valid)

    def _unit(self, points: Any, valid: Array) -> Array:
        return jnp.where(valid, points[1], 1) ** self.integrand.dimension

    def _values(self, found: Array, points: Any, valid: Array) -> tuple[Array, Array]:
        found *= self._unit(points, valid)
        rest = jnp.moveaxis(found[1:], 0, -1)
        return _where_valid(valid, (found[0], rest), points)


def _plasma(profile: Profile, problem: Problem, given: tuple, valid: Array) -> tuple[Plasma, Array]:
    for domain, array in zip((NON_NEGATIVE, POSITIVE, VELOCITY, NON_NEGATIVE), given, strict=True):
        valid &= domain.holds(array)
    width, is_needed = profile.width[:, None], valid & (given[0] > 0)
    mass, temperature, velocity = (
        jnp.where(is_needed, a, b).astype(width.dtype)
        for a, b in zip(given, (1, 1, 0), strict=False)
    )
    return Plasma(mass * width * problem.unit, temperature * width, velocity), valid
