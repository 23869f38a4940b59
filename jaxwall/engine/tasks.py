"""A computation over walls × points as one JAX primitive, under `jit`, `vmap` and `grad`.

The primitive broadcasts as NumPy does, so `vmap` only widens its batch, and no wall waits for
another. Adaptive loops cannot be run backwards, and need not be: the n-th derivative of F is a
symmetric multilinear form, which the primitive evaluates in two ways,

    along(v₁…vₙ) = DⁿF[v₁…vₙ]        and        gradient(u, v₁…vₙ) = ∇ (u · DⁿF[v₁…vₙ]).

The derivative and the transpose of either are again one of the two.
"""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial, reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from ..checks import is_traced
from . import meshes
from .pieces import Operand, Shape, Sizes, spread
from .stages import along, is_eager, tracing
from .transfer import to_device


@dataclasses.dataclass(frozen=True)
class Task(abc.ABC):
    """Work on one piece, made of stages. A subclass is a frozen dataclass of its options.

    The arrays of `walls` begin with an axis over walls. Those of points, values, info and weights
    begin with two, over walls and their points. Only the values, which are real, have derivatives.
    """

    @property
    def sizes(self) -> Sizes:
        return Sizes()

    def differentiated(self) -> "Task":
        """This task, for values whose derivatives by the walls will be taken."""
        return self

    @abc.abstractmethod
    def blank(self, walls: PyTree, points: PyTree) -> tuple[PyTree, PyTree]:
        """NumPy arrays like the values and the info of one point."""

    @abc.abstractmethod
    def solve(self, walls: PyTree, points: PyTree, wanted: Array) -> tuple[PyTree, PyTree]:
        """The values, and info: errors, flags, and the decisions that were taken."""

    @abc.abstractmethod
    def replay(self, walls: PyTree, points: PyTree, wanted: Array, info: PyTree) -> PyTree:
        """The values with the decisions held fixed, in a form that `jax.jvp` can follow."""

    @abc.abstractmethod
    def gradient(
        self, walls: PyTree, points: PyTree, wanted: Array, info: PyTree, weights: PyTree
    ) -> tuple:
        """Of Σ weights · values, by the inexact arrays of `walls` and of `points`, None elsewhere.

        Higher derivatives take its `jax.jvp`.
        """


def run(
    task: Task, walls: PyTree, batches: Sequence[Shape], points: PyTree
) -> tuple[PyTree, PyTree]:
    """The values and the info, in the shape to which the walls and the points broadcast.

    Args:
        task: what to compute.
        walls: a pytree.
        batches: for each of its leaves, the shape of the first axes, which run over walls.
        points: a pytree of arrays, with one number for each point.
    """
    (leaves, structure), blank = jax.tree.flatten((walls, points)), task.blank(walls, points)
    pairs = zip(leaves, batches, strict=False)
    ranks = [leaf.ndim - len(batch) for leaf, batch in pairs if eqx.is_array(leaf)]
    like, results = jax.tree.flatten(blank)
    arrays = list(filter(eqx.is_array, leaves))
    form = _Form(
        task,
        structure,
        static=tuple(... if eqx.is_array(leaf) else leaf for leaf in leaves),
        ranks=(*ranks, *[0] * (len(arrays) - len(ranks))),
        of_walls=len(ranks),
        results=results,
        like=tuple((array.shape, array.dtype) for array in like),
    )
    if is_traced(arrays):
        return results.unflatten(meshes.on_each_shard(_bind, arrays, form.ranks, form))
    return results.unflatten(_eagerly(*arrays, form=form))


def _device_of(tree: PyTree) -> Any:
    """The one device on which the caller has put these arrays, if any."""
    arrays = (a for a in jax.tree.leaves(tree) if isinstance(a, jax.Array) and not is_traced(a))
    placed = (a.devices() for a in arrays if a.committed)
    return next((next(iter(devices)) for devices in placed if len(devices) == 1), None)


@dataclasses.dataclass(frozen=True)
class _Form:
    """The operands are the arguments; for a derivative also the info, directions and weights."""

    task: Task
    structure: Any
    static: tuple
    ranks: tuple[int, ...]
    of_walls: int
    """How many of the arguments, the first, are the walls'."""
    results: Any
    like: tuple
    directions: tuple[tuple[int, ...], ...] = ()
    """For each, the arguments that it moves."""
    by: tuple[int, ...] = ()
    """For a gradient, the arguments by which it is taken."""

    @property
    def values(self) -> int:
        return self.results.children()[0].num_leaves

    @property
    def is_derivative(self) -> bool:
        return bool(self.directions or self.by)

    def split(self, operands: Sequence) -> tuple[list, list, list[list], list]:
        """Into the arguments, the info, the directions and the weights."""
        rest = iter(operands)
        counts = len(self.ranks), len(self.like) - self.values, *map(len, self.directions)
        at, info, *directions = ([next(rest) for _ in range(count)] for count in counts)
        return at, info, directions, list(rest)

    def roles(self) -> list[tuple[bool, int]]:
        """For each operand, whether it is a wall's, and its rank."""
        at = [(n < self.of_walls, rank) for n, rank in enumerate(self.ranks)]
        results = [(False, len(shape)) for shape, _ in self.like]
        moved = [at[n] for direction in self.directions for n in direction]
        weights = results[: self.values] if self.by else []
        return at + (results[self.values :] + moved + weights if self.is_derivative else [])

    def __call__(self, operands: Sequence, wanted: Array) -> list:
        """On one piece. Being callable, a form is held only weakly by JAX's caches."""

        def arguments(at: Sequence) -> tuple[PyTree, PyTree]:
            given = iter(at)
            return self.structure.unflatten(next(given) if a is ... else a for a in self.static)

        if not self.is_derivative:
            return jax.tree.leaves(self.task.solve(*arguments(operands), wanted))
        at, info, directions, weights = self.split(operands)
        values, rest = self.results.children()

        def function(at: list) -> list:
            given = *arguments(at), wanted, rest.unflatten(info)
            if not self.by:
                return jax.tree.leaves(self.task.replay(*given))
            found = iter(jax.tree.leaves(self.task.gradient(*given, values.unflatten(weights))))
            every = [next(found) if jnp.issubdtype(a.dtype, jnp.inexact) else None for a in at]
            return [every[n] for n in self.by]

        def derivative(function: Callable, direction: tuple) -> Callable:
            places, changes = direction

            def moved(at: list, new: list) -> list:
                changed = dict(zip(places, new, strict=True))
                return function([changed.get(n, a) for n, a in enumerate(at)])

            return lambda at: along(partial(moved, at), [at[n] for n in places], changes)

        return reduce(derivative, zip(self.directions, directions, strict=True), function)(at)


def _bind(operands: Sequence, form: _Form) -> list:
    # JAX hands on a caller's tangents and cotangents as they are, which may be Python's numbers.
    operands = [np.asarray(a, jax.typeof(a).dtype) if np.isscalar(a) else a for a in operands]
    return _primitive.bind(*operands, form=form)


def _batch(operands: Sequence, form: _Form) -> Shape:
    pairs = zip(operands, form.roles(), strict=True)
    return np.broadcast_shapes(*{Operand(array, rank).batch for array, (_, rank) in pairs})


def _result_types(operands: Sequence, form: _Form) -> list[tuple[Shape, np.dtype]]:
    if form.by:
        return [(operands[n].shape, operands[n].dtype) for n in form.by]
    like = form.like[: form.values] if form.is_derivative else form.like
    return [(_batch(operands, form) + shape, dtype) for shape, dtype in like]


def _evaluate(*operands: Array, form: _Form) -> list:
    roles, zeros = form.roles(), np.zeros if is_eager(operands) else jnp.zeros
    if not math.prod(_batch(operands, form)):
        return [zeros(*pair) for pair in _result_types(operands, form)]
    of_walls = sum(n < form.of_walls for n in form.by)

    def on_piece(walls: list, points: list, wanted: Array) -> tuple[list, list]:
        sides = iter(points), iter(walls)
        found = form([next(sides[is_wall]) for is_wall, _ in roles], wanted)
        return found[:of_walls], found[of_walls:]

    pairs = list(zip(operands, roles, strict=True))
    sides = ([Operand(a, rank) for a, (of, rank) in pairs if of is side] for side in (True, False))
    by_walls, by_points = spread(on_piece, form.task.sizes, *sides)
    if not form.by:
        return by_points
    found = zip(by_walls + by_points, form.by, strict=True)
    return [_summed(array, operands[n].shape) for array, n in found]


def _summed(array: Array, shape: Shape) -> Array:
    """Over the axes along which `shape` was broadcast."""
    full = (1,) * (array.ndim - len(shape)) + shape
    return array.sum(axis=tuple(n for n, size in enumerate(full) if size == 1)).reshape(shape)


def _lowered(
    platform: str, context: mlir.LoweringRuleContext, *operands: Array, form: _Form
) -> Sequence:
    with tracing(platform):
        return mlir.lower_fun(_evaluate)(meshes.as_on_one_device(context), *operands, form=form)


def _widened(new: Any, operands: Sequence, axes: Sequence, form: _Form) -> tuple[list, list]:
    if all(axis is None for axis in axes):
        return (found := _bind(operands, form)), [None] * len(found)
    # Each element of the new axis has a gradient of its own, even by what they all share.
    mapped = {
        n: batching.bdim_at_front(operand, axis, new.size)
        for n, (operand, axis) in enumerate(zip(operands, axes, strict=True))
        if axis is not None or n in form.by
    }
    ranks = [rank for _, rank in form.roles()]
    depths = [a.ndim - ranks[n] - (axes[n] is not None) for n, a in enumerate(operands)]
    aligned = [
        jnp.expand_dims(mapped[n], range(1, 1 + max(depths) - depths[n])) if n in mapped else a
        for n, a in enumerate(operands)
    ]
    found = meshes.on_each_shard(_bind, aligned, ranks, form)
    if form.by:
        found = [a.reshape(mapped[n].shape) for a, n in zip(found, form.by, strict=True)]
    return found, [0] * len(found)


def _jvp(primals: Sequence, tangents: Sequence, form: _Form) -> tuple[list, list]:
    if _without_zeros(range(form.of_walls), tangents[: form.of_walls]):
        form = dataclasses.replace(form, task=form.task.differentiated())
    results = _bind(primals, form)
    zeros = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    if not form.is_derivative:
        primals, tangents = [*primals, *results[form.values :]], [*tangents, *zeros[form.values :]]
    at, info, directions, weights = form.split(primals)
    moved, _, turned, reweighted = form.split(tangents)
    pairs = list(zip(form.directions, directions, strict=True))

    def term(pairs: list, weights: list = weights) -> list:
        arrays = [array for _, direction in pairs for array in direction]
        changed = dataclasses.replace(form, directions=tuple(indices for indices, _ in pairs))
        return _bind([*at, *info, *arrays, *weights], changed)

    terms = []
    if new := _without_zeros(range(len(at)), moved):
        terms.append(term([*pairs, new]))
    for n, change in enumerate(turned):
        if new := _without_zeros(form.directions[n], change):
            terms.append(term([*pairs[:n], *pairs[n + 1 :], new]))
    if _without_zeros(range(len(weights)), reweighted):
        terms.append(term(pairs, list(map(ad.instantiate_zeros, reweighted))))
    total = [reduce(jnp.add, column) for column in zip(*terms, strict=True)]
    return results, total + zeros[len(total) :]


def _without_zeros(indices: Sequence[int], tangents: Sequence) -> tuple | None:
    kept = [(n, t) for n, t in zip(indices, tangents, strict=True) if not isinstance(t, ad.Zero)]
    return (tuple(n for n, _ in kept), [t for _, t in kept]) if kept else None


def _transpose(cotangents: Sequence, *operands: Any, form: _Form) -> list:
    at, info, directions, weights = form.split(operands)
    _, _, places, weight_places = form.split(range(len(operands)))
    pairs = list(zip(form.directions, directions, strict=True))
    unknown = [n for n, a in enumerate(operands) if ad.is_undefined_primal(a)]
    if not (new := _without_zeros(form.by or range(form.values), cotangents)):
        return [None] * len(operands)
    if form.by:
        pairs.append(new)
    else:
        given = dict(zip(*new, strict=True))
        weights = [given.get(n, np.zeros(*form.like[n])) for n in range(form.values)]

    by, targets = (), weight_places
    if unknown[0] in weight_places:
        weights = []
    else:
        which = next(n for n, place in enumerate(places) if unknown[0] in place)
        by, targets = pairs.pop(which)[0], places[which]
    arrays = [array for _, direction in pairs for array in direction]
    changed = dataclasses.replace(form, directions=tuple(indices for indices, _ in pairs), by=by)
    found = dict(zip(targets, _bind([*at, *info, *arrays, *weights], changed), strict=True))
    return [
        _fitted(found[n], a.aval.shape) if n in unknown else None for n, a in enumerate(operands)
    ]


def _fitted(array: Array, shape: Shape) -> Array:
    return array if array.shape == shape else _summed(array, shape)


def _eagerly(*operands: Array, form: _Form) -> list:
    with jax.default_device(device) if (device := _device_of(operands)) else nullcontext():
        return to_device(_evaluate(*operands, form=form), device)


_primitive = Primitive("jaxwall")
_primitive.multiple_results = True
_primitive.def_impl(_eagerly)
_primitive.def_abstract_eval(lambda *avals, form: meshes.types(_result_types(avals, form), avals))
mlir.register_lowering(_primitive, partial(_lowered, "gpu"))
mlir.register_lowering(_primitive, partial(_lowered, "cpu"), platform="cpu")
batching.fancy_primitive_batchers[_primitive] = _widened
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
