"""A steady wall, φ'' − η φ' = ∇V, on one mesh: Newton steps that only a stable wall attracts."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.stages import while_loop
from ...numerics.elements import Mesh, Values, contract
from ...numerics.elimination import factorise
from ...numerics.iteration import where
from ...numerics.matrices import invert
from ..local import Local, local
from ..rows import by_row
from ..theory import Theory
from .vacua import CANCELLED

# Springs tie the ends to the vacua, and hold the wall in place. Neither pulls on a solution.
_TIE, _HOLD = 100.0, 10.0
_LONGEST_STEP = 0.2  # of the distance between the vacua
_MOST_STEPS = 40


class Problem(NamedTuple):
    vacua: Float[Array, "2 fields"]
    flat: Float[Array, "2 fields fields"]
    distance: Array
    """Between the vacua."""
    length: Array
    """The unit of z, about the wall's width."""
    lightest: Float[Array, " 2"]
    """Each vacuum's least curvature that is not flat, in that unit."""


class Path(NamedTuple):
    mesh: Mesh
    fields: Values
    friction: Array

    def tension(self) -> Array:
        bending = self.mesh.apply(self.mesh.operator(jnp.zeros(())), self.fields)
        return jnp.sum((self.fields - self.fields[0]) * bending)


class Relaxing(NamedTuple):
    path: Path
    damping: Array
    enough: Array
    """The last damping that outweighed every unstable mode."""
    steps: Array
    calm: Array
    """How many steps in a row were within the tolerance."""
    goes_on: Array


def relaxing(path: Path, damping: Array, needed: Array) -> Relaxing:
    return Relaxing(path, damping, jnp.ones_like(damping), jnp.int32(0), jnp.int32(0), needed)


def relax(theory: Theory, problem: Problem, state: Relaxing, tolerance: float, extra: int) -> Any:
    """Implicit steps of the gradient flow, which lengthen into Newton's, on one path or several.

    Newton's method alone would find saddles too. Here a step is refused until the damping
    outweighs every unstable mode, which the step then amplifies. A path has converged if it ends
    `calm`. Up to `extra` more steps bring each field, however small, to the tolerance by itself.
    """

    def step(state: Relaxing) -> Relaxing:
        return _steps(problem, state, local(theory, state.path.fields), tolerance, extra)

    return while_loop(lambda state: state.goes_on.any(), step, state)


@by_row
def _steps(problem: Problem, state: Relaxing, found: Local, *options: Any) -> Relaxing:
    def step(state: Relaxing, found: Local) -> Relaxing:
        return where(state.goes_on, _step(problem, state, found, *options), state)

    return (jax.vmap(step) if state.damping.ndim else step)(state, found)


def _step(problem: Problem, state: Relaxing, at: Local, tolerance: float, extra: int) -> Relaxing:
    (mesh, fields, friction), damping = state.path, state.damping
    errors, slid = forces(problem, mesh, at.gradient, fields[:: len(fields) - 1] - problem.vacua)
    errors += mesh.apply(mesh.operator(friction), fields)
    change, more, is_stable = correction(problem, state.path, at.hessian, (errors, slid), damping)
    sizes = abs(change).max(axis=0)
    size = sizes.max() / problem.distance
    share = jnp.minimum(1, _LONGEST_STEP / size)
    moved = fields + share * change
    heights = abs(moved).max(axis=0)
    moved = jnp.where((heights < CANCELLED * sizes) & ~problem.vacua.any(axis=0), 0, moved)
    path = where(is_stable, Path(mesh, moved, friction + share * more), state.path)

    is_undamped = damping < 10 * tolerance * jnp.minimum(problem.lightest.min(), 1)
    calm = jnp.where(is_stable & is_undamped & (size < tolerance), state.calm + 1, 0)
    is_done = calm > jnp.where((sizes <= tolerance * heights).all(), 0, extra)
    goes_on = ~is_done & (state.steps < _MOST_STEPS) & at.is_finite() & jnp.isfinite(path.friction)
    less = damping * jnp.clip(2 * size / _LONGEST_STEP, 0.03, 1.5)
    raised = jnp.maximum(jnp.sqrt(state.enough * damping), 4 * damping)
    damping, enough = where(is_stable, (less, damping), (raised, state.enough))
    return Relaxing(path, damping, enough, state.steps + 1, calm, goes_on)


def forces(problem: Problem, mesh: Mesh, gradient: Values, off: Array) -> tuple[Values, Array]:
    """Those of ∇V and of ends that are `off` the vacua, and how far the broken one has slid.

    No spring acts along flat directions, so no current, such as the Z's, flows through the wall.
    """
    slid = jnp.sum(problem.flat * off[:, None], axis=2)
    force = problem.length**2 * mesh.weights()[:, None] * gradient
    return force + _at_ends(off - slid, len(gradient)), slid[1]


def correction(
    problem: Problem,
    path: Path,
    hessian: Float[Array, "nodes fields fields"],
    errors: tuple[Values, Array],
    damping: Array | float = 0.0,
) -> tuple[Values, Array, Array]:
    """The change of fields and friction that cancels `errors`, and whether the path is stable.

    Shifts in z and along flat directions cost nothing, so the steepest joint is held against
    them. The friction, and forces on that joint, are then chosen to leave the hold slack.
    """
    mesh, fields, friction = path
    weights, slope, unit = mesh.weights()[:, None], mesh.slope(fields), np.eye(fields.shape[1])
    index, flat = np.arange(len(fields)), problem.flat[1]
    steepest = jnp.argmax(contract(slope, slope, 1)[:: mesh.degree]) * mesh.degree
    held = (index == steepest)[:, None, None]
    tangent = slope[steepest] / jnp.linalg.norm(slope[steepest])

    curvature = problem.length**2 * hessian + damping * unit
    stiffness = weights[..., None] * curvature + _at_ends(unit - problem.flat, len(fields))
    stiffness += held * _HOLD * (jnp.outer(tangent, tangent) + flat)
    solve = factorise(mesh, mesh.operator(friction), stiffness)

    def conditions(change: Array) -> Array:
        along = jnp.sum(tangent[:, None] * change[steepest], axis=0)
        return jnp.vstack([along, jnp.sum(flat[..., None] * change[-1], axis=1)])

    sources = jnp.concatenate([(weights * slope)[..., None], held * flat], axis=2)
    if isinstance(damping, float):  # A derivative must be linear in `errors` alone.
        direct, responses = solve(errors[0][..., None]), solve(sources)
    else:
        direct, responses = jnp.split(solve(jnp.dstack([errors[0], sources])), [1], axis=2)
    inverse = invert(conditions(responses) + jnp.pad(unit - flat, (1, 0)))[0]
    amounts = jnp.sum(inverse * (jnp.pad(errors[1], (1, 0)) - conditions(direct)[:, 0]), axis=1)
    return -direct[..., 0] - contract(responses, amounts, 2), amounts[0], solve.is_stable


def _at_ends(pair: Array | np.ndarray, nodes: int) -> Array:
    index = np.arange(nodes).reshape(-1, *[1] * (pair.ndim - 1))
    return _TIE * ((index == 0) * pair[0] + (index == nodes - 1) * pair[1])
