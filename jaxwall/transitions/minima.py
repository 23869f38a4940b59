"""Many minima at once, each at a temperature of its own. Unlike `vacua`, it rolls off saddles."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..engine.stages import while_loop
from ..numerics.iteration import epsilon, where
from ..numerics.matrices import eigen, invert
from .cooling.heat import Heat, heat
from .rows import by_row, zeros
from .theory import Theory

SMALL = 0.02
"""Of the scale: the size that a field near 0 is measured by."""
MOST_STEPS = 120
RUNAWAY = 1e3  # scales
_DIGITS = 0.62
_LONGEST, _KICK = 0.25, 0.02  # of the fields' size: a step, and the first one off a saddle


class Descent(NamedTuple):
    fields: Float[Array, "*points fields"]
    last: Float[Array, "*points fields"]
    """The step that led here."""
    steps: Array
    is_minimum: Array
    goes_on: Array


def begun(fields: Any, needed: Any) -> Descent:
    none = zeros(*fields.shape[:-1], dtype=np.int32)
    needed = needed.reshape(needed.shape + (1,) * (none.ndim - needed.ndim))
    return Descent(fields, zeros(*fields.shape), none, none > 0, (none == 0) & needed)


def settle(theory: Theory, fields: Any, temperature: Any, scale: Any, needed: Any) -> Descent:
    """The minima below `fields`, of shape (rows, points, fields)."""
    return while_loop(
        lambda state: state.goes_on.any(),
        lambda state: _steps(state, heat(theory, state.fields, temperature), scale),
        begun(fields, needed),
    )


@by_row
def _steps(state: Descent, at: Heat, scale: Array) -> Descent:
    def step(state: Descent, at: Heat) -> Descent:
        return where(state.goes_on, downhill(state, at, eigen(at.hessian), scale), state)

    return jax.vmap(step)(state, at)


def downhill(
    state: Descent, at: Heat, modes: tuple, scale: Array, digits: float = _DIGITS
) -> Descent:
    """Newton's step, turned downhill, and halved whenever it turns back.

    It ends with a step so short that the fields had this share of their `digits` before it.
    """
    eps, (curvatures, axes) = epsilon(), modes
    stiffest, along = abs(curvatures).max(), jnp.sum(at.gradient[:, None] * axes, axis=0)
    size = jnp.linalg.norm(state.fields) + SMALL * scale
    is_noise = abs(along) <= 100 * eps * stiffest * size
    moves = jnp.where(is_noise, 0, -along / jnp.maximum(abs(curvatures), eps**0.5 * stiffest))
    move = jnp.sum(axes * moves, axis=1)
    is_saddle = curvatures.min() < -(eps**0.5) * stiffest
    # Just inside a ring of minima, its flat direction looks like a saddle's.
    shortest = jnp.where(is_saddle, eps**_DIGITS, eps**digits) * (size + scale)
    is_still = jnp.linalg.norm(move) < shortest
    # Of two mirror images, that in which the field which moves most is positive.
    off = axes[:, jnp.argmin(curvatures)]
    off *= jnp.sign(off[jnp.argmax(abs(off))]) * _KICK * SMALL * scale
    turns = jnp.sum(move * state.last) < 0
    limit = jnp.where(turns, 0.6 * jnp.linalg.norm(state.last), _LONGEST * size)
    move *= jnp.minimum(1, limit / (jnp.linalg.norm(move) + eps**2 * size))
    move = jnp.where(is_still & is_saddle, off, move)
    is_minimum = is_still & ~is_saddle & jnp.isfinite(at.value + at.hessian.sum())
    goes_on = ~is_minimum & (state.steps < MOST_STEPS) & (size < RUNAWAY * scale)
    fields = state.fields + move
    fields = jnp.where(abs(fields) < eps * scale, 0, fields)
    last = jnp.where(is_still, 0, move)
    return Descent(fields, last, state.steps + 1, is_minimum, goes_on & jnp.isfinite(move.sum()))


def flat_directions(hessian: Array) -> Array:
    """The projector on those of a minimum, such as a Goldstone boson's."""
    curvatures, axes = eigen(hessian)
    return jnp.sum((axes * is_flat(curvatures))[:, None] * axes, axis=2)


def is_flat(curvatures: Array) -> Array:
    return abs(curvatures) < epsilon() ** 0.5 * abs(curvatures).max()


def shift(hessian: Array, push: Array) -> Array:
    """How a minimum moves when ∇V changes by `push`."""
    flat = flat_directions(lax.stop_gradient(hessian)) * lax.stop_gradient(abs(hessian).max())
    return -jnp.sum(invert(hessian + flat).matrix * push, axis=1)
