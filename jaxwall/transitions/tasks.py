"""Functions of a piece's rows as tasks for the engine, and solutions that follow their model."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..checks import is_traced
from ..engine import arrays
from ..engine.pieces import Shape, Sizes
from ..engine.stages import compiled, frozen
from ..engine.tasks import Task, run
from ..engine.tiles import again
from .cooling.heat import heat
from .rows import with_lane, without_lane
from .theory import Theory

Batched = tuple[Any, Shape]
"""A pytree, and the shape of the first axes of all its arrays."""


def searched(
    function: Callable, blank: Any, *arguments: Theory | Batched, where: Any = None
) -> Any:
    """`function` of the rows of the arguments, like `blank` for each. It has no derivative.

    Given flags `where`, which it takes last, it runs only on those rows, and the rest are zeros.
    """
    flags = () if where is None else ((where, where.shape),)
    task = _Search(function, _Like.of(((), blank)), where is not None)
    return _run(task, (*arguments, *flags))[1]


def measured(function: Callable, blank: Any, *arguments: Theory | Batched, where: Any) -> Any:
    """The same for a function that JAX can differentiate, and that does not take the flags.

    The other rows are NaN. A row with NaN adds nothing to a gradient.
    """
    task = _Measure(function, _Like.of((blank, np.False_)))
    return _run(task, (*arguments, (where, where.shape)))[0]


def _run(task: "_Rows", arguments: tuple) -> tuple[Any, Any]:
    trees, batches = [], []
    for argument in arguments:
        if isinstance(argument, Theory):
            trees.append(argument)
            batches += argument.batch_shapes()
        else:
            trees.append(argument[0])
            batches += [argument[1]] * len(jax.tree.leaves(argument[0]))
    return run(task, frozen(trees) if isinstance(task, _Search) else trees, batches, None)


@dataclasses.dataclass(frozen=True)
class _Like:
    structure: Any
    types: tuple

    @classmethod
    def of(cls, tree: Any) -> "_Like":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))


@dataclasses.dataclass(frozen=True)
class _Rows(Task):
    function: Callable
    like: _Like

    @property
    def sizes(self) -> Sizes:
        # Following phases is many small steps, whose calls a tall piece shares. All else takes
        # from it the few rows at a time that need the work.
        return Sizes(rows=(8, 64), wide=1024)

    def blank(self, walls: list, points: None, *rows: int) -> tuple[Any, Any]:
        zeros = (np.zeros(rows + shape, dtype) for shape, dtype in self.like.types)
        return self.like.structure.unflatten(zeros)


@dataclasses.dataclass(frozen=True)
class _Search(_Rows):
    has_flags: bool

    def solve(self, walls: list, points: None, wanted: Any) -> tuple[Any, Any]:
        if not self.has_flags:
            return (), with_lane(self.function(*walls))
        nothing = self.blank(walls, points, len(wanted))[1]
        return (), with_lane(_on_rows(self.function, walls, wanted[:, 0] & walls[-1], nothing))

    def replay(self, walls: list, points: None, wanted: Any, notes: Any) -> Any:
        return ()

    def gradient(self, walls: list, points: None, wanted: Any, notes: Any, weights: Any) -> tuple:
        return [0 * leaf for leaf in jax.tree.leaves(walls) if eqx.is_inexact_array(leaf)], None


@dataclasses.dataclass(frozen=True)
class _Measure(_Rows):
    def solve(self, walls: list, points: None, wanted: Any) -> tuple[Any, Any]:
        *arguments, flags = walls
        nothing = self.blank(walls, points, len(wanted))[0]
        found = _known(flags, _on_rows(self.function, arguments, wanted[:, 0] & flags, nothing))
        leaves = jax.tree.leaves(found)
        is_known = arrays.stack(
            [arrays.isfinite(a).reshape(len(a), -1).all(axis=1) for a in leaves]
        )
        return with_lane((found, is_known.all(axis=0)))

    def replay(self, walls: list, points: None, wanted: Any, notes: Any) -> Any:
        *arguments, flags = walls
        return with_lane(_known(flags, self.function(*arguments)))

    def gradient(self, walls: list, points: None, wanted: Any, notes: Any, weights: Any) -> tuple:
        arguments, counts = walls[:-1], (wanted & notes)[:, 0]
        leaves = filter(eqx.is_inexact_array, jax.tree.leaves(arguments))
        nothing = [np.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
        given = [arguments, counts, without_lane(weights)]
        return _on_rows(partial(_pulled_back, self.function), given, counts, nothing), None


def _on_rows(function: Callable, arguments: list, flags: Any, others: Any) -> Any:
    return again(lambda rows, *_: function(*rows), arguments, None, flags[:, None], others)


def _known(flags: Any, tree: Any) -> Any:
    """NaN in the rows that have no answer, and in their derivatives."""
    factor = arrays.where(flags, np.float32(1), np.float32(np.nan))
    return jax.tree.map(lambda array: (array.T * factor).T, tree)


@compiled
def _pulled_back(function: Callable, arguments: list, counts: Any, weights: Any) -> list:
    pull = eqx.filter_vjp(lambda arguments: function(*arguments), arguments)[1]
    # A model without an answer must not spoil the gradient by a parameter that others share.
    return [jnp.where(counts, a.T, 0).T for a in jax.tree.leaves(pull(weights))]


def followed(response: Callable, theory: Theory, given: Any, solution: Any) -> Any:
    """A solution, whose `points` and `temperature` follow the inputs to any order.

    `response(solution, at, change, moved)` gives their changes, linearly, when V and its
    derivatives `at` the points `change` and the array `given` has `moved`.
    """
    if not is_traced(theory, given):
        return solution
    return _following((theory, given), solution, response=response)


@eqx.filter_custom_jvp
def _following(inputs: tuple, solution: Any, *, response: Callable) -> Any:
    return solution


@_following.def_jvp
def _following_jvp(primals: tuple, tangents: tuple, *, response: Callable) -> tuple:
    (theory, given), (turned, moved) = primals[0], tangents[0]
    solution = _following(*primals, response=response)
    evaluated = partial(heat, points=solution.points, temperature=solution.temperature)
    at, change = eqx.filter_jvp(evaluated, (theory,), (turned,))
    change = type(at)(
        *(jnp.zeros_like(a) if b is None else b for a, b in zip(at, change, strict=True))
    )
    moved = jnp.zeros_like(given) if moved is None else moved
    points, temperature = response(solution, at, change, moved)
    still = jax.tree.map(lambda _: None, solution)
    return solution, still._replace(points=points, temperature=temperature)
