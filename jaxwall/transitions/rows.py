"""Solvers are written for one model. Here they run on a piece's rows, and on any batch."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from ..checks import real_type
from ..engine import arrays
from ..engine.pieces import Shape, Sizes
from ..engine.stages import Function, compiled, frozen
from ..engine.tasks import Task, run
from ..engine.tiles import again
from ..numerics.iteration import Tree, part
from .theory import Theory

Solution = TypeVar("Solution")

# Following phases is many small steps, whose calls a tall piece shares. All else takes from it
# the few rows at a time that need the work.
_SIZES = Sizes(rows=(8, 64), wide=1024)


class Batched(NamedTuple):
    tree: PyTree
    shape: Shape
    """That of the first axes of all its arrays, which run over models."""


Argument = Theory | Batched | ArrayLike | None
"""A bare array has one number for each model."""


def by_row(function: Function) -> Function:
    """A stage, whose arrays all have one more axis in front."""

    @functools.wraps(function)
    def mapped(*arguments: PyTree) -> PyTree:
        arrays, rest = eqx.partition(arguments, eqx.is_array)
        if len(jax.tree.leaves(arrays)[0]) > 1:
            return jax.vmap(lambda arrays: function(*eqx.combine(arrays, rest)))(arrays)
        # Under `vmap` each index would be a gather, of which XLA makes a loop for one row.
        found = function(*eqx.combine(part(arrays, 0), rest))
        return jax.tree.map(lambda array: jnp.expand_dims(array, 0), found)

    return cast(Function, compiled(mapped))


def zeros(*shape: int, dtype: type = float) -> Any:
    """In NumPy, which compiles nothing, and in JAX's precision."""
    return np.zeros(shape, real_type() if dtype is float else dtype)


def solved(
    search: Callable[..., Solution] | None,
    measure: Callable[..., Tree] | None,
    blank: tuple[Tree, Solution],
    *arguments: Argument,
    where: ArrayLike | None = None,
    gradient: Callable[..., list[Array]] | None = None,
    sizes: Sizes = _SIZES,
) -> tuple[Tree, Solution]:
    """For each model the values, which have derivatives, and the solution, which has none.

    Args:
        search: gives the solution, from the arguments and the flags of the rows that need one.
        measure: gives the values, from the arguments and any solution. JAX differentiates it.
        blank: like the two results, for one model.
        arguments: they broadcast.
        where: the models to solve. The others get values of NaN, and a solution of zeros.
        gradient: that of Σ weights · values, from the arguments of `measure` and the weights.
            By default JAX's, to which a row with a NaN adds nothing.
        sizes: of the pieces.
    """
    trees, batches = [], []
    for argument in (*arguments, where):
        if isinstance(argument, Batched):
            trees.append(argument.tree)
            batches += [argument.shape] * len(jax.tree.leaves(argument.tree))
        elif isinstance(argument, Theory):
            trees.append(argument)
            batches += argument.batch_shapes()
        else:
            trees.append(argument)
            batches += [] if argument is None else [np.shape(argument)]
    leaves, structure = jax.tree.flatten(blank)
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    task = _Rows(search, measure, gradient, structure, types, sizes)
    return run(task, trees if measure else frozen(trees), batches, None)


def searched(
    search: Callable[..., Solution],
    blank: Solution,
    *arguments: Argument,
    where: ArrayLike | None = None,
) -> Solution:
    return solved(search, None, (None, blank), *arguments, where=where)[1]


def measured(
    measure: Callable[..., Tree], blank: Tree, *arguments: Argument, where: ArrayLike
) -> Tree:
    return solved(None, measure, (blank, None), *arguments, where=where)[0]


@dataclasses.dataclass(frozen=True)
class _Rows(Task):
    """Its walls are the arguments and `where`. A model is its own one point."""

    search: Callable | None
    measure: Callable | None
    pull: Callable | None
    structure: PyTree
    types: tuple[tuple[Shape, np.dtype], ...]
    pieces: Sizes

    @property
    def sizes(self) -> Sizes:
        return self.pieces

    def blank(self, walls: list, points: None, *rows: int) -> tuple:
        return self.structure.unflatten(np.zeros(rows + shape, kind) for shape, kind in self.types)

    def solve(self, walls: list, points: None, wanted: Array) -> tuple:
        def on_rows(arguments: list, _: None, needed: Array, __: object = None) -> tuple:
            solution = self.search(*arguments, needed[:, 0]) if self.search else None
            return _measured(self.measure, arguments, solution), solution

        *arguments, flags = walls
        if flags is None:
            return part(on_rows(arguments, None, wanted), np.s_[:, None])
        nothing = self.blank(walls, points, len(wanted))
        values, solution = again(on_rows, arguments, None, wanted & flags[:, None], nothing)
        return part((_known(flags, values), solution), np.s_[:, None])

    def replay(self, walls: list, points: None, wanted: Array, info: PyTree) -> PyTree:
        *arguments, flags = walls
        values = _measured(self.measure, arguments, part(info, np.s_[:, 0]))
        return part(values if flags is None else _known(flags, values), np.s_[:, None])

    def gradient(
        self, walls: list, points: None, wanted: Array, info: PyTree, weights: PyTree
    ) -> tuple:
        (*arguments, flags), (solution, weights) = walls, part((info, weights), np.s_[:, 0])
        if self.pull:
            return self.pull(*arguments, solution, weights), None

        def on_rows(own: tuple[list, PyTree, PyTree], _: None, needed: Array, __: tuple) -> tuple:
            return _pulled_back(self.measure, *own, needed[:, 0])

        leaves = filter(eqx.is_inexact_array, jax.tree.leaves(arguments))
        nothing = tuple(np.zeros(leaf.shape, leaf.dtype) for leaf in leaves)
        wanted = wanted if flags is None else wanted & flags[:, None]
        return again(on_rows, (arguments, solution, weights), None, wanted, nothing), None


def _measured(measure: Callable | None, arguments: list, solution: PyTree) -> PyTree:
    return measure(*arguments, *[] if solution is None else [solution]) if measure else None


def _known(flags: Array, tree: Tree) -> Tree:
    """NaN in the rows that have no answer, and in their derivatives."""
    factor = arrays.where(flags, np.float32(1), np.float32(np.nan))
    return jax.tree.map(lambda array: (array.T * factor).T, tree)


@compiled
def _pulled_back(
    measure: Callable | None, arguments: list, solution: PyTree, weights: PyTree, counts: Array
) -> tuple[Array, ...]:
    values, pull = eqx.filter_vjp(lambda own: _measured(measure, own, solution), arguments)
    # A model without an answer must not spoil the gradient by a parameter that others share.
    for array in jax.tree.leaves(values):
        counts &= jnp.isfinite(array).reshape(len(array), -1).all(axis=1)
    return tuple(jnp.where(counts, a.T, 0).T for a in jax.tree.leaves(pull(weights)))
