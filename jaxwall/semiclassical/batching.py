"""Many problems in bounded memory, however they are mapped or differentiated."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array

from ..checks import is_traced
from ..compiling import compiler_options, is_staging


def compiled(function: Callable) -> Callable:
    """`eqx.filter_jit`, with our own options unless the caller's program is being traced."""
    nested = eqx.filter_jit(function)
    alone = functools.cache(lambda: eqx.filter_jit(function, compiler_options=compiler_options()))  # pyright: ignore[reportCallIssue]

    def call(*arguments: Any) -> Any:
        return (nested if is_traced(arguments) or is_staging() else alone())(*arguments)

    return call


def scalar_call(
    function: Callable[[Any], tuple[Array, Any]], problem: Any, needed: Array, chunk: int
) -> tuple[Array, Any]:
    """`function(problem)`, a number and a constant remark. If not `needed`, they may be zeros.

    Under `vmap`, `chunk` problems are solved at a time. A derivative takes the number's whole
    gradient along with it, so nothing else is kept, and all directions cost as much as one.
    """
    return _differentiable((function, problem), needed, chunk)


def _evaluate(pair: tuple[Callable, Any]) -> tuple[Array, Any]:
    function, problem = pair
    return function(problem)


@eqx.filter_custom_jvp
def _differentiable(pair: Any, needed: Array, chunk: int) -> tuple[Array, Any]:
    return _in_chunks(_evaluate, pair, needed, chunk)


@_differentiable.def_jvp
def _tangent(primals: Any, tangents: Any) -> tuple[Any, Any]:
    (pair, needed, chunk), direction = primals, tangents[0]
    moves = jax.tree.map(lambda t: t is not None, direction, is_leaf=lambda t: t is None)
    parts = eqx.partition(pair, moves, is_leaf=lambda leaf: leaf is None)

    def with_gradient(parts: Any) -> Any:
        moving, fixed = parts
        slope = jax.value_and_grad(lambda part: _evaluate(eqx.combine(part, fixed)), has_aux=True)
        (value, remark), gradient = slope(moving)
        # A failed problem must not spoil the gradient by a parameter that it shares with others.
        return value, remark, jax.tree.map(lambda g: jnp.where(jnp.isnan(value), 0, g), gradient)

    value, remark, gradient = _in_chunks(with_gradient, parts, needed, chunk)
    products = zip(jax.tree.leaves(gradient), jax.tree.leaves(direction), strict=True)
    change = sum((jnp.sum(g * t).real for g, t in products), jnp.zeros_like(value))
    return (value, remark), (change, jax.tree.map(lambda _: None, remark))


def _in_chunks(function: Callable, argument: Any, needed: Array, chunk: int) -> Any:
    arrays, rest = eqx.partition(argument, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)
    one = jax.jit(lambda leaves: function(eqx.combine(structure.unflatten(leaves), rest)))
    return jax.tree.map(
        lambda a: a[0], _mapped(one, [False] * len(leaves), chunk)(needed[None], leaves)
    )


def _mapped(one: Callable, varies: list[bool], chunk: int) -> Callable:
    """`one` along the first axis of the leaves that vary. Each `vmap` lengthens that axis."""

    @custom_vmap
    def run(needed: Array, leaves: list[Array]) -> Any:
        count, size = len(needed), min(chunk, len(needed))

        def whole(part: list[Array]) -> list[Array]:
            given = iter(part)
            return [next(given) if flag else a for a, flag in zip(leaves, varies, strict=True)]

        def solve(part: list[Array]) -> Any:
            if size == 1:
                return jax.tree.map(lambda a: a[None], one(whole([a[0] for a in part])))
            return jax.vmap(lambda part: one(whole(part)), axis_size=size)(part)

        def step(rows: Array) -> Any:
            part = [a[rows] for a, flag in zip(leaves, varies, strict=True) if flag]
            nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, part))
            return lax.cond(needed[rows].any(), solve, lambda _: nothing, part)

        # Those that are needed go first, so that they fill their chunks.
        order = jnp.argsort(~needed) if size > 1 else jnp.arange(count)
        found = lax.map(step, jnp.pad(order, (0, -count % size), "edge").reshape(-1, size))
        places = jnp.argsort(order) if size > 1 else slice(None)
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[places], found)

    @run.def_vmap
    def merged(outer: int, batched: Any, needed: Array, leaves: list[Array]) -> tuple[Any, Any]:
        inner = needed.shape[-1]

        def flat(a: Array, new: bool, old: bool) -> Array:
            if not (new or old):
                return a
            shape = a.shape[new + old :]
            a = a.reshape(outer if new else 1, inner if old else 1, *shape)
            return jnp.broadcast_to(a, (outer, inner, *shape)).reshape(outer * inner, *shape)

        wider = _mapped(one, [a or b for a, b in zip(batched[1], varies, strict=True)], chunk)
        found = wider(flat(needed, batched[0], True), list(map(flat, leaves, batched[1], varies)))
        found = jax.tree.map(lambda a: a.reshape(outer, inner, *a.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return run
