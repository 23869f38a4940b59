"""A model's wall in the model's own units, with its derivatives by the implicit rule."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .causes import CAUSES, SOLVED
from .elimination import invert
from .relaxation import Path, Problem, correction, residual
from .search import search
from .vacua import descend

_SIDE_BY_SIDE = 16  # On a CPU so many walls fit the cache, and few wait for a slow one.


class Model(NamedTuple):
    """Functions of the fields. They are pytrees, whose leaves are the parameters."""

    potential: Callable[[Array], Array]
    mass: Callable[[Array], Array]


class Solution(NamedTuple):
    path: Path
    vacua: Float[Array, "2 fields"]
    flat: Float[Array, "2 fields fields"]
    distance: Array
    """The unit of the fields in `path` and `vacua`."""
    length: Array
    """That of z."""
    error: Array
    mirror: Array
    status: Array


def _scaled(model: Model, distance: Array, length: Array) -> Callable[[Array], Array]:
    return lambda fields: model.potential(distance * fields) * (length / distance) ** 2


def _find(model: Model, guesses: Float[Array, "2 fields"]) -> Solution:
    eps = float(jnp.finfo(guesses.dtype).eps)
    scale = jnp.linalg.norm(guesses[1] - guesses[0])
    scale = jnp.where(scale > 0, scale, jnp.where(guesses.any(), abs(guesses).max(), 1))
    found = jax.vmap(lambda guess: descend(lambda u: model.potential(scale * u), guess))(
        guesses / scale
    )
    apart = jnp.linalg.norm(found.fields[1] - found.fields[0])
    distance, vacua = scale * apart, found.fields / apart

    # The width of a kink is 2/√V'' in its vacua.
    line = vacua[0] + np.linspace(0, 1, 17)[:, None] * (vacua[1] - vacua[0])
    heights = jax.vmap(model.potential)(distance * line)
    length = 2 * distance / (16 * jnp.sqrt(jnp.nanmax(abs(jnp.diff(heights, 2)))))
    potential = _scaled(model, distance, length)
    curvatures = found.curvatures * (length / scale) ** 2
    masses = abs(jax.vmap(model.mass)(distance * vacua))
    rounding = 8 * eps * abs(found.height).max() + eps**0.5 * (distance / length) ** 2
    is_minimum = (found.curvatures[:, 0] >= 0) & (found.curvatures[:, -1] > 0)
    faults = [
        ~found.is_stationary.all() | ~is_minimum[1] & (apart > 1e-4) & is_minimum[0],
        apart <= 1e-4,
        ~is_minimum[0],
        found.height[1] - found.height[0] > rounding,
        masses[0] > eps**0.5 * masses[1],
        ~((masses[1] > 0) & jnp.isfinite(masses.sum())),
    ]

    problem, needed = Problem(potential, vacua, found.flat), ~jnp.stack(faults).any()
    wall = search(problem, lambda u: model.mass(distance * u) / masses[1], curvatures, needed)
    is_resolved = wall.error < max(1e-6, 1e3 * eps)
    splits = wall.rest < jnp.where(wall.converged & is_resolved, 1e-4, 0.02)
    faults = jnp.stack([*faults, splits, ~wall.converged, ~is_resolved])
    assert len(faults) == len(CAUSES)
    status = jnp.where(faults.any(), jnp.argmax(faults) + 1, SOLVED)
    mirror = jnp.where(wall.has_mirror, -jnp.sign(wall.twist), 0)
    return Solution(wall.path, vacua, found.flat, distance, length, wall.error, mirror, status)


@eqx.filter_custom_jvp
def solve(model: Model, guesses: Float[Array, "2 fields"]) -> Solution:
    arrays, rest = eqx.partition(model, eqx.is_array)
    return _in_groups(lambda arrays, guesses: _find(eqx.combine(arrays, rest), guesses))(
        arrays, guesses
    )


@solve.def_jvp
def _solve_jvp(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
    """The mesh and the units stay as they are, and the equations stay solved."""
    model, solution = primals[0], solve(*primals)
    path, vacua, flat, distance, length, *_ = solution
    is_solved = solution.status == SOLVED

    def guarded(array: Array) -> Array:
        # A model without a wall must not spoil the gradient by a parameter that others share.
        return jnp.where(is_solved, array, 0)

    moves = jax.tree.map(lambda t: t is not None, tangents[0], is_leaf=lambda t: t is None)
    moving, fixed = eqx.partition(model, moves, is_leaf=lambda leaf: leaf is None)
    direction = jax.tree.map(guarded, tangents[0])
    problem = Problem(_scaled(model, distance, length), vacua, flat)

    def potential(moving: Model) -> Callable[[Array], Array]:
        return _scaled(eqx.combine(moving, fixed), distance, length)

    push = jax.jvp(lambda m: jax.vmap(jax.grad(potential(m)))(vacua), (moving,), (direction,))[1]
    inverse = invert(jnp.moveaxis(jax.vmap(jax.hessian(problem.potential))(vacua) + flat, 0, -1))[0]
    shift = -jnp.einsum("ijv,vj->vi", inverse, push)
    errors = jax.jvp(
        lambda moving, vacua: residual(Problem(potential(moving), vacua, flat), path),
        (moving, vacua),
        (direction, shift),
    )[1]
    fields, friction, _ = correction(problem, path, errors)
    still = jax.tree.map(lambda _: None, solution)
    change = still.path._replace(fields=guarded(fields), friction=guarded(friction))
    return solution, still._replace(path=change, vacua=guarded(shift))


def _in_groups(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which `vmap` runs on a few walls at a time."""
    mapped = jax.custom_batching.custom_vmap(function)

    @mapped.def_vmap
    def _(count: int, is_batched: Any, *arguments: Any) -> tuple[Any, Any]:
        size = max(min(count, _SIDE_BY_SIDE if jax.default_backend() == "cpu" else 4096), 1)
        rows = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
        varying, shared = eqx.partition(arguments, tuple(is_batched))

        def group(part: Any) -> Any:
            return function(*eqx.combine(part, shared))

        found = lax.map(jax.vmap(group), jax.tree.map(lambda a: a[rows], varying))
        found = jax.tree.map(lambda a: a.reshape(rows.size, *a.shape[2:])[:count], found)
        return found, jax.tree.map(lambda _: True, found)

    return mapped
