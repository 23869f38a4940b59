"""The response density Q: a change w → (1 + X) w, made anywhere, changes R by Q·X.

With the solution scaled to an incident wave of amplitude 1, a change δw changes the reflected
amplitude by δr = −2i (w₁ δw₂ − w₂ δw₁). So Q is quadratic in w, and a step P takes it to P Q P⁻¹.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .field import State, Traceless
from .fusion import fuse, row
from .magnus import Steps
from .mesh import BLOCK
from .phasor import Phasor
from .propagators import Propagator, eta_series, long_step
from .series import CLASSES, class_sums, horner, logarithms, pull_back

Densities = tuple[Traceless, ...]
"""By sector."""


def response_to_state(factor: Phasor, w: State) -> State:
    """The gradient of Re factor·(w₁ δw₂ − w₂ δw₁) with respect to δw."""

    def sector(factor: Phasor, parts: tuple) -> tuple:
        (re1, re2), (im1, im2) = parts
        p, q = factor.real, factor.imag
        return (q * im2 - p * re2, p * re1 - q * im1), (p * im2 + q * re2, -p * im1 - q * re1)

    return sector(factor[0], w[0]), sector(factor[1], w[1])


def densities(by_w: State, w: State) -> Densities:
    def sector(by_parts: tuple, parts: tuple) -> Traceless:
        anything = Traceless(*[parts[0][0]] * 3)
        change = jax.linear_transpose(lambda x: tuple(map(x.apply, parts)), anything)
        return _dual(*change(by_parts))

    return tuple(map(sector, by_w, w))


def cross_block(
    steps: Steps, epsilon: Array, xi: Array, q: Densities
) -> tuple[Densities, tuple, Array, Array]:
    """Carry Q through a block, and gather the response to its moments, its series, ε and ξ."""

    def long(state: tuple) -> tuple:
        index, q, by_moments, by_epsilon, by_xi = state
        length = steps.length[index]
        # Each point has its own copy of the moments, so that the sum over points comes last.
        copies = [[jnp.full_like(xi, moment) for moment in part] for part in steps.moments[index]]
        both, pull = jax.vjp(
            lambda m, e, x: long_step(m, e * length, x * length), copies, epsilon, xi
        )
        q, by_steps = zip(*map(_across, both, q), strict=True)
        q, (by_copies, more_epsilon, more_xi) = fuse((q, pull(list(by_steps))))
        by_moments = by_moments.at[index].set(jnp.array(by_copies) @ jnp.ones_like(xi))
        return index + 1, q, by_moments, by_epsilon + more_epsilon, by_xi + more_xi

    def run(state: tuple) -> tuple:
        # Loops over runs of like steps update their buffers in place. A branch would copy them.
        by_sums, index, q, *rest = state
        index, q, by_sums = _short_run(steps, epsilon, xi, (index, q, by_sums))
        return by_sums, *lax.while_loop(lambda s: _is(steps, s[0], True), long, (index, q, *rest))

    by_sums = jnp.zeros((CLASSES, BLOCK, xi.size), xi.dtype)
    start = by_sums, jnp.uint32(0), q, *map(jnp.zeros_like, (steps.moments, epsilon, xi))
    by_sums, _, q, by_moments, by_epsilon, by_xi = lax.while_loop(
        lambda state: state[1] < steps.used, run, start
    )
    by_series, more_epsilon, more_xi = pull_back(by_sums, steps.series, epsilon, xi)
    return q, (by_moments, by_series), by_epsilon + more_epsilon, by_xi + more_xi


def _short_run(steps: Steps, epsilon: Array, xi: Array, state: tuple) -> tuple:
    def short(state: tuple) -> tuple:
        index, q, by_sums = state
        both, pull = jax.vjp(logarithms, class_sums(row(steps.series, index), epsilon, xi))
        q, by_steps = zip(*map(_along, both, q), strict=True)
        q, (slopes,) = fuse((q, pull(by_steps)))
        return index + 1, q, lax.dynamic_update_index_in_dim(by_sums, jnp.stack(slopes), index, 1)

    return lax.while_loop(lambda state: _is(steps, state[0], False), short, state)


def _is(steps: Steps, index: Array, long: bool) -> Array:
    return (index < steps.used) & (steps.is_long[index] == long)


def _along(omega: Traceless, q: Traceless) -> tuple[Traceless, Traceless]:
    """Q after the step exp(Ω), and the gradient by Ω, which is the mean of Q along the step."""
    z, turned = omega.dot(omega), omega.cross(q)
    # (sinh 2s / 2s − 1)/s², with s² = z.
    second = horner([4 ** (n + 1) / math.factorial(2 * n + 3) for n in range(13)], z)
    mean = q.plus(turned.times(eta_series(0, z) ** 2)).plus(omega.cross(turned).times(second))
    return q.plus(omega.cross(mean).times(2)), _dual(mean)


def _across(step: Propagator, q: Traceless) -> tuple[Traceless, Propagator]:
    """Q after any step, and the gradient by that step."""
    diagonal, rest = step
    half = q.times(diagonal).plus(rest.cross(q))
    return q.plus(rest.cross(half).times(2)), Propagator(-q.dot(rest), _dual(half))


def _dual(q: Any) -> Traceless:
    """Between Q and the gradient of Q·X by the entries of X."""
    return q._replace(c=-q.c)
