"""A mass matrix on its panels, and the steps across them. Each point has its own number on each."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ...engine.fusion import at_once, once, summed
from ...numerics.segments import part_of
from ...profile import AT_NODES, BENDS, TERMS, Profile, of_mass, written_out
from . import magnus
from .matrices import mapped
from .pairs import Pair, product

# Directions decouple where a panel holds this phase, and ε is so many times the mass.
_MANY_WAVES, _FAST = 80.0, 2.0
# A step errs by about the first times ∫δM (phase + 1)⁵, as measured, and by the second times the
# area of M's sixth term: that is the mean of P₆ by Gauss's rule.
_OF_WAVES, _OF_NODES = 4e-5, 0.33
_TO_NORMS = np.array([np.arange(TERMS) >= 1, BENDS])
_ROUNDING = 4  # What rounding alone puts into a term, in units of eps·|M|.
_TIGHTEST = 1e4  # The first mesh aims no lower, in units of eps.


class Panels(NamedTuple):
    lengths: Float[Array, "room walls"]
    parts: Float[Array, "walls room terms components"]
    """The profile's series."""
    phase: Float[Array, "walls 2"]
    """What a single mass has lost to its normalisation."""

    @classmethod
    def of(cls, profile: Profile) -> "Panels":
        size = jnp.linalg.norm(profile.vacuum, axis=1, keepdims=True)
        phase = (
            jnp.ones_like(size) * np.array([1, 0]) if profile.is_matrix else profile.vacuum / size
        )
        return cls(profile.lengths.T, profile.series, phase)

    @property
    def flavours(self) -> int:
        return math.isqrt(self.parts.shape[-1] // 2)

    def series(self, panel: Array) -> Complex[Array, "terms n n walls"]:
        return self._matrices(part_of(self.parts, panel, 1))[0]

    def ends(self, count: Array) -> Complex[Array, "n n side=2 walls"]:
        last = jnp.take_along_axis(self.parts, jnp.maximum(count - 1, 0)[:, None, None, None], 1)
        left = mapped(AT_NODES[:1], self._matrices(self.parts[:, :1])[0])[0]
        return jnp.stack([left, self._matrices(last)[0].sum(axis=0)], axis=2)

    def _matrices(self, parts: Array) -> Array:
        """Of M, in the profile's unit."""
        real, imaginary = jnp.unstack(_by_entry(jnp.moveaxis(parts, 0, -1), 2), axis=2)
        return lax.complex(real, imaginary) * lax.complex(*self.phase.T)


class Norms(NamedTuple):
    """Of M on each panel."""

    length: Float[Array, "panels walls 1"]
    peak: Array
    """A bound on the largest mass."""
    change: Array
    bent: Array
    """The sixth term, as the typical sixth derivative would make it."""
    missed: Array

    @classmethod
    def of(cls, part: Profile) -> "Norms":
        """From a segment. No constant phase changes them."""
        series = once(part.series.transpose(2, 3, 1, 0))
        values = _by_entry(once(written_out(AT_NODES, series)), 1)
        m = Pair(*jnp.moveaxis(values, 0, 3))
        real, imaginary = once(product(m.dagger(), m))
        rows = summed(jnp.sqrt(real**2 + imaginary**2))
        (square,) = at_once((0, 1), (jnp.maximum, once(rows)))
        terms = once(jnp.sqrt(summed(series.swapaxes(0, 1) ** 2)))
        noise = _ROUNDING * jnp.finfo(terms.dtype).eps * terms[0]
        norms = written_out(_TO_NORMS, jnp.maximum(terms - noise, 0))
        found = part.lengths.T, jnp.sqrt(square), *norms, of_mass(part.missed).T
        return cls._make(a[..., None] for a in found)


class Forecast(NamedTuple):
    """Of what a mesh does to an amplitude."""

    of_nodes: Float[Array, "panels walls points"]
    """By Gauss's rule. On a steep tail, whose steps are few, the next mesh errs nearly as much."""
    whole: Array


class Mesh(NamedTuple):
    steps: Float[Array, "panels walls points"]
    is_fast: Float[Array, "panels walls points"]
    """1 where the directions are decoupled, and else 0."""

    @classmethod
    def coarsest(
        cls, norms: Norms, epsilon: Array, xi: Array, goal: Array
    ) -> tuple["Mesh", Forecast]:
        """The next level then mostly meets the `goal`."""
        goal = jnp.maximum(goal, _TIGHTEST * jnp.finfo(xi.dtype).eps)
        length, peak = norms.length, norms.peak * xi
        is_fast = (epsilon * length > _MANY_WAVES) & (epsilon > _FAST * peak)
        phase = length * jnp.where(is_fast, 0.6 * peak**2 / epsilon, jnp.maximum(epsilon, peak))
        weight = xi * length * jnp.where(is_fast, peak / epsilon, 1)
        of_nodes = weight * _OF_NODES * norms.bent
        error = weight * _OF_WAVES * norms.change * (phase + 1) ** 5 + of_nodes
        steps = jnp.floor(jnp.maximum((error / goal) ** (1 / 6), phase / magnus.PHASE)) + 1
        mesh = cls(jnp.where(length > 0, steps, 0), is_fast.astype(xi.dtype))
        return mesh, Forecast(of_nodes / steps**6, error / steps**6)

    def at(self, level: Array) -> "Mesh":
        """Each level halves the steps. A negative one has none."""
        factor = 1 << jnp.maximum(level, 0)
        return self._replace(steps=jnp.where(level < 0, 0, self.steps * factor))


def _by_entry(array: Array, axis: int) -> Array:
    """This axis of a profile's components becomes three: real or imaginary, row and column."""
    n = math.isqrt(array.shape[axis] // 2)
    return array.reshape(*array.shape[:axis], 2, n, n, *array.shape[axis + 1 :])
