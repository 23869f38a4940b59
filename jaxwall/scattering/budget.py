"""The errors of the amplitude r that no comparison of meshes shows. The manual derives each."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ..engine.fusion import at_once, fuse, summed
from ..numerics.segments import each_segment, part_of
from ..profile import RESONANT, Profile
from .field import Point
from .mesh import Norms, Panels
from .step import MOMENTS

# What a series misses has no low moments, but a wave has its own response to the last terms, and
# overlaps with it by about so much, times their area.
_SECOND_ORDER = 10.0
# A slow wave carries what a tail does to it to the wall. This share of the way adds to its effect.
_LEVER = 1 / 8
# An error of f changes ΔR only together with g: by at most so much, times (1 + ξ) max|g|.
_CROSS_TERM = 4.0
# What a series may miss beneath the rounding of its last terms, in units of eps, over a length
# of at most so many widths on each panel.
_UNSEEN, _COHERENT = 16, 4.0
_CORE = 2.0  # widths. A longer panel is a tail, in which little is reflected.

_DOUBLE_FACTORIAL = math.prod(range(1, 2 * MOMENTS + 2, 2))

ByWall = Float[Array, "walls 1"]


class Traits(NamedTuple):
    """A tile's walls in a few numbers."""

    span: ByWall
    panels: ByWall
    core: ByWall
    """The typical length of a panel where the wall changes."""
    sixth: ByWall
    """The area of the first terms that a step across a whole panel omits."""
    largest_g: ByWall
    error_f: ByWall
    error_g: ByWall
    residual_mass: ByWall

    @classmethod
    def of(cls, profile: Profile, panels: Panels, dtype: np.dtype) -> "Traits":
        length, norms = lax.stop_gradient((panels.lengths, Norms.of(panels.norms)))
        slope = summed(norms.slope)
        sums = length > 0, slope, slope * jnp.minimum(length, _CORE), summed(norms.sixth) * length
        count, slope, weighted, sixth, g = at_once(
            0, *((jnp.add, a.astype(float)) for a in sums), (jnp.maximum, norms.largest[1])
        )
        found = profile.edges[:, -1] - profile.edges[:, 0], count, weighted / slope, sixth, g
        found = *found, *profile.error.T[:2], profile.residual_mass()
        return fuse(cls._make(array[:, None].astype(dtype) for array in found))


class Term(NamedTuple):
    whole: Array
    odd: Array
    """The part that can differ between the sectors, and so reach ΔR."""


class Budget(NamedTuple):
    sampling: Term
    """What the panels miss of the wall, its tails included. Only a finer profile lessens it."""
    resonance: Term
    """What the steps omit of the panels. While a step holds a wavelength, two meshes omit alike."""


def budget(
    panels: Panels, traits: Traits, point: Point, steps: Array, of_rounding: ArrayLike
) -> Budget:
    """Each is ξ times an area: that of an error of the wall, as far as the wave feels it."""
    epsilon, xi, k = point

    def add(first: Array, total: list[Array]) -> list[Array]:
        given = lax.stop_gradient((panels.lengths, panels.norms))
        length, rest = (part_of(a, first, axis=0)[..., None].astype(k.dtype) for a in given)
        (length, step), norms = fuse((length, length * share)), Norms.of(rest)
        phase = length * jnp.maximum(epsilon, xi * summed(norms.largest))
        response = _SECOND_ORDER * xi * length * summed(norms.missed + norms.last)
        felt = length * jnp.minimum((phase * (1 / RESONANT)) ** 8 + response, 1)

        omitted = jnp.minimum(norms.omitted, norms.bent * share**MOMENTS)
        # A bound on the spherical Bessel function j₆, with which a wave sees the sixth term.
        phase = epsilon * step
        bessel = jnp.minimum(phase**MOMENTS * (1 / _DOUBLE_FACTORIAL), 1 / (7 + phase))
        areas = *(norms.missed * felt), jnp.minimum(felt, _COHERENT), *(omitted * (length * bessel))
        return fuse(list(map(jnp.add, total, map(summed, fuse(areas)))))

    share, nothing = 1 / steps, [jnp.zeros_like(k)] * 5
    missed_f, missed_g, sampled, omitted_f, omitted_g = each_segment(panels.used, add, nothing)
    of_g = missed_g + traits.error_g
    area = missed_f + traits.error_f + of_g
    weight = xi * (1 + _LEVER * xi * jnp.minimum(traits.span, 2 / k))
    crossed = area * jnp.minimum(_CROSS_TERM * traits.largest_g * (1 + xi), 1)
    unseen = xi * (_UNSEEN * of_rounding * float(jnp.finfo(panels.powers.dtype).eps)) * sampled
    return Budget(
        sampling=Term(
            weight * area + xi * traits.residual_mass, weight * (of_g + crossed) + unseen
        ),
        resonance=Term(xi * (omitted_f + omitted_g), xi * omitted_g),
    )
