"""A user's own kind of wall, known by what it computes: its methods may read globals."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

from ...checks import real_type
from ...engine.source_code import is_ours
from ...engine.startup import trace_key
from ..base import Wall
from .fingerprint import fingerprint
from .snapshot import afresh

_SAMPLED = (
    *("shape", "higgs_shape", "prepared_shape", "prepared_fields"),
    *("rise_position", "break_points", "spline_knots"),
)


def as_it_is_now(wall: Wall) -> Wall:
    """The same wall, in a class that shares its compiled programs only with equal ones."""
    if is_ours(type(wall)):
        return wall
    leaves, structure = jax.tree.flatten(wall)
    one = structure.unflatten(
        jax.ShapeDtypeStruct(leaf.shape[len(batch) :], leaf.dtype) if eqx.is_array(leaf) else leaf
        for leaf, batch in zip(leaves, wall.batch_shapes(), strict=True)
    )

    def everything(wall: Wall, x: PyTree) -> PyTree:
        marks = wall.rise_position(), wall.break_points(), wall.spline_knots()
        return wall.prepared_fields()(x), marks

    x = jax.ShapeDtypeStruct((2,), real_type())
    program = afresh(lambda: eqx.filter_make_jaxpr(everything)(one, x)[0])
    same = object.__new__(_version(type(wall), fingerprint(program)))
    vars(same).update(vars(wall))
    return same


@functools.lru_cache(maxsize=256)
def _version(kind: Any, _: Hashable) -> type[Wall]:
    """Its methods are traced under a key of their own, for which JAX has no older loops."""
    key = object()

    def apart(function: Callable) -> Callable:
        def call(*arguments: object) -> object:
            with trace_key()(key):
                found = function(*arguments)
            return apart(found) if callable(found) else found

        return call

    methods = {name: apart(getattr(kind, name)) for name in _SAMPLED}
    return type(kind)(kind.__name__, (kind,), {"__module__": kind.__module__, **methods})
