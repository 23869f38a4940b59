"""A fine profile as one segment with the same low moments, so that a table's rows cost no steps."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ...engine.fusion import once, summed
from ...numerics.segments import SEGMENT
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
    ones = owns.astype(values.dtype)

    def by_owner(parts: Float[Array, "components panels"]) -> Float[Array, "segment components"]:
        return jnp.matmul(ones, parts.T, precision="highest")

    def following(state: tuple, n: Array) -> tuple[tuple, Array]:
        """The term of order n, which is taken out of the rest."""
        rest, basis, then = state
        term = by_owner(summed((weights * basis)[:, None] * rest)) * (2 * n + 1)
        after = ((2 * n + 3) * u * then - (n + 1) * basis) * (1 / (n + 2))
        return (rest - basis[:, None] * term[owner].T, then, after), term

    orders = jnp.arange(TERMS, dtype=float)
    (rest, *_), series = lax.scan(following, (values, jnp.ones_like(u), u), orders)
    missed = by_owner(summed(weights[:, None] * (abs(rest) + fine.missed.T)))
    return fine._replace(
        edges=edges,
        series=series.swapaxes(0, 1) + level * (orders == 0)[:, None],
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
