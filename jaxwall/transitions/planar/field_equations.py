"""The field equations as a task for the engine, with their derivatives by the implicit rule."""

import dataclasses
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...checks import is_traced
from ...engine.pieces import Sizes
from ...engine.tasks import Task, run
from ...numerics.elements import Mesh
from ...numerics.matrices import invert
from ..local import Local, by_parameters, local
from ..rows import by_row, with_lane, without_lane, zeros
from ..theory import Theory
from . import planar
from .causes import SOLVED
from .planar import Solution
from .relaxation import Path, Problem, correction, forces
from .search import FINE
from .solved import Measures, Quantities, measure, measures


def solve(theory: Theory) -> Measures:
    """The wall of a theory, or those of a batch."""
    return measures(*run(_PlanarWall(), theory, theory.batch_shapes(), None))


@dataclasses.dataclass(frozen=True)
class _PlanarWall(Task):
    @property
    def sizes(self) -> Sizes:
        # On a CPU so many walls fit the cache, and few wait for a slow one.
        return Sizes(rows=(16,), wide=1024)

    def blank(self, walls: Theory, points: None) -> tuple[Quantities, Solution]:
        (elements, degree), n, one = FINE, walls.count, zeros()
        edges, series = zeros(elements + 1), partial(zeros, elements, degree + 1)
        problem = Problem(zeros(2, n), zeros(2, n, n), one, one, zeros(2))
        path = Path(Mesh(edges, degree), zeros(elements * degree + 1, n), one)
        return (
            Quantities(edges, series(3), one, one, one, series(n), zeros(2, n), one, one, one),
            Solution(problem, path, one, zeros(3), one, zeros(dtype=np.int32)),
        )

    def solve(self, walls: Theory, points: None, wanted: Any) -> tuple[Quantities, Solution]:
        solution = planar.solve(walls, len(wanted))
        return _measured(walls, solution), with_lane(solution)

    def replay(self, walls: Theory, points: None, wanted: Any, notes: Solution) -> Quantities:
        return _measured(walls, _followed(walls, notes))

    def gradient(
        self, walls: Theory, points: None, wanted: Any, notes: Solution, weights: Quantities
    ) -> tuple[list[Array], None]:
        solution = _followed(walls, notes)
        places = solution.points()
        pulls = _backwards(solution, local(walls, places), without_lane(weights))
        # A model without a wall must not spoil the gradient by a parameter that others share.
        return by_parameters(walls, places, *pulls, solution.status == SOLVED), None


def _measured(theory: Theory, solution: Solution) -> Quantities:
    return with_lane(_measure(solution, local(theory, solution.points()).seen))


@by_row
def _measure(solution: Solution, seen: Array) -> Quantities:
    return measure(solution, seen)


def _followed(theory: Theory, notes: Solution) -> Solution:
    """The solution, which follows the parameters to any order. The mesh and the units stay."""
    solution = without_lane(notes)
    return _following(theory, solution) if is_traced(theory) else solution


@eqx.filter_custom_jvp
def _following(theory: Theory, solution: Solution) -> Solution:
    return solution


@_following.def_jvp
def _following_jvp(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
    solution = _following(*primals)
    at, change = eqx.filter_jvp(partial(local, points=solution.points()), primals[:1], tangents[:1])
    still = jax.tree.map(lambda _: None, solution)
    if change.gradient is None:
        return solution, still
    return solution, _with(still, *_responses(solution, at.hessian, change.gradient))


def _with(solution: Solution, points: Array, friction: Array) -> Solution:
    return solution._replace(
        problem=solution.problem._replace(vacua=points[..., -2:, :]),
        path=solution.path._replace(fields=points[..., :-2, :], friction=friction),
    )


def _response(solution: Solution, hessian: Array, push: Array) -> tuple[Array, Array]:
    """How the points and the friction move when ∇V changes by `push`, linearly."""
    problem, path = solution.problem, solution.path
    # Along a flat direction nothing pushes, and any stiffness will do.
    inverse = invert(jnp.moveaxis(hessian[-2:] + problem.flat / problem.length**2, 0, -1))[0]
    shift = -jnp.sum(jnp.moveaxis(inverse, -1, 0) * push[-2:, None], axis=2)
    errors = forces(problem, path.mesh, push[:-2], -shift)
    fields, friction, _ = correction(problem, path, hessian[:-2], errors)
    return jnp.vstack([fields, shift]), friction


@by_row
def _responses(solution: Solution, hessian: Array, push: Array) -> tuple[Array, Array]:
    return _response(solution, hessian, push)


@by_row
def _backwards(solution: Solution, at: Local, weights: Quantities) -> tuple[Array, Array]:
    """The derivatives of Σ weights · quantities by ∇V and by `seen`, at each point."""

    def measured(points: Array, friction: Array, seen: Array) -> Quantities:
        return measure(_with(solution, points, friction), seen)

    pull = jax.vjp(measured, solution.points(), solution.path.friction, at.seen)[1]
    by_points, by_friction, by_seen = pull(weights)
    by_points += jnp.sum(by_seen[..., None] * at.slopes, axis=1)
    transposed = jax.linear_transpose(partial(_response, solution, at.hessian), at.gradient)
    return transposed((by_points, by_friction))[0], by_seen
