"""A user's own kind of wall, known by what it computes: its methods may read globals."""

import functools
from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from ..base import Wall
from .fingerprint import fingerprint

_OURS = __name__.partition(".")[0] + "."


def as_it_is_now(wall: Wall) -> Wall:
    """The same wall, in a class that shares its compiled programs only with equal ones."""
    if type(wall).__module__.startswith(_OURS):
        return wall
    leaves, structure = jax.tree.flatten(wall)
    one = structure.unflatten(
        jax.ShapeDtypeStruct(leaf.shape[len(batch) :], leaf.dtype) if eqx.is_array(leaf) else leaf
        for leaf, batch in zip(leaves, wall.batch_shapes(), strict=True)
    )

    def everything(wall: Wall, x: Any) -> Any:
        marks = wall.rise_position(), wall.break_points(), wall.spline_knots()
        return wall.prepared_fields()(x), marks

    program = eqx.filter_make_jaxpr(everything)(
        one, jax.ShapeDtypeStruct((2,), jnp.result_type(float))
    )[0]
    same = object.__new__(_version(type(wall), fingerprint(program)))
    vars(same).update(vars(wall))
    return same


@functools.lru_cache(maxsize=256)
def _version(kind: Any, _: Hashable) -> type[Wall]:
    return type(kind)(kind.__name__, (kind,), {"__module__": kind.__module__})
