"""The S-matrix to a tolerance: each point's steps are halved until two meshes agree."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ...engine.stages import while_loop
from ...numerics.matrices import abs2
from ...numerics.segments import by_segments, part_of
from ...profile import RESONANT, Profile, of_mass
from .ends import Channels, Waves, channels_of, matched
from .matrices import diagonal
from .mesh import Forecast, Mesh, Norms, Panels
from .sweep import MOST_STEPS, sweep

_LEVELS = 7
_GAIN = 2**6  # of halving the steps. What it predicts is taken off, by Richardson's rule,
_CHANGE = 1 / 32  # and the error is put at this share of the change.
# One entry may agree by chance, so none counts as better than this share of the worst.
_BY_CHANCE = 1 / 16
# All entries may, so none counts as better than so many times the forecast for the worst panel.
# In a sum over many energies such chances even out.
_FORESEEN = 4.0
_FAINTEST = 1e-12  # A larger mass at an end is never put down to the profile's error.
_NOISE = 16  # What rounding leaves of a mass that vanishes, in eps and the profile's unit.
_LEAST_FELT = 1e-3  # Even a long wave feels this share of what a series misses.


class Scatterer(NamedTuple):
    """All that a tile's walls give, whatever the energy."""

    panels: Panels
    channels: Channels
    span: Float[Array, "2 walls"]
    unit: Float[Array, "walls 1"]
    """Of the panels' M."""
    used: Array
    """The most panels that any wall has."""
    norms: Norms
    error: Float[Array, "walls 1"]
    drift: Float[Array, "walls 1"]
    """How far an entry of M may still move beyond the edges."""

    @classmethod
    def of(cls, profile: Profile) -> "Scatterer":
        panels, known = Panels.of(profile), lax.stop_gradient(profile)
        ends, error = panels.ends(profile.used), of_mass(known.error)
        if not profile.is_matrix:
            vacuum = lax.complex(*profile.vacuum.T)
            ends = jnp.stack([0 * vacuum, vacuum / abs(vacuum)])[None, None]
            error += known.residual_mass()
        noise = _NOISE * jnp.finfo(error.dtype).eps + jnp.minimum(error, _FAINTEST)
        unit = known.vacuum[:, 0] if profile.is_matrix else jnp.ones_like(error)
        span, count = profile.edges[:, np.array([0, -1])].T, profile.used.max()
        norms = by_segments(count, profile.room, lambda first: Norms.of(known.segment(first)))
        drift = (known.error if profile.is_matrix else known.error[:, :2]).max(axis=1)
        channels = channels_of(ends, noise)
        return cls(
            panels, channels, span, unit[:, None], count, norms, error[:, None], drift[:, None]
        )

    def peak(self) -> Float[Array, "walls 1"]:
        """A bound on the largest mass anywhere."""
        return self.norms.peak.max(axis=0)

    def mesh(self, epsilon: Array, xi: Array, goal: Array) -> tuple[Mesh, Forecast, Array]:
        """The coarsest, and the area that each panel misses, as far as a wave feels it."""
        epsilon, xi, goal = lax.stop_gradient((epsilon, xi, goal))

        def on_segment(first: Array) -> tuple[Mesh, Forecast, Array]:
            own = Norms._make(part_of(a, first, axis=0) for a in self.norms)
            felt = jnp.minimum((own.length * (epsilon + xi) / RESONANT) ** 8 + _LEAST_FELT, 1)
            felt *= own.missed * jnp.minimum(own.length, RESONANT / epsilon)
            return *Mesh.coarsest(own, epsilon, xi, goal), felt

        return by_segments(self.used, len(self.norms.length), on_segment)


class Solution(NamedTuple):
    s: Complex[Array, "out in sector=2 walls points"]
    error: Float[Array, "out in sector=2 walls points"]
    """Of the probabilities: what finer steps would lessen."""
    floor: Float[Array, "out in sector=2 walls points"]
    """What they would not: sampling, rounding, and the uncertainty of a threshold."""
    sampling: Float[Array, "walls points"]
    """The profile's part in that, as the error of an amplitude."""
    bound: Float[Array, "walls points"]
    """On the whole error of any amplitude."""
    level: Array
    """−1 where nothing was solved."""


def replayed(
    scatterer: Scatterer, epsilon: Array, xi: Array, goal: Array, level: Array, reverse: bool
) -> tuple:
    """The S-matrix with derivatives, and its waves, on the coarser of two meshes that agreed."""
    mesh = scatterer.mesh(epsilon, xi, goal)[0].at(level - 1)
    waves = Waves.of(scatterer.channels, epsilon, xi, True)
    waves = waves._replace(is_open=waves.is_open & (level >= 0))
    # Where nothing is open, nothing must be singular either.
    free = sweep(scatterer.panels, mesh, epsilon, xi, reverse)[0] * (level >= 0)
    return matched(free, scatterer.channels, waves, epsilon, scatterer.span), waves


def solve(
    scatterer: Scatterer, epsilon: Array, xi: Array, goal: Array, wanted: Array, in_a_sum: bool
) -> tuple:
    """The solution and its waves, in units of 1/width. `goal` is the error of an amplitude."""
    mesh, forecast, felt = scatterer.mesh(epsilon, xi, goal)
    waves, eps = Waves.of(scatterer.channels, epsilon, xi, False), jnp.finfo(xi.dtype).eps
    steps, is_open = mesh.steps.sum(axis=0), waves.is_open & waves.is_open[:, None]
    flavours = len(is_open) // 2
    wanted &= is_open.any(axis=(0, 1, 2))
    least = forecast.of_nodes.sum(axis=0) + (not in_a_sum) * _FORESEEN * forecast.whole.max(axis=0)
    sampling = xi * (scatterer.error + felt.sum(axis=0))

    def allowed(level: Array) -> Array:
        return (level >= 0) & (level < _LEVELS) & (steps * 2.0**level <= MOST_STEPS)

    def refine(state: tuple) -> tuple:
        level, before, old = state
        free, gauge = sweep(scatterer.panels, mesh.at(level), epsilon, xi, False)
        s = matched(free, scatterer.channels, waves, epsilon, scatterer.span)
        change = jnp.where(old.level >= 0, _CHANGE * jnp.sqrt(abs2(s - before)), 1)
        change = jnp.maximum(change, least / _GAIN ** level.astype(xi.dtype))
        worst = change.max(axis=(0, 1, 2))
        change = jnp.maximum(change, _BY_CHANCE * worst)
        rounding = 2 * eps * jnp.sqrt(steps * 2.0**level + 16)
        reflected = (jnp.sqrt(abs2(s)) * change)[:flavours, :flavours].sum(axis=(0, 1, 2))
        is_done = (jnp.maximum(worst, reflected) <= goal) | (worst <= rounding)
        better = s + (s - before) * (1 / (_GAIN - 1))
        new = Solution(better, change, 0 * change + rounding, sampling + gauge, worst, level)
        following = jnp.where((level >= 0) & ~is_done & allowed(level + 1), level + 1, -1)
        return following, s, jax.tree.map(partial(jnp.where, level >= 0), new, old)

    first = jnp.where(wanted & allowed(jnp.int32(1)), 0, -1).astype(jnp.int32)
    zero = jnp.zeros((*is_open.shape[:2], 2, *xi.shape), xi.dtype)
    blank = lax.complex(zero, zero)
    start = (
        first,
        blank,
        Solution(blank, zero + 1, zero, 0 * xi, 1 + 0 * xi, jnp.full_like(first, -1)),
    )
    end = while_loop(lambda state: (state[0] >= 0).any(), refine, start)[2]

    size, floor = jnp.sqrt(abs2(end.s)), end.floor + end.sampling
    floor += _thresholds(scatterer, waves, xi, end.s)
    end = end._replace(bound=end.bound + floor.max(axis=(0, 1, 2)))
    error, floor = ((2 * size + a) * a * is_open for a in (end.error, floor))
    # Rounding grows in a resonance, where the rows no longer add up to 1.
    lost = abs(abs2(end.s).sum(axis=0) - waves.is_open).max(axis=0) * abs2(end.s)
    return end._replace(error=error, floor=floor + jnp.maximum(lost - error, 0)), waves


def _thresholds(scatterer: Scatterer, waves: Waves, xi: Array, s: Array) -> Array:
    """What the uncertainty of the masses does to the amplitudes. A slow wave magnifies it."""
    uncertainty = (scatterer.channels.uncertainty[:, None, :, None] / 4 + scatterer.drift) * xi
    k = jnp.where(waves.k > 0, waves.k, np.inf)
    shift = uncertainty * waves.masses / k
    # Amplitudes out of a slow channel go as √k.
    share = jnp.where(waves.is_open, shift / (2 * k), 0)
    size, lost = jnp.sqrt(abs2(s)), share * abs(1 - diagonal(abs2(s)))
    own = jnp.fmin(size * (share + share[:, None]), (lost + lost[:, None]) / size)
    closed = jnp.where(waves.is_open, 0, shift / jnp.clip(waves.masses, 1e-30, 1))
    return own + closed.sum(axis=0)
