"""The wall's moments on each step: exact integrals over the survey's cells, not samples.

So a table's noise averages out, and its rows cost no steps.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from . import legendre
from .fusion import total
from .mesh import BLOCK, Block
from .survey import MOMENTS, WINDOW, Survey

Moments = Float[Array, "steps 2 moments+2"]
"""The Legendre coefficients of f and g on each step, and two more to judge them by."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(11)


class _Pieces(NamedTuple):
    """The overlaps of cells and steps, as one of the two partitions sees them."""

    owner: Int[Array, " pieces"]
    intervals: int
    basis: list[Any]
    """Each polynomial of the owner, at each node of each piece."""


def moments(survey: Survey, block: Block) -> Moments:
    first, windows = _cells_under(survey, block)

    def add(window: Array, found: Array) -> Array:
        cell = first + window * WINDOW
        cells, steps = _overlaps(survey, cell, block)
        series = lax.dynamic_slice_in_dim(survey.series, cell, WINDOW, axis=2)
        return found + _transfer(series, cells, steps)

    nothing = jnp.zeros((2, MOMENTS + 2, BLOCK), survey.edges.dtype)
    return jnp.moveaxis(lax.fori_loop(0, windows, add, nothing), -1, 0)


def add_transpose(survey: Survey, block: Block, by_moments: Moments, by_series: Array) -> Array:
    """Add to `by_series` the transpose of `moments`."""
    first, windows = _cells_under(survey, block)

    def add(window: Array, by_series: Array) -> Array:
        cell = first + window * WINDOW
        cells, steps = _overlaps(survey, cell, block)
        new = lax.dynamic_slice_in_dim(by_series, cell, WINDOW, axis=2)
        new += _transfer(jnp.moveaxis(by_moments, 0, -1), steps, cells)
        return lax.dynamic_update_slice_in_dim(by_series, new, cell, axis=2)

    return lax.fori_loop(0, windows, add, by_series)


def left_out(block: Block, moments: Moments) -> Array:
    """∫|m − its moments| dt over the long steps, whose waves are fast enough to feel it."""
    size = jnp.abs(moments).sum(axis=1)
    rounding = 512 * jnp.finfo(size.dtype).eps * size[:, 0]
    beyond = jnp.maximum(size[:, MOMENTS:].sum(axis=1) - rounding, 0)
    return jnp.sum(jnp.where(block.is_long, beyond * jnp.diff(block.edges), 0)) / 4


def _cells_under(survey: Survey, block: Block) -> tuple[Array, Array]:
    """The first cell that a block touches, and how many windows cover them all."""
    first = jnp.sum(survey.edges[1:] <= block.edges[0])
    return first, -((first - jnp.sum(survey.edges[:-1] < block.edges[-1])) // WINDOW)


def _overlaps(survey: Survey, first: Array, block: Block) -> tuple[_Pieces, _Pieces]:
    """For the window of cells that begins at `first`. The steps' basis holds the weights."""
    cells, steps = lax.dynamic_slice_in_dim(survey.edges, first, WINDOW + 1), block.edges
    low, high = jnp.maximum(cells[0], steps[0]), jnp.minimum(cells[-1], steps[-1])
    cuts = jnp.sort(jnp.clip(jnp.append(cells, steps), low, high))
    left, length = cuts[:-1], jnp.diff(cuts)

    def locate(edges: Array, degrees: int) -> tuple[_Pieces, Array]:
        owner = jnp.sum(edges[1:-1, None] <= left, axis=0)
        size = jnp.where(length > 0, edges[owner + 1] - edges[owner], jnp.inf)
        offsets = (left - edges[owner]) + length * ((1 + _NODES[:, None]) / 2)
        basis = legendre.polynomials(2 * offsets / size - 1, degrees)
        return _Pieces(owner, edges.size - 1, basis), length / size

    in_cells, _ = locate(cells, survey.series.shape[1])
    in_steps, share = locate(steps, MOMENTS + 2)
    weights = share * _WEIGHTS[:, None]
    basis = [(n + 0.5) * p * weights for n, p in enumerate(in_steps.basis)]
    return in_cells, in_steps._replace(basis=basis)


def _transfer(
    series: Float[Array, "2 degree intervals"], source: _Pieces, target: _Pieces
) -> Array:
    local = series[:, :, None, source.owner]
    values = jnp.asarray(sum(local[:, n] * p for n, p in enumerate(source.basis)))
    basis = jnp.stack([jnp.broadcast_to(p, values.shape[1:]) for p in target.basis])
    pieces = total(values[:, None] * basis, axis=2)
    owned = (target.owner[:, None] == jnp.arange(target.intervals)).astype(pieces.dtype)
    return jnp.matmul(pieces, owned, precision="highest")
