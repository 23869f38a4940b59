"""A costly function at just those points of a batch that need it, in one program for any batch."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PyTree

from .blocks import padded
from .stages import compiled, is_eager, is_wide

Points = Float[Array | np.ndarray, "walls *points coordinates"]

Arrays = Array | np.ndarray


class _Room(NamedTuple):
    walls: int
    points: int
    """In one call, which costs as much as 2,000 of them. These hold the meshes of 16 walls."""
    turn: int
    """The points that are evaluated side by side. More would slow a single costly model."""


_ROOMS = _Room(64, 3200, 64), _Room(1024, 2**16, 2**12)  # on a CPU, and on an accelerator
_LAST = threading.local()


def each_point(
    function: Callable[[PyTree, Array], PyTree],
    walls: PyTree,
    points: Points,
    wanted: ArrayLike | None = None,
) -> PyTree:
    """`function(wall, point)`. It has derivatives only if all points are wanted, as by default.

    What it gives for the others means nothing.
    """
    shape, room = points.shape[:-1], _ROOMS[is_wide()]
    total = math.prod(shape)
    if is_eager(walls, points, wanted):
        index = np.arange(total) if wanted is None else np.flatnonzero(wanted)
        return _in_calls(function, walls, np.asarray(points), index, room)
    flat, lanes = points.reshape(total, -1), total // len(points)
    if wanted is None or total <= room.turn or is_wide():
        found = _everywhere(function, walls, flat.reshape(len(points), lanes, -1))
        return jax.tree.map(lambda a: a.reshape(shape + a.shape[2:]), found)
    index = jnp.flatnonzero(wanted, size=total + -total % room.turn, fill_value=total)
    given = index // lanes, jnp.asarray(flat)[index], jnp.sum(wanted), room.turn

    def placed(a: Array) -> Array:
        return jnp.zeros_like(a[:total]).at[index].set(a, mode="drop").reshape(shape + a.shape[1:])

    return jax.tree.map(placed, _in_turns(function, walls, *given))


def _in_calls(
    function: Callable, walls: PyTree, points: np.ndarray, index: np.ndarray, room: _Room
) -> PyTree:
    flat = points.reshape(-1, points.shape[-1])
    if getattr(_LAST, "walls", None) is not walls:  # A search asks for the same ones many times.
        height = max(room.walls, len(points))
        tall = jax.tree.map(
            lambda a: padded(np.asarray(a), height) if eqx.is_array(a) else a, walls
        )
        _LAST.walls, _LAST.tall = walls, tall

    def call(start: int) -> PyTree:
        own, places = index[start : start + room.points], np.zeros(room.points, np.int32)
        places[: len(own)] = own
        rows, count = places // (len(flat) // len(points)), np.array(len(own), np.int32)
        return _in_turns(function, _LAST.tall, rows, flat.take(places, axis=0), count, room.turn)

    def joined(*parts: np.ndarray) -> np.ndarray:
        found = np.concatenate(parts) if parts[1:] else np.asarray(parts[0])
        found = found[: len(flat)] if len(index) == len(flat) else found.take(back, axis=0)
        return found.reshape(points.shape[:-1] + found.shape[1:])

    back = np.zeros(len(flat), np.intp)
    back[index] = np.arange(len(index))
    return jax.tree.map(joined, *map(call, range(0, max(len(index), 1), room.points)))


@compiled
def _everywhere(function: Callable, walls: PyTree, points: Points) -> PyTree:
    return eqx.filter_vmap(lambda wall, own: jax.vmap(lambda a: function(wall, a))(own))(
        walls, points
    )


@compiled
def _in_turns(
    function: Callable, walls: PyTree, rows: Arrays, points: Arrays, count: Arrays, turn: int
) -> PyTree:
    """At the first `count` points, each of which belongs to the wall in its entry of `rows`."""
    traced = jax.jit(  # so that it is traced once
        lambda rows, points: eqx.filter_vmap(function)(
            jax.tree.map(lambda a: jnp.asarray(a)[rows] if eqx.is_array(a) else a, walls), points
        )
    )

    def step(number: Array, found: PyTree) -> PyTree:
        new = traced(*(lax.dynamic_slice_in_dim(a, number * turn, turn) for a in (rows, points)))
        return jax.tree.map(
            lambda a, b: lax.dynamic_update_slice_in_dim(a, b, number * turn, 0), found, new
        )

    like = jax.eval_shape(traced, rows[:turn], points[:turn])
    start = jax.tree.map(lambda a: jnp.zeros((len(rows), *a.shape[1:]), a.dtype), like)
    return lax.fori_loop(0, -(-count // turn), step, start)
