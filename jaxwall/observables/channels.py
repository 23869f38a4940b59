"""The S-matrix of any wall."""

import dataclasses
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, PyTree

from .. import checks
from ..engine import arrays
from ..engine.meshes import is_on_a_mesh
from ..engine.pieces import Sizes
from ..numerics.matrices import abs2
from ..profile import Profile
from ..results import ByChannel
from ..scattering.channels.refinement import Scatterer, replayed, solve
from ..walls.base import Wall
from .inputs import evaluate, nan_like
from .interpolation import FEWEST, Entries, Smoothness, constant, interpolated
from .observable import SKIPPED, Attempt, Observable, Points, Solved, or_failed
from .verbs import Energy, Mass, Tolerance, domains_of, verb

_BY_POINT = 3, 4, 2, 0, 1  # from the kernels' axes to those of a result
_STEP_SHARE = 1 / 3  # Of a probability's tolerance, for an amplitude: it counts twice.
_TYPICAL = 1e-3  # The steps aim at `rtol` times a probability of this size.
_SAMPLING_SHARE = 1 / 4  # A finer profile is worth a try once this one takes so much of the goal.


class SMatrix(ByChannel):
    """Channels 0 … N−1 lie at z → −∞ and N … 2N−1 at z → +∞, each by rising mass.

    The first sector is that of M, and the second that of M†. Closed channels have 0.

    Attributes:
        delta_r: the sum of the probabilities [:N, :N] in the first sector, less that in the second.
        probability: by sector, outgoing and incoming channel.
        amplitudes: likewise, between waves e^{±ikz} of unit current.
        masses: of the channels, in the unit of the energy.
        error: of `delta_r`, and of each probability.
        converged: whether each is within atol + rtol·|value|.
    """

    delta_r: Float[Array, "*shape"]
    probability: Float[Array, "*shape sector=2 out in"]
    amplitudes: Complex[Array, "*shape sector=2 out in"]
    masses: Float[Array, "*shape channels"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]


@verb(
    principal="delta_r",
    label=r"$\Delta R$",
    cost=lambda: 64,
    cost_of_flavours=64,
    lists=("energy",),
    by_channel=lambda n: {"probability": (2, 2 * n, 2 * n), "masses": (2 * n,)},
)
def s_matrix(
    wall: Wall,
    energy: Energy,
    mass: Mass = 1.0,
    *,
    rtol: Annotated[ArrayLike | None, Tolerance(0.0, 0.0)] = None,
    atol: Annotated[ArrayLike | None, Tolerance(1e-9, 1e-4)] = None,
) -> SMatrix:
    """Scatter every flavour off a wall, from both sides. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: any wall. Arrays among its parameters broadcast with `energy` and `mass`.
        energy: E* = √(E² − p_T²), in the inverse of the wall's unit of length.
        mass: multiplies the wall's mass or mass matrix.
        rtol: relative tolerance of the probabilities: by default 0.
        atol: their absolute tolerance: by default 1e-9, or 1e-4 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    points: dict = {"energy": energy, "mass": mass, "rtol": rtol, "atol": atol}
    wall = with_any_ends(wall, True)
    observable, (energies, *rest) = _SMatrix(wall.flavours or 1), points.values()
    is_one_case = not (wall.batch_shape() or any(array.ndim for array in rest))
    is_spectrum = is_one_case and energies.size >= FEWEST and energies.dtype == np.float64
    if is_spectrum and not is_on_a_mesh(wall, points):  # Sorting would gather the shards.
        return _spectrum(observable, wall, points)
    (delta_r, probability, real, imaginary, masses), info = evaluate(observable, wall, **points)
    amplitudes = lax.complex(real, imaginary)
    return SMatrix(delta_r, probability, amplitudes, masses, info.error, info.converged)


def _spectrum(observable: "_SMatrix", wall: Wall, points: dict) -> SMatrix:
    rtol, atol = (constant(points[name]) for name in ("rtol", "atol"))

    def entries(values: tuple, info: _Info) -> Entries:
        parts = arrays.stack(values[2:4], axis=-4)
        return Entries(parts, values[4], arrays.asarray(info.error), arrays.asarray(info.converged))

    def solve(energy: Array, share: Array) -> tuple[Entries, Smoothness]:
        own = {"energy": energy, "rtol": share * rtol, "atol": share * atol}
        values, info = evaluate(observable, wall, **points | own)
        return entries(values, info), info.smoothness

    def squared(parts: Array) -> Array:
        return parts[..., 0, :, :, :] ** 2 + parts[..., 1, :, :, :] ** 2

    def judged(parts: Array, error: Array) -> tuple[Array, Array]:
        probability = squared(parts)
        return _judged(probability, (2 * arrays.sqrt(probability) + error) * error, rtol, atol)

    blank = entries(*observable.failed(points))
    parts, *rest = interpolated(solve, judged, blank, points["energy"], wall)
    probability, amplitudes = squared(parts), parts[..., 0, :, :, :] + 1j * parts[..., 1, :, :, :]
    return SMatrix(*map(checks.as_jax, (_asymmetry(probability), probability, amplitudes, *rest)))


def _asymmetry(probability: Array) -> Array:
    reflected = _reflected(probability)
    return reflected[..., 0] - reflected[..., 1]


def _reflected(probability: Array) -> Array:
    n = probability.shape[-1] // 2
    return probability[..., :n, :n].sum(axis=(-1, -2))


def _judged(probability: Array, errors: Array, rtol: PyTree, atol: PyTree) -> tuple[Array, Array]:
    """`error` and `converged`, from the errors of the probabilities."""
    entries, of_delta_r = (-1, -2, -3), _reflected(errors).sum(axis=-1)
    allowed = atol[..., None, None, None] + rtol[..., None, None, None] * probability
    converged = (errors <= allowed).all(axis=entries)
    converged &= of_delta_r <= atol + rtol * abs(_asymmetry(probability))
    return arrays.maximum(errors.max(axis=entries), of_delta_r), converged


def with_any_ends(wall: object, if_traced: bool) -> Wall:
    if not isinstance(wall, Wall):
        raise checks.not_a_wall(wall)
    return wall.for_channels(if_traced)


class _Info(NamedTuple):
    error: ArrayLike
    converged: ArrayLike
    level: ArrayLike
    smoothness: Smoothness


@dataclasses.dataclass(frozen=True)
class _SMatrix(Observable):
    flavours: int

    domains: ClassVar = domains_of(s_matrix)
    takes_matrices: ClassVar = True

    def goal(self, points: Points) -> Array:
        return _STEP_SHARE * (points["atol"] + points["rtol"] * _TYPICAL)

    @property
    def sizes(self) -> Sizes:
        tile = {1: 32, 2: 16}.get(self.flavours, 8)  # so that a step stays in the nearest cache
        # Among more walls, sorting finds each tile more alike.
        return Sizes(tile=tile, rows=(64, 256), wide=2**12 // self.flavours**2)

    def effort(self, profile: Profile, points: Points) -> Array:
        return points["energy"]

    def failed(self, points: Points) -> tuple[tuple, _Info]:
        nan, n = nan_like(points["energy"]), 2 * self.flavours
        values = nan, *[np.full((2, n, n), nan)] * 3, np.full(n, nan)
        return values, _Info(nan, np.False_, np.int32(-1), Smoothness(nan, nan))

    def solve(self, walls: Wall, points: Points, wanted: Array) -> tuple[PyTree, Attempt]:
        is_skipped = arrays.isnan(points["energy"])  # as are most in a round of `interpolated`
        values, (info, turn) = super().solve(walls, points, wanted & ~is_skipped)
        return values, Attempt(info, arrays.where(is_skipped, SKIPPED, turn))

    def kernel(self, profile: Profile, points: Points, wanted: Array) -> Solved:
        scatterer, goal, is_needed = Scatterer.of(profile), self.goal(points), points["energy"] > 0
        epsilon, xi = _in_widths(profile, scatterer, points, wanted)
        found, waves = solve(scatterer, epsilon, xi, goal, wanted & is_needed, in_a_sum=False)
        is_idle = ~is_needed | ~waves.is_open.any(axis=(0, 1))
        is_solved, nothing = is_idle | (found.level >= 0), self.failed(points)[0]
        values = or_failed(is_solved, _values(scatterer, found.s, points), nothing)
        errors = jnp.where(is_idle, 0, found.error + found.floor)
        errors += jnp.finfo(goal.dtype).eps * abs2(found.s)
        tolerances = points["rtol"], points["atol"]
        error, converged = _judged(values[1], errors.transpose(_BY_POINT), *tolerances)
        # Below the largest mass a resonance may be of any width.
        k = jnp.sqrt(jnp.maximum(epsilon**2 - (xi * scatterer.peak()) ** 2, 0))
        reach = abs(profile.edges).max(axis=1) * ~profile.is_plain
        smoothness = Smoothness(jnp.where(k > 0, found.bound, np.inf), 2 * k * reach[:, None])
        is_coarse = ~converged & (found.sampling > _SAMPLING_SHARE * goal)
        return Solved(values, _Info(error, converged, found.level, smoothness), is_coarse)

    def part(
        self, profile: Profile, points: Points, info: PyTree, number: Array, reverse: bool
    ) -> tuple[Array, ...]:
        scatterer = Scatterer.of(profile)
        epsilon, xi = _in_widths(profile, scatterer, points, ~jnp.isnan(info.error))
        # The steps follow the wall, and are cut in four for what only its slope has.
        level = info.level + 2 * ((info.level >= 0) & ~profile.is_slope_alike[:, None])
        s, _ = replayed(scatterer, epsilon, xi, self.goal(points), level, reverse)
        return _values(scatterer, s, points)


def _values(scatterer: Scatterer, s: Array, points: Points) -> tuple[Array, ...]:
    s = s.transpose(_BY_POINT)
    masses = scatterer.channels.masses.T[:, None] * (points["mass"] * scatterer.unit)[..., None]
    return _asymmetry(abs2(s)), abs2(s), s.real, s.imag, masses


def _in_widths(profile: Profile, scatterer: Scatterer, points: Points, wanted: Array) -> tuple:
    """ε and ξ, harmless where there is nothing to solve."""
    has_energy, width = wanted & (points["energy"] > 0), profile.width[:, None]
    epsilon = jnp.where(has_energy, jnp.where(has_energy, points["energy"], 1) * width, 1)
    return epsilon, jnp.where(has_energy, points["mass"], 0) * width * scatterer.unit
