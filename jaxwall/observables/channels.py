"""The S-matrix of any wall."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from .. import checks
from ..checks import NON_NEGATIVE
from ..engine import arrays
from ..engine.pieces import Sizes
from ..numerics.matrices import abs2 as square
from ..profile import Profile
from ..results import Result
from ..scattering.channels.refinement import Scatterer as Problem
from ..scattering.channels.refinement import replayed, solve
from ..walls.base import Wall
from .attempts import Observable
from .inputs import as_arrays, evaluate, not_a_number, tolerance_array, where_there_is_a_wall
from .interpolation import FEWEST, MAGNIFIED, constant, interpolated

if TYPE_CHECKING:
    import xarray

# In double and in single precision.
RTOL = 0.0, 0.0
ATOL = 1e-9, 1e-4
_BY_POINT = 3, 4, 2, 0, 1  # from the kernels' axes to those of a result
_STEP_SHARE = 1 / 3  # Of a probability's tolerance, for an amplitude: it counts twice.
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
    points, dtype = as_arrays(
        energy=(energy, NON_NEGATIVE), mass=(where_there_is_a_wall(wall, mass), NON_NEGATIVE)
    )
    points["rtol"] = tolerance_array("rtol", rtol, dtype, RTOL)
    points["atol"] = tolerance_array("atol", atol, dtype, ATOL)
    wall = with_any_ends(wall, True)
    return _spectrum(wall, points) if _is_spectrum(wall, points) else _solved(wall, points)[0]


def _solved(wall: Wall, points: dict[str, Any]) -> tuple[SMatrix, Array]:
    """With a bound on the amplitudes' errors, for `interpolated`."""
    values, (error, converged, _, bound) = evaluate(_SMatrix(wall.flavours or 1), wall, points)
    delta_r, probability, real, imaginary, masses = values
    amplitudes = lax.complex(real, imaginary)
    return SMatrix(delta_r, probability, amplitudes, masses, error, converged), bound


def _is_spectrum(wall: Wall, points: dict[str, Any]) -> bool:
    """Whether these are many known energies in double precision, and all else is one case."""
    energy, *rest = points.values()
    if checks.is_traced(energy) or energy.size < FEWEST or energy.dtype != np.float64:
        return False
    leaves = jax.tree.leaves((wall, rest))
    is_known = not checks.is_traced([lax.stop_gradient(a) for a in leaves if checks.is_traced(a)])
    return is_known and not (wall.batch_shape() or any(array.ndim for array in rest))


def _spectrum(wall: Wall, points: dict[str, Any]) -> SMatrix:
    energy, rtol, atol = (constant(points[name]) for name in ("energy", "rtol", "atol"))
    tighter = {"rtol": rtol / (1 + MAGNIFIED), "atol": atol / (1 + MAGNIFIED)}
    masses = []

    def at_nodes(nodes: np.ndarray) -> tuple[Array, Array]:
        found, bound = _solved(wall, points | tighter | {"energy": nodes})
        masses.append(found.masses[0, 0])
        return found.amplitudes, bound

    def judged(s: Any, error: np.ndarray) -> tuple[Any, Any]:
        return _judged(square(s), (2 * abs(s) + error) * error, rtol, atol)

    blocks, left = interpolated(at_nodes, lambda *given: judged(*given)[1].all(), energy.ravel())
    parts = [_solved(wall, points | {"energy": energy.ravel()[left]})[0]] if left.size else []
    for places, s, error in blocks:
        each = arrays.tile(masses[0], (len(places), 1))
        parts.append(
            SMatrix(_asymmetry(square(s)), square(s), s, each, *judged(constant(s), error))
        )
    back = np.argsort(np.concatenate([left, *(block.places for block in blocks)]))

    def joined(*rows: Any) -> Array:
        return jnp.asarray(arrays.concatenate(rows)[back.reshape(energy.shape)])

    return jax.tree.map(joined, *parts)


def _asymmetry(probability: Any) -> Any:
    reflected = _reflected(probability)
    return reflected[..., 0] - reflected[..., 1]


def _reflected(probability: Any) -> Any:
    n = probability.shape[-1] // 2
    return probability[..., :n, :n].sum(axis=(-1, -2))


def _judged(probability: Any, errors: Any, rtol: Any, atol: Any) -> tuple[Any, Any]:
    """`error` and `converged`, from the errors of the probabilities."""
    entries, of_delta_r = (-1, -2, -3), _reflected(errors).sum(axis=-1)
    allowed = atol[..., None, None, None] + rtol[..., None, None, None] * probability
    converged = (errors <= allowed).all(axis=entries)
    converged &= of_delta_r <= atol + rtol * abs(_asymmetry(probability))
    return arrays.maximum(errors.max(axis=entries), of_delta_r), converged


def with_any_ends(wall: Any, in_doubt: bool) -> Wall:
    if not isinstance(wall, Wall):
        raise checks.not_a_wall(wall)
    return wall.for_channels(in_doubt)


@dataclasses.dataclass(frozen=True)
class _SMatrix(Observable):
    flavours: int

    takes_matrices: ClassVar = True

    def goal(self, points: Any) -> Any:
        return self._goal(points)

    @property
    def sizes(self) -> Sizes:
        # Among more walls, sorting finds each tile more alike.
        tile = 32 if self.flavours < 4 else 8
        return Sizes(tile=tile, rows=(64, 256), wide=2**12 // self.flavours**2)

    def effort(self, profile: Profile, points: Any) -> Any:
        return points[0]

    def failed(self, points: Any) -> tuple[Any, Any]:
        nan, n = not_a_number(points), 2 * self.flavours
        values = nan, *[np.full((2, n, n), nan)] * 3, np.full(n, nan)
        return values, (nan, np.False_, np.int32(-1), nan)

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        problem, (rtol, atol) = Problem.of(profile), points[2:]
        epsilon, xi, valid = _in_widths(profile, problem, points, wanted)
        goal = self._goal(points)
        found, waves = solve(problem, epsilon, xi, goal, valid & (points[0] > 0))
        is_idle = (points[0] == 0) | ~waves.is_open.any(axis=(0, 1))
        values = self._values(problem, found.s, points, valid & (is_idle | (found.level >= 0)))
        errors = jnp.where(is_idle, 0, found.error + found.floor)
        errors += jnp.finfo(atol.dtype).eps * square(found.s)
        error, converged = _judged(values[1], errors.transpose(_BY_POINT), rtol, atol)
        # Below the largest mass a resonance may be of any width.
        bound = jnp.where(epsilon > xi * problem.peak(), found.bound, np.inf)
        error, bound = where_valid(valid, (error, bound), points)
        notes = error, converged, found.level, bound
        return values, notes, ~converged & (found.sampling > goal / 4)

    def part(self, profile: Profile, points: Any, notes: Any, number: Any, reverse: bool) -> Any:
        problem = Problem.of(profile)
        epsilon, xi, valid = _in_widths(profile, problem, points, ~jnp.isnan(notes[0]))
        # The steps follow the wall, and are cut in four for what only its slope has.
        level = notes[2] + 2 * ((notes[2] >= 0) & ~profile.is_slope_alike[:, None])
        s, _ = replayed(problem, epsilon, xi, self._goal(points), level, reverse)
        return self._values(problem, s, points, valid)

    def _goal(self, points: Any) -> Array:
        rtol, atol = points[2:]
        return _STEP_SHARE * (atol + rtol * _TYPICAL)

    def _values(self, problem: Problem, s: Array, points: Any, valid: Array) -> tuple:
        s = s.transpose(_BY_POINT)
        unit = jnp.where(valid, points[1], 0) * problem.unit
        masses = problem.channels.masses.T[:, None] * unit[..., None]
        values = _asymmetry(square(s)), square(s), s.real, s.imag, masses
        return where_valid(valid, values, points)


def _in_widths(profile: Profile, problem: Problem, points: Any, valid: Array) -> tuple:
    """ε and ξ, harmless where the input is bad, and where it is not."""
    for array in points:
        valid &= NON_NEGATIVE.holds(array)
    has_energy, width = valid & (points[0] > 0), profile.width[:, None]
    epsilon = jnp.where(has_energy, jnp.where(has_energy, points[0], 1) * width, 1)
    return epsilon, jnp.where(has_energy, points[1], 0) * width * problem.unit, valid


def where_valid(valid: Array, values: Any, points: Any) -> Any:
    def one(a: Array) -> Array:
        return jnp.where(valid[..., *[None] * (a.ndim - 2)], a, jnp.nan).astype(points[0].dtype)

    return jax.tree.map(one, values)
