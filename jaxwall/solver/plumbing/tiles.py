"""The batch is walls × points. Those that need work are gathered into tiles of one fixed shape.

A row of a tile is one wall with some of its points, which share the wall's evaluation.
"""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

Carry = TypeVar("Carry")

Layout = tuple[int, ...]
"""The sizes of the tiles, in points, from the widest down."""

# A CPU wants a tile to stay in its cache. An accelerator wants to be filled, and has a narrow
# tile too, so that a few hard points do not drag a wide one through a long mesh.
_LAYOUTS: dict[str, Layout] = {"cpu": (240,), "gpu": (2**17, 2**11)}


def layout_for(platform: str) -> Layout:
    name = os.environ.get("JAXWALL_LAYOUT", "cpu" if platform == "cpu" else "gpu")
    if name not in _LAYOUTS:
        raise ValueError(f"JAXWALL_LAYOUT must be cpu or gpu, got {name!r}.")
    return _LAYOUTS[name]


def largest_batch(platform: str | None = None) -> int:
    """How many points to hand over at once: more would take memory, and gain nothing."""
    return max(8 * layout_for(platform or jax.default_backend())[0], 2**14)


class Tile(NamedTuple):
    """Places that are not `present` repeat others, so that they compute nothing strange."""

    walls: Int[Array, " rows"]
    points: Int[Array, "rows lanes"]
    present: Bool[Array, "rows lanes"]

    def each_wall(self, function: Callable[..., Any], *trees: Any) -> Any:
        """`function` of each row's wall. An array with a first axis of 1 belongs to all walls."""
        axes = jax.tree.map(lambda a: None if len(a) == 1 else 0, trees)
        own = jax.tree.map(lambda a: a[0] if len(a) == 1 else a, trees)
        return jax.vmap(function, axes, axis_size=len(self.walls))(*own)

    def take_walls(self, tree: Any) -> Any:
        def rows(array: Array) -> Array:
            return array if len(array) == 1 else array.at[self.walls].get(mode="promise_in_bounds")

        return jax.tree.map(rows, tree)

    def put_walls(self, tree: Any, values: Any) -> Any:
        return jax.tree.map(lambda a, new: a.at[self.walls].set(new), tree, values)

    def take(self, tree: Any) -> Any:
        """From arrays whose last axes are walls and points."""
        index = ..., self.walls[:, None], self.points
        return jax.tree.map(lambda a: a.at[index].get(mode="promise_in_bounds"), tree)

    def put(self, tree: Any, values: Any) -> Any:
        nowhere = jnp.iinfo(jnp.int32).max
        index = ..., self.walls[:, None], jnp.where(self.present, self.points, nowhere)
        return jax.tree.map(lambda a, new: a.at[index].set(new, mode="drop"), tree, values)


def pack(tree: Any, like: Array) -> tuple[Array, Callable[[Array], Any]]:
    """Arrays that end in the shape of `like` as one, for a single gather; and the way back."""
    leaves, structure = jax.tree.flatten(tree)
    parts = [p for a in leaves for p in ((a.real, a.imag) if jnp.iscomplexobj(a) else (a,))]
    rows = [part.reshape(-1, *like.shape).astype(like.dtype) for part in parts]

    def unpack(packed: Array) -> Any:
        pieces = iter(jnp.split(packed, np.cumsum([len(row) for row in rows[:-1]])))

        def leaf(old: Array) -> Array:
            new = lax.complex(next(pieces), next(pieces)) if jnp.iscomplexobj(old) else next(pieces)
            return new.astype(old.dtype).reshape(old.shape[:-2] + packed.shape[-2:])

        return structure.unflatten(map(leaf, leaves))

    return jnp.concatenate(rows), unpack


def each_tile(
    wanted: Bool[Array, "walls points"],
    layout: Layout,
    body: Callable[[Tile, Carry], Carry],
    carry: Carry,
    costly: bool = False,
) -> Carry:
    """Walls that are `costly` to evaluate get fewer and wider rows."""
    walls, points = wanted.shape
    if costly and points >= 4096:
        layout = tuple(max(size, 720) for size in layout)
    # A wall's points spread over several levels, so a row holds only a part of them.
    lanes = min(
        layout[-1],
        points if walls == 1 else 1 << max(points.bit_length() - (2 if costly else 4), 0),
    )
    most = walls * -(-points // lanes)
    heights = sorted({min(size // lanes, most) for size in layout}, reverse=True)

    rank = jnp.cumsum(wanted, axis=1, dtype=jnp.uint32)
    rows = (rank[:, -1] + (lanes - 1)) // lanes
    ends = jnp.cumsum(rows, dtype=jnp.uint32)
    room = (most + heights[0]) * lanes
    place = jnp.where(wanted, (ends - rows)[:, None] * lanes + rank - 1, room)
    number = jnp.arange(wanted.size, dtype=jnp.uint32)
    table = jnp.full(room, wanted.size, jnp.uint32).at[place.ravel()].set(number, mode="drop")

    def visit(height: int, state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        index = lax.dynamic_slice_in_dim(table.reshape(-1, lanes), state[0], height)
        present = index < wanted.size
        index = jnp.where(present, index, jnp.where(present[:, :1], index[:, :1], index[0, 0]))
        return state[0] + height, body(
            Tile(index[:, 0] // points, index % points, present), state[1]
        )

    state = jnp.uint32(0), carry
    for height, narrower in zip(heights, [*heights[1:], 0], strict=True):
        state = lax.while_loop(
            lambda state, rest=2 * narrower: state[0] + rest < ends[-1],
            lambda state, height=height: visit(height, state),
            state,
        )
    return state[1]


def each_group(
    group: Callable[[Carry], Int[Array, "walls points"]],
    layout: Layout,
    body: Callable[[Tile, Carry], Carry],
    carry: Carry,
    costly: bool,
) -> Carry:
    """Visit the points group by group, from 0 up. `body` may move a point on, or out to −1."""
    last = jnp.iinfo(jnp.int32).max

    def after(current: Any, carry: Carry) -> Array:
        return jnp.min(jnp.where(group(carry) > current, group(carry), last))

    def visit(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        carry = each_tile(group(state[1]) == state[0], layout, body, state[1], costly)
        return after(state[0], carry), carry

    return lax.while_loop(lambda state: state[0] < last, visit, (after(-1, carry), carry))[1]
