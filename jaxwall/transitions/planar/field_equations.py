"""φ'' − η φ' = ∇V for any batch of models, with derivatives by the implicit rule."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.pieces import Sizes
from ...engine.stages import compiled
from ...numerics.elements import Mesh
from ...numerics.implicit import at_rest, follow, linearised
from ...numerics.matrices import invert
from ..causes import SOLVED
from ..local import Local, by_parameters, local
from ..rows import by_row, solved, zeros
from ..theory import Theory
from . import planar
from .planar import Solution
from .relaxation import Boundary, Path, correction, forces
from .search import FINE
from .solved import Measures, Quantities, measure, measures

_SIZES = Sizes(rows=(16,), wide=1024)  # So many walls fit a CPU's cache, and few wait for another.


def solve(theory: Theory) -> Measures:
    """The wall of a theory, or those of a batch."""
    (elements, degree), n, one = FINE, theory.count, zeros()
    edges, series = zeros(elements + 1), partial(zeros, elements, degree + 1)
    boundary = Boundary(zeros(2, n), zeros(2, n, n), one, one, zeros(2))
    path = Path(Mesh(edges, degree), zeros(elements * degree + 1, n), one)
    blank = (
        Quantities(edges, series(3), one, one, one, series(n), zeros(2, n), one, one, one),
        Solution(boundary, path, one, zeros(3), one, zeros(dtype=np.int32)),
    )
    found = solved(planar.solve, _measured, blank, theory, gradient=_gradient, sizes=_SIZES)
    return measures(*found)


def _measured(theory: Theory, solution: Solution) -> Quantities:
    solution = follow(_response, solution, theory)
    return measure(solution, local(theory, solution.points()).seen)


def _gradient(theory: Theory, solution: Solution, weights: Quantities) -> list[Array]:
    """JAX's own would be one program, which each new potential would compile."""
    solution = follow(_response, solution, theory)
    points = solution.points()
    pulls = _backwards(solution, local(theory, points), weights)
    # A model without a wall must not spoil the gradient by a parameter that others share.
    return by_parameters(theory, points, *pulls, solution.status == SOLVED)


def _response(solution: Solution, theory: Theory, changes: Theory) -> Solution:
    """The mesh and the units stay."""
    at, change = linearised(partial(local, points=solution.points()), theory, changes)
    return _with(at_rest(solution), *_motion(solution, at.hessian, change.gradient))


def _with(solution: Solution, points: Array, friction: Array) -> Solution:
    return solution._replace(
        boundary=solution.boundary._replace(vacua=points[..., -2:, :]),
        path=solution.path._replace(fields=points[..., :-2, :], friction=friction),
    )


@by_row
def _motion(solution: Solution, hessian: Array, push: Array) -> tuple[Array, Array]:
    """How the points and the friction move when ∇V changes by `push`, linearly."""
    boundary, path = solution.boundary, solution.path
    # Along a flat direction nothing pushes, and any stiffness will do.
    inverse = invert(jnp.moveaxis(hessian[-2:] + boundary.flat / boundary.length**2, 0, -1)).matrix
    shift = -jnp.sum(jnp.moveaxis(inverse, -1, 0) * push[-2:, None], axis=2)
    errors = forces(boundary, path.mesh, push[:-2], -shift)
    fields, friction, _ = correction(boundary, path, hessian[:-2], errors)
    return jnp.vstack([fields, shift]), friction


@compiled
def _backwards(solution: Solution, at: Local, weights: Quantities) -> tuple[Array, Array]:
    """The derivatives of Σ weights · quantities by ∇V and by `seen`, at each point."""

    def measured(points: Array, friction: Array, seen: Array) -> Quantities:
        return measure(_with(solution, points, friction), seen)

    pull = jax.vjp(measured, solution.points(), solution.path.friction, at.seen)[1]
    by_points, by_friction, by_seen = pull(weights)
    by_points += jnp.sum(by_seen[..., None] * at.slopes, axis=-2)
    transposed = jax.linear_transpose(partial(_motion, solution, at.hessian), at.gradient)
    return transposed((by_points, by_friction))[0], by_seen
