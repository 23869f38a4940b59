"""Which arrays among the parameters of a user's function make a batch of walls."""

import itertools
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree

from .snapshot import taken

_MOST_TRIED = 6  # Of so many arrays, every choice is tried as the batch.


def choices(params: PyTree) -> Iterator[tuple[int, ...]]:
    """The leaves that might be the batch, by their numbers. The fewest come first, from one on."""
    leaves = jax.tree.leaves(params)
    arrays = [n for n, leaf in enumerate(leaves) if eqx.is_array(leaf) and leaf.ndim]
    sizes = range(1, len(arrays) + 1) if len(arrays) <= _MOST_TRIED else (1, len(arrays))
    return itertools.chain(*(itertools.combinations(arrays, size) for size in sizes))


def of_one_wall(function: Callable[..., ArrayLike], params: PyTree) -> PyTree:
    """`params`, with a single number for each array that broadcasts into the function's value."""
    leaves, tree = jax.tree.flatten(params)

    def broadcasts(n: int) -> bool:
        # An axis in front of all others must come out in front, at its odd length.
        axes = (11, *[1] * max(map(np.ndim, leaves)))
        trial = [*leaves[:n], np.ones(axes, leaves[n].dtype), *leaves[n + 1 :]]
        shape = taken(function, tree.unflatten(trial)).shape or ()
        return len(shape) == len(axes) and shape[:1] == axes[:1]

    return tree.unflatten(
        np.ones((), a.dtype) if eqx.is_array(a) and a.ndim and broadcasts(n) else a
        for n, a in enumerate(leaves)
    )
