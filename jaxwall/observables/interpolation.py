"""Many energies on one wall: above every mass the amplitudes are smooth, and few need solving."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree
from numpy.polynomial import chebyshev

from ..engine import arrays

# The least energies in a block, and its nodes. What one round leaves, the next tries.
_ROUNDS = (4096, 64), (1024, 32), (128, 16)
FEWEST = _ROUNDS[-1][0]
MAGNIFIED = 3.7
"""Lebesgue's constant of the nodes: how much their errors may grow between them."""
_TAIL = 3  # The error is twice the sum of so many last terms.


class Block(NamedTuple):
    places: np.ndarray
    """In the row of energies."""
    amplitudes: Array
    error: np.ndarray
    """Of each amplitude."""


def interpolated(
    solve: Callable[[np.ndarray], tuple[PyTree, PyTree]],
    is_good: Callable[[Array, np.ndarray], Array],
    energy: np.ndarray,
) -> tuple[list[Block], np.ndarray]:
    """The blocks whose Chebyshev series `is_good`, and the places that are left.

    `solve` gives the amplitudes and a bound on their errors, infinite where they may not be smooth.
    """
    found, left = [], np.argsort(energy)
    for size, count in _ROUNDS:
        if len(left) < size:
            continue
        nodes = chebyshev.chebpts1(count)
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        blocks, failed = np.array_split(left, len(left) // size), [left[:0]]
        low, high = (energy[[block[end] for block in blocks]] for end in (0, -1))
        at_nodes, errors = solve(low[:, None] + (high - low)[:, None] * (1 + nodes) / 2)
        known, errors = constant(at_nodes), constant(errors)
        for n, places in enumerate(blocks):
            u = 2 * (energy[places] - low[n]) / ((high[n] - low[n]) or 1) - 1
            weights = chebyshev.chebvander(u, count - 1) @ to_series
            tail = abs(_combined(to_series[-_TAIL:], known[n])).sum(axis=0)
            error = MAGNIFIED * errors[n].max() + 2 * tail
            if np.isfinite(error).all() and is_good(_combined(weights, known[n]), error):
                found.append(Block(places, _combined(weights, at_nodes[n]), error))
            else:
                failed.append(places)
        left = np.concatenate(failed)
    return found, left


def constant(array: ArrayLike) -> np.ndarray:
    """Its value, also under `grad`."""
    return np.asarray(lax.stop_gradient(array))


def _combined(weights: np.ndarray, values: ArrayLike) -> Array:
    return arrays.tensordot(weights, arrays.asarray(values), 1)
