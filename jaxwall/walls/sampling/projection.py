"""A fine profile as one segment with the same low moments, so that a table's rows cost no steps."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ...engine.fusion import once
from ...numerics.elements import contract
from ...numerics.segments import SEGMENT
from ...numerics.series import legendre_sum
from ...profile import TERMS, Profile, transformed
from .cells import REACH
from .plan import STANDARD

_GAUSS, _WEIGHTS = legendre.leggauss(TERMS)
_AT_GAUSS = legendre.legvander(_GAUSS, TERMS - 1)
_SETTLED = 64  # A tail is cut off where it is this close to its limit, in units of eps.


def projected(fine: Profile, centre: Array) -> Profile:
    """Of one wall."""
    bounds, cut = _bounds(lax.stop_gradient(fine), centre)
    edges, number = fine.edges[bounds], np.arange(len(fine.series))
    owns = (bounds[:-1, None] <= number) & (number < bounds[1:, None])
    owner = jnp.clip(jnp.sum(bounds[1:, None] <= number, axis=0), 0, SEGMENT - 1)
    length = jnp.diff(edges)[owner]
    scale = owns.any(axis=0) / jnp.where(length > 0, length, 1)
    start, share = (fine.edges[:-1] - edges[owner]) * scale, fine.lengths * scale
    u = 2 * start + share * jnp.asarray(1 + _GAUSS, float)[:, None] - 1
    weights = share * jnp.asarray(_WEIGHTS / 2, float)[:, None]
    # Taking out a constant keeps the rounding of a plateau out of the coefficients.
    level = fine.series[jnp.minimum(bounds[:-1], number[-1]), :1]
    values = once(jnp.moveaxis(transformed(_AT_GAUSS, fine.series) - level[owner], 0, -1))
    ones, weighted = owns.astype(values.dtype), once(weights[:, None] * values)

    def by_owner(parts: Float[Array, "*shape panels"]) -> Float[Array, "*shape segment"]:
        return jnp.matmul(parts, ones.T, precision="highest")

    def moment(pair: tuple[Array, Array], n: Array) -> tuple[tuple, Array]:
        """Each fine panel's share in the term of order n, from Pₙ₋₁ and Pₙ."""
        before, basis = pair
        following = ((2 * n + 1) * u * basis - n * before) * (1 / (n + 1))
        return (basis, following), (2 * n + 1) * contract(basis[:, None], weighted, 0)

    orders, one = jnp.arange(TERMS, dtype=float), jnp.ones_like(u)
    series = by_owner(lax.scan(moment, (one, one), orders, unroll=2)[1])
    known = once(lax.stop_gradient(series)[..., owner])
    rest = values - legendre_sum(known, u[:, None], unroll=True)
    missed = by_owner(contract(weights[:, None], once(abs(rest) + fine.missed.T), 0)).T
    return fine._replace(
        edges=edges,
        series=jnp.moveaxis(series, -1, 0) + level * (orders == 0)[:, None],
        missed=lax.stop_gradient(missed),
        error=lax.stop_gradient(fine.error + cut),
        used=jnp.int32(SEGMENT),
        is_smooth=jnp.asarray(True),
        corners=None,
    )


def _bounds(fine: Profile, centre: Array) -> tuple[Array, Array]:
    """The fine edges nearest to the standard ones, stretched over long tails; and what lies out."""
    number, wiggle = np.arange(len(fine.series)), abs(fine.series[:, 1:]).sum(axis=1)
    limits = np.array([[[0, 0, 0]], [[1, 0, 1]]], wiggle.dtype)[..., : wiggle.shape[1]]
    away = abs(fine.series[:, 0] - limits) + wiggle
    moves = (away[..., :2].sum(axis=-1) > _SETTLED * jnp.finfo(away.dtype).eps) & (fine.lengths > 0)
    first = jnp.where(moves[0], number, number[-1]).min()
    last = jnp.where(moves[1], number, 0).max() + 1
    reach = jnp.where(STANDARD < 0, centre - fine.edges[first], fine.edges[last] - centre)
    # The outer edges move most, so that the core keeps its panels.
    outwards = jnp.asarray(np.linspace(-1, 1, SEGMENT + 1) ** 4, float)
    ideal = centre + jnp.asarray(STANDARD, float) * jnp.maximum(reach / REACH, 1) ** outwards
    bounds = jnp.sum(fine.edges[1:] + fine.edges[:-1] < 2 * ideal[:, None], axis=1)
    bounds = bounds.at[0].min(first).at[-1].max(last)
    outside = jnp.stack([number < bounds[0], number >= bounds[-1]]) * fine.lengths
    return bounds, jnp.sum(outside[..., None] * (away + fine.missed), axis=(0, 1))
