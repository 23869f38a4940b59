"""A steady wall, φ'' − η φ' = ∇V, on one mesh: Newton steps that only a stable wall attracts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.elements import Mesh, Values, contract
from ...numerics.elimination import factorise
from ...numerics.iteration import iterate, where
from ...numerics.matrices import invert
from ...numerics.newton import Iterate, Schedule, damped
from ..local import Local, local
from ..minima import CANCELLED
from ..rows import by_row
from ..theory import Theory

# Springs tie the ends to the vacua, and hold the wall in place. Neither pulls on a solution.
_TIE, _HOLD = 100.0, 10.0
# Steps are measured by the distance between the vacua.
_SCHEDULE = Schedule(longest=0.2, steady=0.1, fastest_rise=1.5, most_steps=40)


class Boundary(NamedTuple):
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


def relax(
    theory: Theory, boundary: Boundary, state: Iterate[Path], tolerance: float, extra: int
) -> Iterate[Path]:
    """On one path or several.

    Up to `extra` more steps bring each field, however small, to the tolerance by itself.
    """
    return iterate(
        lambda state: _steps(boundary, state, local(theory, state.value.fields), tolerance, extra),
        state,
    )


@by_row
def _steps(
    boundary: Boundary, state: Iterate[Path], at: Local, tolerance: float, extra: int
) -> Iterate[Path]:
    def step(state: Iterate[Path], at: Local) -> Iterate[Path]:
        path, damping = state.value, state.damping
        mesh, fields, friction = path
        off = fields[:: len(fields) - 1] - boundary.vacua
        errors, slid = forces(boundary, mesh, at.gradient, off)
        errors += mesh.apply(mesh.operator(friction), fields)
        change, more, is_stable = correction(boundary, path, at.hessian, (errors, slid), damping)
        sizes = abs(change).max(axis=0)
        share = _SCHEDULE.share(size := sizes.max() / boundary.distance)
        moved = fields + share * change
        heights = abs(moved).max(axis=0)
        moved = jnp.where((heights < CANCELLED * sizes) & ~boundary.vacua.any(axis=0), 0, moved)
        new = damped(_SCHEDULE, state, Path(mesh, moved, friction + share * more), size, is_stable)

        is_undamped = damping < 10 * tolerance * jnp.minimum(boundary.lightest.min(), 1)
        converged = is_stable & is_undamped & (size < tolerance)
        short_steps = jnp.where(converged, state.short_steps + 1, 0)
        is_done = short_steps > jnp.where((sizes <= tolerance * heights).all(), 0, extra)
        goes_on = new.goes_on & ~is_done & at.is_finite() & jnp.isfinite(new.value.friction)
        new = new._replace(short_steps=short_steps, converged=converged, goes_on=goes_on)
        return where(state.goes_on, new, state)

    return (jax.vmap(step) if state.damping.ndim else step)(state, at)


def forces(boundary: Boundary, mesh: Mesh, gradient: Values, off: Array) -> tuple[Values, Array]:
    """Those of ∇V and of ends that are `off` the vacua, and how far the broken one has slid.

    No spring acts along flat directions, so no current, such as the Z's, flows through the wall.
    """
    slid = jnp.sum(boundary.flat * off[:, None], axis=2)
    force = boundary.length**2 * mesh.weights()[:, None] * gradient
    return force + _at_ends(off - slid, len(gradient)), slid[1]


def correction(
    boundary: Boundary,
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
    index, flat = np.arange(len(fields)), boundary.flat[1]
    steepest = jnp.argmax(contract(slope, slope, 1)[:: mesh.degree]) * mesh.degree
    held = (index == steepest)[:, None, None]
    tangent = slope[steepest] / jnp.linalg.norm(slope[steepest])

    curvature = boundary.length**2 * hessian + damping * unit
    stiffness = weights[..., None] * curvature + _at_ends(unit - boundary.flat, len(fields))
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
    inverse = invert(conditions(responses) + jnp.pad(unit - flat, (1, 0))).matrix
    amounts = jnp.sum(inverse * (jnp.pad(errors[1], (1, 0)) - conditions(direct)[:, 0]), axis=1)
    return -direct[..., 0] - contract(responses, amounts, 2), amounts[0], solve.is_stable


def _at_ends(pair: Array | np.ndarray, nodes: int) -> Array:
    index = np.arange(nodes).reshape(-1, *[1] * (pair.ndim - 1))
    return _TIE * ((index == 0) * pair[0] + (index == nodes - 1) * pair[1])
