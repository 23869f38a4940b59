"""The minima of a potential, from rough guesses."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Potential = Callable[[Float[Array, " fields"]], Array]


class Vacuum(NamedTuple):
    fields: Float[Array, " fields"]
    height: Array
    curvatures: Float[Array, " fields"]
    """The squared masses, ascending. That of a flat direction is 0."""
    flat: Float[Array, "fields fields"]
    """The projector on the flat directions, such as a Goldstone boson's."""
    is_stationary: Array


def descend(potential: Potential, guess: Array) -> Vacuum:
    """Newton's method, turned downhill, in steps so short that it stays in the guess's valley."""
    eps = float(jnp.finfo(guess.dtype).eps)

    def step(state: tuple) -> tuple:
        last, radius, count, _ = state
        y = last.fields
        height, gradient = jax.value_and_grad(potential)(y)
        curvatures, axes = jnp.linalg.eigh(jax.hessian(potential)(y))
        floor = eps**0.5 * abs(curvatures).max() + jnp.finfo(y.dtype).tiny ** 0.25
        is_flat = abs(curvatures) < floor
        along = gradient @ axes
        # Along a flat direction the gradient is rounding.
        along = jnp.where(is_flat & (abs(along) < 10 * eps**0.5 * floor), 0, along)
        move = -axes @ (along / jnp.maximum(abs(curvatures), floor))
        size = abs(move).max()
        trial = y + move * jnp.minimum(1, radius / size)
        # Close to the minimum, rounding hides the descent.
        is_lower = (potential(trial) <= height) | (size < 10 * eps**0.4)
        settled = size < eps**0.7
        flat = (axes * is_flat) @ axes.T
        y = jnp.where(is_lower, trial, y)
        found = Vacuum(y, height, jnp.where(is_flat, 0, curvatures), flat, settled)
        radius = jnp.where(is_lower, jnp.minimum(1.3 * radius, 0.5), jnp.minimum(radius, size) / 4)
        return found, radius, count + 1, settled | ~jnp.isfinite(size)

    zero, no = jnp.zeros((), guess.dtype), jnp.asarray(False)
    first = Vacuum(guess, zero, 0 * guess, jnp.outer(guess, guess), no)
    return lax.while_loop(lambda s: ~s[3] & (s[2] < 60), step, (first, zero + 0.1, 0, no))[0]
