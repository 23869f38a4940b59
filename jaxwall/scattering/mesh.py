"""A tile's panels as the steps read them. A mesh cuts every panel into the same number of steps.

Here walls run along the last axis, and sums are written out. On arrays so small, a library's
product or reduction costs more than its arithmetic, and its digits depend on the batch.
"""

from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ..engine.fusion import once, rows_of, stacked, summed
from ..numerics.segments import by_segments, part_of, with_part
from ..numerics.series import horner
from ..profile import BENDS, TERMS, TO_POWERS, Profile, last_terms, written_out
from .field import generators
from .step import BLOCK, MOMENTS
from .traceless import ZERO, Traceless, combine

STEPS = np.array([1, 2, *np.round(3 * 2 ** (np.arange(22) / 2))])
"""By level, the steps across a panel. A level is some 16 times better than the last."""

_NODES, _WEIGHTS = legendre.leggauss(TERMS // 2)  # so that the mean is exact
_TO_MOMENTS = legendre.legvander(_NODES, MOMENTS - 1).T * _WEIGHTS * np.c_[0.5:MOMENTS]
_ORDERS = np.arange(TERMS)
_TO_NORMS = np.array([_ORDERS >= 0, _ORDERS == 1, _ORDERS == MOMENTS, _ORDERS >= MOMENTS, BENDS])


class Norms(NamedTuple):
    """Of f and of g on each panel, from the moduli of their Legendre terms."""

    largest: Float[Array, "fg=2 panels walls"]
    slope: Array
    sixth: Array
    omitted: Array
    """All that a step across the whole panel would omit."""
    bent: Array
    """The sixth, as the typical sixth derivative would make it."""
    last: Array
    missed: Array

    @classmethod
    def of(cls, by_slot: Float[Array, "panels norms fg=2 *walls"]) -> "Norms":
        return cls(*jnp.moveaxis(by_slot, 0, 2))


class Panels(NamedTuple):
    lengths: Float[Array, "room walls"]
    powers: Float[Array, "room terms fg=2 walls"]
    """Those of f − 1 and of g in uⁿ, for u from −1 to 1."""
    norms: Float[Array, "room norms fg=2 walls"]
    used: Array
    """The most that any wall has."""

    @classmethod
    def of(cls, profile: Profile) -> "Panels":
        def on_segment(first: Array) -> tuple[Array, Array, Array]:
            part = profile.segment(first)
            # Read only this copy. In a profile the walls lie 2ⁿ bytes apart and clash in a cache.
            series = once(part.series[..., :2].transpose(2, 1, 3, 0))
            last = jax.vmap(last_terms, -1, -1)(series.swapaxes(0, 1))
            missed = jnp.moveaxis(part.missed[..., :2], 0, -1)
            norms = jnp.stack(once([*written_out(_TO_NORMS, abs(series)), last, missed]))
            less_one = series - np.outer(_ORDERS == 0, [1, 0])[:, None, :, None]
            # Even terms have only even powers, and odd ones odd.
            powers = [written_out(TO_POWERS[n::2, n::2], less_one[n::2]) for n in range(2)]
            powers = jnp.stack(once(powers), 1).reshape(series.shape)
            return part.lengths.T, powers.swapaxes(0, 1), lax.stop_gradient(norms).swapaxes(0, 1)

        count = profile.used.max()
        return cls._make((*by_segments(count, profile.room, on_segment), count))

    def blocks(self, steps: Array) -> Array:
        return jnp.ceil(self.used * steps * (1 / BLOCK)).astype(jnp.int32)


class Block(NamedTuple):
    """Steps past the symmetric end have no length."""

    panels: Array
    h: Float[Array, "block walls"]
    """Each step's signed length."""
    u: Float[Array, "nodes 1 block 1"]
    """Each step's nodes, on its panel from −1 to 1."""
    powers: Float[Array, "terms fg=2 block walls"]

    @classmethod
    def at(cls, panels: Panels, first: Array, steps: Array) -> "Block":
        """From the step of this number on, counted from the broken phase."""
        numbers, share = first.astype(float) + np.arange(BLOCK), 1 / steps.astype(float)
        passed = jnp.floor((numbers + 0.5) * share)
        index = panels.used - 1 - passed.astype(jnp.int32)
        u = 1 - (2 * (numbers - passed * steps) + 1 + jnp.asarray(_NODES, float)[:, None]) * share
        length, powers = (jnp.take(a, index, 0, mode="clip") for a in panels[:2])
        h = jnp.where(index[:, None] < 0, 0, -share * length)
        return cls(jnp.maximum(index, 0), h, u[:, None, :, None], jnp.moveaxis(powers, 0, 2))

    def moments(self) -> list[Float[Array, "block walls 1"]]:
        """h, then h times the Legendre coefficients of f − 1 and of g on each step, by turns."""
        constant, *powers = rows_of(self.powers)
        values = [horner(powers, u) * u for u in rows_of(self.u)]
        # The constant is kept out of the sums, which would leave its rounding in every moment.
        mean, *rest = (sum(map(mul, weights, values)) for weights in _TO_MOMENTS.tolist())
        found = once([a * self.h for a in (mean + constant, *rest)])
        return [self.h[..., None], *(a[0, n, ..., None] for a in found for n in range(2))]

    def pulled_back(self, by: Sequence[Array], total: Array) -> Array:
        """Adds a gradient by ln h and the moments to one by the powers, and then by ln(length)."""
        by_moments = stacked(by[1:]).reshape(MOMENTS, 2, *self.h.shape) * self.h
        by_values = once(written_out(_TO_MOMENTS.T, once(by_moments)))
        orders, basis = np.arange(TERMS + 1).reshape(-1, 1, 1, 1), jnp.ones_like(self.u)[:, None]
        for bit in range((TERMS - 1).bit_length()):
            basis *= jnp.where(orders >> bit & 1, self.u[:, None] ** (2**bit), 1)
        new = once(jnp.where(orders < TERMS, summed(basis * by_values[:, None]), by[0]))
        # A product with ones and zeros adds up the steps of a panel. A scatter would be a loop.
        first = jnp.minimum(self.panels[-1], total.shape[-2] - BLOCK)
        owns = (self.panels - first)[:, None, None] == np.c_[:BLOCK]
        new = sum(new[..., n, None, :] * owns[n] for n in range(BLOCK))
        return with_part(total, part_of(total, first, BLOCK, -2) + new, first, -2)


def by_profile(panels: Panels, total: Array) -> tuple[Array, Array]:
    """From what `Block.pulled_back` has added up, to a gradient by the edges and by the series."""

    def on_segment(first: Array) -> Array:
        return (
            once(written_out(TO_POWERS.T, part_of(total, first, axis=-2)[:TERMS])).swapaxes(0, 1).T
        )

    by_lengths = (total[TERMS, 0] / jnp.where(panels.lengths > 0, panels.lengths, 1)).T
    by_edges = -jnp.diff(jnp.pad(by_lengths, ((0, 0), (1, 1))))
    return by_edges, by_segments(panels.used, len(panels.lengths), on_segment, 1)


def matrices(moments: Sequence[Array], gap: Array, xi: Array) -> list[Traceless]:
    """The Legendre coefficients of h·A, by step and point."""
    moments = [array.astype(xi.dtype) for array in moments]
    h, f, g = [moments[0], *[ZERO] * (MOMENTS - 1)], moments[1::2], moments[2::2]
    return [combine(each, generators(gap, xi)) for each in zip(h, f, g, strict=True)]
