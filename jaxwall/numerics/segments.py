"""Loops over a profile's slots, whose cost follows those in use and not the room."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

SEGMENT = 16
"""Panels are read so many at a time. One segment serves a wall as smooth as a kink."""


def part_of(array: Array, first: Array, size: int = SEGMENT, axis: int = 1) -> Array:
    return lax.dynamic_slice_in_dim(
        array, first, size, axis % array.ndim, allow_negative_indices=False
    )


def with_part(whole: Array, part: Array, first: Array, axis: int = 1) -> Array:
    return lax.dynamic_update_slice_in_dim(
        whole, part, first, axis % whole.ndim, allow_negative_indices=False
    )


def each_segment(
    count: Array, function: Callable[[Array, PyTree], PyTree], state: PyTree
) -> PyTree:
    """`function(first slot, state)`, for each segment of so many slots."""

    def turn(pair: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        return pair[0] + SEGMENT, function(*pair)

    return lax.while_loop(lambda pair: pair[0] < count, turn, (jnp.int32(0), state))[1]


def by_segments(
    count: Array, room: int, function: Callable[[Array], PyTree], axis: int = 0
) -> PyTree:
    """The arrays that `function(first slot)` gives, joined along this axis. The rest is 0."""
    traced = jax.jit(function)  # so that it is traced once

    def blank(part: jax.ShapeDtypeStruct) -> Array:
        return jnp.zeros((*part.shape[:axis], room, *part.shape[axis:][1:]), part.dtype)

    def add(first: Array, whole: PyTree) -> PyTree:
        return jax.tree.map(lambda a, b: with_part(a, b, first, axis), whole, traced(first))

    return each_segment(count, add, jax.tree.map(blank, jax.eval_shape(traced, np.int32(0))))
