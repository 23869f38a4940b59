"""Damped Newton steps, (J + damping) δ = −F: implicit steps of the gradient flow.

A step is refused until the damping outweighs every unstable mode, which the step then amplifies.
So only minima attract, and the steps lengthen into Newton's. Optimistix's Newton and
Levenberg-Marquardt would find saddles too, and cannot use a banded J.
"""

from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jaxtyping import Array

from .iteration import where

Value = TypeVar("Value")

_FASTEST_FALL, _RISE = 0.03, 4  # of the damping: after a step that was taken, and a refused one


class Schedule(NamedTuple):
    longest: float
    """A longer step is cut to this size."""
    steady: float
    """After a step of this size the damping stays as it is."""
    fastest_rise: float
    """Of the damping, after a longer one."""
    most_steps: int

    def share(self, size: Array) -> Array:
        """That of a step which is taken."""
        return jnp.minimum(1, self.longest / size)


class Iterate(NamedTuple, Generic[Value]):
    value: Value
    damping: Array
    sufficient: Array
    """The last damping that outweighed every unstable mode."""
    steps: Array
    short_steps: Array
    """A count for the caller's test of convergence."""
    converged: Array
    goes_on: Array


def first_iterate(value: Value, damping: Array, needed: Array) -> Iterate[Value]:
    none = jnp.int32(0)
    return Iterate(value, damping, jnp.ones_like(damping), none, none, jnp.bool_(False), needed)


def damped(
    schedule: Schedule, state: Iterate[Value], moved: Value, size: Array, descends: Array
) -> Iterate[Value]:
    """After a step of this `size` to `moved`, which is taken if it `descends`."""
    value, damping, sufficient = state.value, state.damping, state.sufficient
    less = damping * jnp.clip(size / schedule.steady, _FASTEST_FALL, schedule.fastest_rise)
    more = jnp.maximum(jnp.sqrt(sufficient * damping), _RISE * damping)
    taken = where(descends, (moved, less, damping), (value, more, sufficient))
    goes_on = state.steps < schedule.most_steps
    return Iterate(*taken, state.steps + 1, state.short_steps, state.converged, goes_on)
