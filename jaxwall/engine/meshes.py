"""A caller's own mesh of devices: sharded arrays, and `shard_map`. Each device takes its share."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
from jax import lax
from jax.core import ShapedArray
from jax.sharding import PartitionSpec
from jax.typing import DTypeLike


def on_each_shard(bind: Callable, arrays: Sequence, ranks: Sequence[int], form: Hashable) -> list:
    """`bind(arrays, form)`, for arrays whose batch axes, before their `ranks`, may be sharded."""
    avals = list(map(jax.typeof, arrays))
    depth = max(aval.ndim - rank for aval, rank in zip(avals, ranks, strict=True))
    joint: list[str | None] = [None] * depth
    for aval, rank in zip(avals, ranks, strict=True):
        for axis, name in enumerate(aval.sharding.spec[: aval.ndim - rank]):
            joint[axis + depth - aval.ndim + rank] = name or joint[axis + depth - aval.ndim + rank]
    if not any(joint):
        # All vary over the same devices, so that a gradient by what they share is summed.
        varying = frozenset().union(*map(_varying, avals))
        missing = (tuple(varying - _varying(aval)) for aval in avals)
        pairs = zip(arrays, missing, strict=True)
        return bind([lax.pcast(a, m, to="varying") if m else a for a, m in pairs], form)

    def spec(aval: Any, rank: int) -> PartitionSpec:
        batch = aval.shape[: aval.ndim - rank]
        names = zip(batch, joint[depth - len(batch) :], strict=True)
        return PartitionSpec(*(None if size == 1 else name for size, name in names))

    mesh = next(aval.sharding.mesh for aval in avals if any(aval.sharding.spec))
    specs = list(map(spec, avals, ranks))
    placed = [
        jax.reshard(a, jax.NamedSharding(mesh, s)) for a, s in zip(arrays, specs, strict=True)
    ]
    return jax.shard_map(
        lambda arrays: on_each_shard(bind, arrays, ranks, form),
        mesh=mesh,
        in_specs=(specs,),
        out_specs=PartitionSpec(*joint),
    )(placed)


def is_on_a_mesh(*trees: object) -> bool:
    avals = (jax.typeof(a) for a in jax.tree.leaves(trees) if isinstance(a, jax.Array))
    return any(any(aval.sharding.spec) or _varying(aval) for aval in avals)


def types(results: Sequence[tuple], operands: Sequence) -> list:
    """Those of results of these shapes and dtypes, which vary over devices as the operands do."""
    like = max(operands, key=lambda aval: len(_varying(aval)))

    def one(shape: tuple, dtype: DTypeLike) -> ShapedArray:
        whole = like.sharding.update(spec=PartitionSpec(*[None] * len(shape)))
        return like.update(shape=shape, dtype=dtype, weak_type=False, sharding=whole)

    return [one(*result) for result in results]


def as_on_one_device(context: Any) -> Any:
    """A lowering's context in which nothing varies: Diffrax's loops cannot keep track of that."""
    plain = [jax.core.ShapedArray(aval.shape, aval.dtype) for aval in context.avals_in]  # pyright: ignore[reportAttributeAccessIssue]
    return context.replace(avals_in=plain)


def _varying(aval: Any) -> frozenset:
    return aval.manual_axis_type.varying
