"""Functions of a piece's rows as tasks for the engine, and solutions that follow their model."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...checks import is_traced
from ...engine.pieces import Shape, Sizes
from ...engine.stages import compiled
from ...engine.tasks import Task, run
from ..equations.rows import with_lane, without_lane
from ..theory import Theory
from .heat import heat

Batched = tuple[Any, Shape]
"""A pytree, and the shape of the first axes of all its arrays."""


def frozen(tree: Any) -> Any:
    return jax.tree.map(lambda a: lax.stop_gradient(a) if is_traced(a) else a, tree)


def searched(function: Callable, blank: Any, *arguments: Theory | Batched) -> Any:
    """`function` of the rows of the arguments, like `blank` for each. It has no derivative."""
    return _run(_Rows(function, _Like.of(((), blank)), True), arguments)[1]


def measured(function: Callable, blank: Any, *arguments: Theory | Batched) -> Any:
    """The same for a function that JAX can differentiate. A row with NaN has no gradient."""
    return _run(_Rows(function, _Like.of((blank, np.False_)), False), arguments)[0]


def _run(task: "_Rows", arguments: tuple) -> tuple[Any, Any]:
    trees, batches = [], []
    for argument in arguments:
        if isinstance(argument, Theory):
            trees.append(argument)
            batches += argument.batch_shapes()
        else:
            trees.append(argument[0])
            batches += [argument[1]] * len(jax.tree.leaves(argument[0]))
    return run(task, frozen(trees) if task.is_search else trees, batches, None)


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
    is_search: bool

    @property
    def sizes(self) -> Sizes:
        return Sizes(rows=16, wide=1024)

    def blank(self, walls: list, points: None) -> tuple[Any, Any]:
        return self.like.structure.unflatten(np.zeros(*pair) for pair in self.like.types)

    def solve(self, walls: list, points: None, wanted: Any) -> tuple[Any, Any]:
        found = with_lane(self.function(*walls))
        if self.is_search:
            return (), found
        is_known = [(a == a).reshape(len(a), -1).all(axis=1) for a in jax.tree.leaves(found)]
        return found, (sum(is_known) == len(is_known))[:, None]  # pyright: ignore[reportIndexIssue]

    def replay(self, walls: list, points: None, wanted: Any, notes: Any) -> Any:
        return with_lane(self.function(*walls))

    def gradient(self, walls: list, points: None, wanted: Any, notes: Any, weights: Any) -> tuple:
        return _pulled_back(self.function, walls, notes[:, 0], without_lane(weights)), None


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
