"""Any number of points, through kernels compiled for a few fixed sizes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..cores import cores
from .device import compiler_options, layout
from .field import Point

_SORTED_BATCH = 2**14  # Its results stay in the cache.
_POINTS_PER_THREAD = 2**12  # With fewer, making the meshes is most of the work.


class Split(NamedTuple):
    """Arguments or results, apart by whether they belong to the wall or to the points."""

    shared: Any
    each: Any
    """Arrays whose last axis runs over points."""


Kernel = Callable[..., Split]
"""Takes a Split, `chunk` and static options. Its shared results are sums over the points, and it
skips a point that is all zeros."""


def in_turn(kernel: Kernel, arguments: Split, options: tuple) -> Split:
    """Batch by batch, inside one program."""
    points = _count(arguments)
    size, chunk = layout(points)
    count = max(-(-points // size), 1)

    def run(each: Any) -> Split:
        return kernel(Split(arguments.shared, each), chunk=chunk, **dict(options))

    def cut(array: Any) -> Any:
        padded = jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, count * size - points)])
        return jnp.moveaxis(padded.reshape(*array.shape[:-1], count, size), -2, 0)

    def join(array: Any) -> Any:
        return jnp.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], -1)[..., :points]

    shared, each = lax.map(run, jax.tree.map(cut, arguments.each))
    return Split(jax.tree.map(lambda a: a.sum(axis=0), shared), jax.tree.map(join, each))


_compiled_in_turn = jax.jit(in_turn, static_argnums=(0, 2))


def at_once(kernel: Kernel, arguments: Split, options: tuple, like: Split) -> Split:
    """For concrete arguments. XLA keeps a loop to one core of a CPU, so threads share the work."""
    if jax.default_backend() != "cpu":
        return wanted(like, _compiled_in_turn(kernel, arguments, options))
    each = jax.tree.map(np.asarray, arguments.each)
    order = _by_frequency(each)
    threads = max(min(cores(), order.size // _POINTS_PER_THREAD), 1)
    parts = np.array_split(order, threads * max(-(-order.size // (threads * _SORTED_BATCH)), 1))
    size, chunk = layout(parts[0].size)
    results = jax.tree.map(lambda a: np.empty(a.shape, a.dtype), like.each)
    program, x64 = _tuned(kernel, size, chunk, options), jax.config.jax_enable_x64  # pyright: ignore[reportAttributeAccessIssue]

    def run(part: np.ndarray) -> Any:
        def cut(array: np.ndarray) -> np.ndarray:
            batch = np.zeros((*array.shape[:-1], size), array.dtype)
            batch[..., : part.size] = array.take(part, axis=-1)
            return batch

        with jax.enable_x64(x64):  # A caller's context does not reach other threads.
            found = program(Split(arguments.shared, jax.tree.map(cut, each)))
        pairs = map(jax.tree.leaves, (results, wanted(like.each, found.each)))
        for whole, values in zip(*pairs, strict=True):
            for row, new in zip(np.atleast_2d(whole), np.atleast_2d(values), strict=True):
                row[part] = new[: part.size]
        return found.shared

    total = None
    with ThreadPoolExecutor(threads) as pool:
        for shared in (pool.map if threads > 1 else map)(run, parts):
            total = shared if total is None else jax.tree.map(np.add, total, shared)
    return jax.device_put(Split(total, results), may_alias=True)


def wanted(like: Any, results: Any) -> Any:
    """Without the parts for which `like` has None."""
    return jax.tree.map(lambda a, b: None if a is None else b, like, results, is_leaf=_is_none)


def _is_none(node: Any) -> bool:
    return node is None


def _by_frequency(each: Any) -> np.ndarray:
    """The points, the costliest first. Neighbours share meshes, so a batch needs few of them."""
    nodes = jax.tree.leaves(each, is_leaf=lambda node: isinstance(node, Point))
    point = next(node for node in nodes if isinstance(node, Point))
    with np.errstate(all="ignore"):
        band = np.ceil(np.log2(point.epsilon**2 + point.xi**2)).clip(0, 200)
        key = np.where(point.k > 0, point.k / point.epsilon - 2 * band, 8)
        return np.argsort((16 * key).astype(np.int16), kind="stable")


@cache
def _tuned(kernel: Kernel, size: int, chunk: int, options: tuple) -> Callable[[Split], Split]:
    program = partial(kernel, chunk=chunk, **dict(options))
    return jax.jit(program, compiler_options=compiler_options(size))


def _count(arguments: Split) -> int:
    return jax.tree.leaves(arguments.each)[0].shape[-1]
