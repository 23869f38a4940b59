"""A user's potential, mass, guesses and parameters as one pytree, for one wall or a batch."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

FieldFunction = Callable[[Array, PyTree], ArrayLike]
"""Of the fields and the parameters, as a user writes it."""
_Recorded = Callable[[Array, PyTree], Array]

MOST_FIELDS = 8


class Theory(eqx.Module):
    params: PyTree
    guesses: tuple[Array | _Recorded, ...]
    potential: _Recorded
    mass: _Recorded
    higgs: _Recorded
    count: int = eqx.field(static=True)
    """Of the fields."""
    ranks: tuple[int, ...] = eqx.field(static=True)
    """How many axes each leaf has in one wall."""

    may_recede: ClassVar = False

    def batch_shapes(self) -> list[tuple[int, ...]]:
        shapes = map(np.shape, jax.tree.leaves(self))
        return [shape[: len(shape) - rank] for shape, rank in zip(shapes, self.ranks, strict=True)]


class Reheated(Theory):
    """Behind a moving wall, where the broken phase may lie higher than the symmetric one."""

    may_recede: ClassVar = True
