"""The minima of a potential, from rough guesses.

Only derivatives of V steer the descent, so a constant in it does no harm, however large.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.stages import while_loop
from ...numerics.iteration import epsilon, where
from ...numerics.matrices import eigen
from ..local import Local, local
from ..rows import by_row, zeros
from ..theory import Theory

_MOST_STEPS = 150
# In units of the scale, or of the way so far: so short that the descent stays in its valley.
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.5
_RUNAWAY = 1e8  # scales from the guess
_LIGHT = 1e-2  # of the stiffest mode's curvature, and of what it has to gain
CANCELLED = 1e-4
"""A step that leaves this share of a field is heading for exactly 0. If not, the next mends it."""


class Vacuum(NamedTuple):
    fields: Float[Array, " fields"]
    height: Array
    gradient: Float[Array, " fields"]
    hessian: Float[Array, "fields fields"]
    curvatures: Float[Array, " fields"]
    """The squared masses, in no order. That of a flat direction is 0."""
    flat: Float[Array, "fields fields"]
    """The projector on the flat directions, such as a Goldstone boson's."""
    is_stationary: Array
    is_blocked: Array
    """Whether the descent ended at points where V is not finite."""


class _Descent(NamedTuple):
    vacuum: Vacuum
    trial: Float[Array, " fields"]
    radius: Array
    calm: Array
    """How many steps in a row have been negligible."""
    steps: Array
    goes_on: Array


def descend(theory: Theory, guesses: Float[Any, "rows guesses fields"], scale: Any) -> Vacuum:
    """Newton's method, turned downhill. `scale` is about the distance between two vacua."""
    shape, n = guesses.shape[:2], theory.count
    zero, vector, matrix = (zeros(*shape, *[n] * rank) for rank in range(3))
    no, none = zeros(*shape, dtype=bool), zeros(*shape, dtype=np.int32)
    nowhere = Vacuum(guesses, zero, vector, matrix, vector, matrix, no, no)
    return while_loop(
        lambda state: state.goes_on.any(),
        lambda state: _steps(state, local(theory, state.trial), guesses, scale),
        _Descent(nowhere, guesses, zero + _FIRST_STEP, none, none, ~no),
    ).vacuum


@by_row
def _steps(state: _Descent, found: Local, guesses: Array, scale: Array) -> _Descent:
    return jax.vmap(_step, (0, 0, 0, None))(state, found, guesses, scale)


def _step(state: _Descent, found: Local, guess: Array, scale: Array) -> _Descent:
    old, eps, is_finite = state.vacuum, epsilon(), found.is_finite()
    step = state.trial - old.fields
    bend = jnp.sum((old.hessian - found.hessian) * step, axis=1)
    rise = jnp.sum(step * ((old.gradient + found.gradient) / 2 + bend / 12))  # exact for quartics
    taken = jnp.max(abs(step) / jnp.maximum(scale, abs(old.fields - guess)))
    # Close to the minimum, rounding hides the descent.
    is_lower = is_finite & ((rise <= 0) | (taken < 10 * eps**0.4))
    fields, height, gradient, hessian = where(is_lower, (state.trial, *found[:3]), old[:4])
    longer = jnp.minimum(1.3 * state.radius, _LONGEST_STEP)
    radius = jnp.where(is_lower, jnp.where(state.steps, longer, _FIRST_STEP), taken / 4)

    move, size, curvatures, flat = _newton(fields, gradient, hessian, scale)
    way = abs(fields - guess)
    move *= jnp.minimum(1, jnp.min(radius * jnp.maximum(scale, way) / abs(move)))
    trial = jnp.where(abs(fields + move) < CANCELLED * abs(move), 0, fields + move)
    calm = jnp.where(is_lower & (size < eps**0.7), state.calm + 1, 0)
    is_stuck = ~(radius > eps**0.7) | ~(way.max() < _RUNAWAY * scale)
    goes_on = (calm < 2) & (state.steps < _MOST_STEPS) & ~is_stuck
    vacuum = Vacuum(fields, height, gradient, hessian, curvatures, flat, calm >= 2, ~is_finite)
    return where(
        state.goes_on, _Descent(vacuum, trial, radius, calm, state.steps + 1, goes_on), state
    )


def _newton(fields: Array, gradient: Array, hessian: Array, scale: Array) -> tuple[Array, ...]:
    """The move, its size beyond rounding, the curvatures, and the projector on the flat ones."""
    eps, (curvatures, axes) = epsilon(), eigen(hessian)
    # A Goldstone boson's curvature is the rounding of terms that may well exceed the largest one.
    floor = min(1e4 * eps, eps**0.5) * abs(curvatures).max() + eps**4
    is_flat, stiffness = abs(curvatures) < floor, jnp.maximum(abs(curvatures), floor)
    along = jnp.sum(gradient[:, None] * axes, axis=0)
    noise = 8 * eps * jnp.sum(jnp.sum(abs(hessian * fields), axis=1)[:, None] * abs(axes), axis=0)
    is_noise = abs(along) <= jnp.where(is_flat, 100, 1) * noise
    moves = jnp.where(is_noise & (noise > eps**0.3 * scale * stiffness), 0, -along / stiffness)
    size = jnp.where(is_noise, 0, abs(moves)).max() / scale
    # A heavy field that is off its valley gives the light ones false masses, so it goes first.
    gains, is_stiffest = stiffness * moves**2, curvatures == curvatures.max()
    pending = jnp.where(is_stiffest & (abs(moves) > eps**0.45 * scale), gains, 0).max()
    waits = (stiffness < _LIGHT * curvatures.max()) & (gains < _LIGHT * pending)
    move = jnp.sum(axes * jnp.where(waits, 0, moves), axis=1)
    flat = jnp.sum((axes * is_flat)[:, None] * axes, axis=2)
    return move, size, jnp.where(is_flat, 0, curvatures), flat
