"""A steady wall, φ'' − η φ' = ∇V, on one mesh: Newton steps that only a stable wall attracts.

Fields are in units of the distance between the vacua, and lengths in about the wall's width.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .elements import Mesh, Values, contract
from .elimination import factorise, invert
from .vacua import Potential

# Springs tie the ends to the vacua, and hold the wall in place. Neither pulls on a solution.
_TIE, _HOLD = 100.0, 10.0
_LONGEST_STEP = 0.2


class Problem(NamedTuple):
    potential: Potential
    vacua: Float[Array, "2 fields"]
    flat: Float[Array, "2 fields fields"]


class Path(NamedTuple):
    mesh: Mesh
    fields: Values
    friction: Array

    def tension(self) -> Array:
        return jnp.sum(
            self.fields * self.mesh.apply(self.mesh.operator(jnp.zeros(())), self.fields)
        )


def residual(problem: Problem, path: Path) -> tuple[Values, Float[Array, " fields"]]:
    """That of the equations, and how far the broken end has slid along its flat directions.

    No spring acts along those, so no current, such as the Z's, flows through the wall.
    """
    mesh, fields, friction = path
    force = mesh.weights()[:, None] * jax.vmap(jax.grad(problem.potential))(fields)
    off = fields[:: len(fields) - 1] - problem.vacua
    slid = jnp.sum(problem.flat * off[:, None], axis=2)
    return mesh.apply(mesh.operator(friction), fields) + force + _at_ends(off - slid, path), slid[1]


def correction(
    problem: Problem, path: Path, errors: tuple[Values, Array], damping: Array | float = 0.0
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

    curvature = jax.vmap(jax.hessian(problem.potential))(fields) + damping * unit
    stiffness = weights[..., None] * curvature + _at_ends(unit - problem.flat, path)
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


def relax(
    problem: Problem, path: Path, damping: float, tolerance: float, steps: int, needed: Array
) -> tuple[Path, Array]:
    """Implicit steps of the gradient flow, which lengthen into Newton's. Says if they converged.

    Newton's method alone would find saddles too. Here a step is refused until the damping
    outweighs every unstable mode, which the step then amplifies.
    """

    def step(state: tuple) -> tuple:
        path, damping, enough, count, _ = state
        change, more, is_stable = correction(problem, path, residual(problem, path), damping)
        size = abs(change).max()
        share = jnp.minimum(1, _LONGEST_STEP / size)
        path = path._replace(
            fields=jnp.where(is_stable, path.fields + share * change, path.fields),
            friction=jnp.where(is_stable, path.friction + share * more, path.friction),
        )
        converged = is_stable & (size < tolerance) & (damping < 10 * tolerance)
        less = damping * jnp.clip(2 * size / _LONGEST_STEP, 0.03, 1.5)
        raised = jnp.maximum(jnp.sqrt(enough * damping), 4 * damping)
        enough = jnp.where(is_stable, damping, enough)
        return path, jnp.where(is_stable, less, raised), enough, count + 1, converged

    def goes_on(state: tuple) -> Array:
        return needed & ~state[4] & (state[3] < steps) & jnp.isfinite(state[0].friction)

    first = (path, jnp.asarray(damping, float), jnp.ones(()), 0, jnp.asarray(False))
    found = lax.while_loop(goes_on, step, first)
    return found[0], found[4]


def _at_ends(pair: Array | np.ndarray, path: Path) -> Array:
    index = np.arange(len(path.fields)).reshape(-1, *[1] * (pair.ndim - 1))
    return _TIE * ((index == 0) * pair[0] + (index == len(index) - 1) * pair[1])
