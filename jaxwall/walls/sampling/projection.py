"""A fine profile as one segment with the same low moments, so that a table's rows cost no steps."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpy.polynomial import legendre

from ...engine.stages import compiled
from ...profile import SEGMENT, TERMS, Profile, transformed
from .ends import REACH
from .glance import STANDARD

_GAUSS, _WEIGHTS = legendre.leggauss(TERMS)
_AT_GAUSS = legendre.legvander(_GAUSS, TERMS - 1)
_SETTLED = 64  # A tail is cut off where it is this close to its limit, in units of eps.


@compiled
def projected(fine: Profile, centre: Array) -> Profile:
    return jax.vmap(_projected)(fine, centre)


def _projected(fine: Profile, centre: Array) -> Profile:
    bounds, cut = _bounds(lax.stop_gradient(fine), centre)
    edges, number = fine.edges[bounds], np.arange(len(fine.series))
    owns = (bounds[:-1, None] <= number) & (number < bounds[1:, None])
    owner = jnp.clip(jnp.sum(bounds[1:, None] <= number, axis=0), 0, SEGMENT - 1)
    length = jnp.diff(edges)[owner]
    scale = owns.any(axis=0) / jnp.where(length > 0, length, 1)
    start, share = (fine.edges[:-1] - edges[owner]) * scale, fine.lengths * scale
    u = 2 * start[:, None] + share[:, None] * jnp.asarray(1 + _GAUSS, float) - 1
    weights = share[:, None] * jnp.asarray(_WEIGHTS / 2, float)

    def following(pair: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], ((2 * n + 3) * u * pair[1] - (n + 1) * pair[0]) / (n + 2)), pair[0]

    def by_owner(parts: Array) -> Array:
        return jnp.tensordot(owns.astype(parts.dtype), parts, 1, precision="highest")

    orders = jnp.arange(TERMS, dtype=float)
    basis = lax.scan(following, (jnp.ones_like(u), u), orders)[1]
    # Taking out a constant keeps the rounding of a plateau out of the coefficients.
    level = fine.series[jnp.minimum(bounds[:-1], number[-1]), :1]
    values = transformed(_AT_GAUSS, fine.series) - level[owner]
    moments = jnp.einsum("npq,pqc->pnc", basis, weights[..., None] * values, precision="highest")
    series = by_owner(moments) * (2 * orders + 1)[:, None]
    rest = values - jnp.einsum("npq,pnc->pqc", basis, series[owner], precision="highest")
    missed = by_owner(jnp.sum(weights[..., None] * (abs(rest) + fine.missed[:, None]), axis=1))
    return fine._replace(
        edges=edges,
        series=series + level * (orders == 0)[:, None],
        missed=lax.stop_gradient(missed),
        error=lax.stop_gradient(fine.error + cut),
        corners=None,
    )


def _bounds(fine: Profile, centre: Array) -> tuple[Array, Array]:
    """The fine edges nearest to the standard ones, stretched over long tails; and what lies out."""
    number, wiggle = np.arange(len(fine.series)), abs(fine.series[:, 1:]).sum(axis=1)
    away = abs(fine.series[:, 0] - np.array([[[0, 0, 0]], [[1, 0, 1]]], wiggle.dtype)) + wiggle
    moves = (away[..., :2].sum(axis=-1) > _SETTLED * jnp.finfo(away.dtype).eps) & (fine.lengths > 0)
    first = jnp.where(moves[0], number, number[-1]).min()
    last = jnp.where(moves[1], number, 0).max() + 1
    reach = jnp.where(STANDARD < 0, centre - fine.edges[first], fine.edges[last] - centre)
    # The outer edges move most, so that the core keeps its panels.
    outwards = jnp.asarray(np.linspace(-1, 1, SEGMENT + 1) ** 4, float)
    ideal = centre + jnp.asarray(STANDARD, float) * jnp.maximum(reach / REACH, 1) ** outwards
    bounds = jnp.argmin(abs(fine.edges - ideal[:, None]), axis=1)
    bounds = bounds.at[0].min(first).at[-1].max(last)
    outside = jnp.stack([number < bounds[0], number >= bounds[-1]]) * fine.lengths
    return bounds, jnp.sum(outside[..., None] * (away + fine.missed), axis=(0, 1))
