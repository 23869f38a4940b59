"""The plasma between a subsonic wall and its shock, at ξ = r/t and with μ = (ξ − u)/(1 − ξu):

    2u/ξ = γ² (1 − ξu) (μ²/c² − 1) du/dξ,    d ln T = γ² μ du.

It is followed in ln u, where u is its speed, since a slow wall's shock is exponentially weak.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...numerics.iteration import epsilon, where
from .plasma import Plasma

_STEPS = -22 * np.linspace(0, 1, 65) ** 2.5  # of ln u. Beyond the last no flow is left.
_SECANTS = 6  # They share the march's loop, which a `Bracket` would burden with twice the arrays.


class Shell(NamedTuple):
    """A point of the flow."""

    start: Array
    """u at the wall."""
    fall: Array
    """ln(u/start)."""
    xi: Array
    temperature: Array

    @classmethod
    def at_wall(cls, velocity: Array, v_plus: Array, t_plus: Array) -> "Shell":
        start = (velocity - v_plus) / (1 - velocity * v_plus)
        return cls(start, jnp.zeros_like(start), velocity, t_plus)

    def speeds(self) -> tuple[Array, Array]:
        """u, and μ in the frame that moves at ξ."""
        u = self.start * jnp.exp(self.fall)
        return u, (self.xi - u) / (1 - self.xi * u)

    def advanced(self, plasma: Plasma, step: Array) -> "Shell":
        """By Runge and Kutta's rule."""

        def moved(rates: Array, by: Array) -> "Shell":
            xi, t = self.xi + by * rates[0], self.temperature + by * rates[1]
            return Shell(self.start, self.fall + by, xi, t)

        def stage(rates: Array, share: Array) -> tuple[Array, Array]:
            here = moved(rates, share * step)
            (u, mu), (_, _, xi, t) = here.speeds(), here
            outwards = xi / 2 * (1 - xi * u) * (mu**2 / plasma.ahead(t).sound - 1)
            rates = jnp.stack([outwards, t * u * mu]) / (1 - u**2)
            return rates, rates

        k = lax.scan(stage, jnp.zeros(2), jnp.array([0, 0.5, 0.5, 1]))[1]
        return moved((k[0] + 2 * k[1] + 2 * k[2] + k[3]) / 6, step)

    def mismatch(self, plasma: Plasma) -> tuple[Array, Array]:
        """Of a shock here. Both are positive if it lies further out, and the plasma is too cold."""
        (p, w, sound), (p_far, w_far, sound_far) = plasma.ahead(self.temperature), plasma.at_rest
        is_weak, mu = abs(self.temperature - plasma.far) < epsilon() ** 0.33, self.speeds()[1]
        mean = (p - p_far) / jnp.where(is_weak, 1, w - p - w_far + p_far)
        short = jnp.where(is_weak, (sound + sound_far) / 2, mean) - mu * self.xi
        return short, 1 - w / w_far * mu / (1 - mu**2) * (1 - self.xi**2) / self.xi

    def down_to(self, plasma: Plasma, fall: Array) -> "Shell":
        """By the steps of `to_shock`, in a form that can be differentiated."""

        def step(shell: Shell, end: Array) -> tuple[Shell, None]:
            return shell.advanced(plasma, jnp.where(end > fall, end, fall) - shell.fall), None

        return lax.scan(step, self, jnp.asarray(_STEPS[1:], float))[0]

    def to_shock(self, plasma: Plasma) -> tuple[Array, Array]:
        """The `fall` at which the shock stands, and how much too cold the plasma is there."""
        ends, stride = jnp.asarray(_STEPS, float), plasma.ahead.stride

        def step(state: _March) -> _March:
            moved = state.shell.advanced(plasma, state.step)
            short, lack = moved.mismatch(plasma)
            index = state.number + stride
            ahead = ends[jnp.minimum(index, len(ends) - 1)] - moved.fall
            onward = _March(moved, ahead, 0 * short, short, index, state.secants, moved.fall, lack)
            # Once past the shock, the last step is cut to size by the secant rule.
            is_open = abs(short - state.short) > 100 * epsilon()
            cut = state.step - short * (state.step - state.other) / (short - state.short)
            cut = jnp.where(is_open, jnp.clip(cut, -1, 0), state.step)
            secants = jnp.where(is_open, state.secants + 1, _SECANTS)
            closer = _March(state.shell, cut, state.step, short, state.number, secants, *onward[6:])
            return where((short > 0) & (state.secants == 0), onward, closer)

        def goes_on(state: _March) -> Array:
            return (state.number < len(ends)) & (state.secants < _SECANTS)

        zero, none = jnp.zeros_like(self.fall), jnp.int32(0)
        start = _March(self, zero, zero, zero + np.nan, none, none, zero, zero)
        end = lax.while_loop(goes_on, step, start)
        return end.fall, end.lack


class _March(NamedTuple):
    shell: Shell
    step: Array
    other: Array
    short: Array
    """The last step that was tried, and how far short of the shock it fell."""
    number: Array
    secants: Array
    fall: Array
    lack: Array
