"""The equations on one panel: a' = i(εa + M†b), b' = −i(Ma + εb), and the same with M → M†.

For a fast wave they are first rewritten for (1, R) α and (R†, 1) β, which do not reflect into each
other: α' = i(ε + M†R) α and β' = −i(ε + MR†) β. The phase of ε is then known, and needs no steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float
from numpy.polynomial import legendre

from ...engine.fusion import once
from ...numerics.matrices import abs2, identity, invert
from ...numerics.series import horner
from ...profile import AT_NODES, NODES, TERMS, TO_POWERS, TO_SERIES
from . import magnus
from .matrices import blocks, dagger, mapped, times
from .pairs import Pair

_ITERATIONS = 18  # Each gains a factor of 7, or one more derivative of M.

_SLOPES = legendre.legvander(2 * NODES - 1, TERMS - 2) @ legendre.legder(np.eye(TERMS)) @ TO_SERIES


class Field(NamedTuple):
    """A(t), where t counts steps. The last axis runs over sectors, walls and points."""

    powers: Pair
    """Of shape (terms, 2n, n, lanes): the two blocks that vary, by powers of u from −1 to 1."""
    weights: Float[Array, "2n 2 lanes"]
    """With which they enter the left and the right half of A/i."""
    free: Float[Array, "2n 2n lanes"]
    """The rest of A/i."""
    first: Array
    """The step that t counts from."""
    steps: Float[Array, " lanes"]

    def at_nodes(self, start: Array) -> list[Pair]:
        return self.generators([start + node for node in magnus.NODES.tolist()])

    def generators(self, places: Sequence[Array]) -> list[Pair]:
        """At several t within one step. They are 0 for a point that has left the panel."""
        first, steps = lax.stop_gradient((self.first, self.steps))
        over, is_within = 2 / jnp.maximum(steps, 1), first + places[0] < steps
        u = once([jnp.minimum((first + t) * over, 2) - 1 for t in places])
        found = []
        for value in once([self.powers.map(lambda a, u=u: horner(jnp.unstack(a), u)) for u in u]):
            real, imaginary = value.map(
                lambda a: (a[:, None] * self.weights[:, :, None]).reshape(self.free.shape)
            )
            found.append(Pair(-imaginary, real + self.free) * is_within)
        return found


class Gauge(NamedTuple):
    before: Pair
    """From (a, b) to (α, β), at the panel's left edge."""
    after: Pair
    """The way back at its right edge, with the phase of ε."""
    error: Array


def on_panel(
    series: Complex[Array, "terms n n walls"],
    length: Float[Array, "walls 1"],
    epsilon: Float[Array, "walls points"],
    xi: Float[Array, "walls points"],
    steps: Float[Array, "walls points"],
    first: Array,
    is_fast: Array,
) -> tuple[Field, Gauge]:
    n, h = series.shape[1], length / jnp.maximum(steps, 1)
    branches = jax.checkpoint(_decoupled), _coupled  # A gradient then keeps nothing for the first.
    powers, gauge = lax.cond(is_fast.any(), *branches, series, length, epsilon, xi, is_fast)
    signs = np.repeat([1, -1], n).astype(h.dtype)[:, None, None]
    is_diagonal = np.repeat(np.eye(2, dtype=bool), n, axis=0)[..., None]
    weights = (is_diagonal == _by_lane(is_fast)) * signs * _by_lane(h * xi)
    free = _by_lane(h * epsilon * ~is_fast) * signs * np.eye(2 * n, dtype=bool)[..., None]
    return Field(powers, weights, free, first, _by_lane(steps)), gauge


def _coupled(series: Array, length: Array, epsilon: Array, xi: Array, is_fast: Array) -> tuple:
    m = _by_sector(mapped(TO_POWERS, series))
    rows = jnp.concatenate([m[:, :, :, ::-1], m], axis=1)
    powers = Pair.of(rows).map(lambda a: _flat(jnp.broadcast_to(a, (*a.shape[:4], *xi.shape))))
    size = rows.shape[1]
    unused = jnp.zeros((size, size, 2 * xi.size), xi.dtype)
    return powers, Gauge(Pair(unused, unused), Pair(unused, unused), jnp.zeros_like(xi))


def _decoupled(series: Array, length: Array, epsilon: Array, xi: Array, is_fast: Array) -> tuple:
    """From the smooth solution of Riccati's equation, 2εR = iR' − M − R M† R."""
    m, each = _by_sector(mapped(AT_NODES, series)), jax.vmap(times)
    adjoint, over = m[:, :, :, ::-1], 0.5 / epsilon
    rate, mass = 2j / jnp.where(is_fast, length, 1), xi * is_fast

    def improve(r: Array, _: None) -> tuple[Array, Array]:
        new = (rate * mapped(_SLOPES, r - r[:1]) - mass * (m + each(r, each(adjoint, r)))) * over
        return new, abs2(lax.stop_gradient(new - r)).max(axis=(0, 1, 2, 3))

    r, changes = lax.scan(improve, -m * mass * over, length=_ITERATIONS)
    missed = abs2(mapped(TO_SERIES[-2:], r - r[:1])).max(axis=(0, 1, 2, 3))
    error = jnp.sqrt(lax.stop_gradient(changes[-1] + missed))
    rows = jnp.concatenate([each(adjoint, r), each(m, jax.vmap(dagger)(r))], axis=1)
    powers = Pair.of(_flat(mapped(TO_POWERS, mapped(TO_SERIES, rows))))
    coupled = _coupled(series, length, epsilon, xi, is_fast)[0]
    powers = jax.tree.map(lambda a, b: jnp.where(_by_lane(is_fast), a, b), powers, coupled)

    one, phase = jnp.zeros_like(r[0]) + identity(r[0]), jnp.exp(1j * epsilon * length)
    before = invert(blocks([[one, dagger(r[0])], [r[0], one]])).matrix
    forth, back = r[-1] * phase, dagger(r[-1] * phase)
    after = blocks([[one * phase, back], [forth, one * phase.conj()]])
    return powers, Gauge(Pair.of(_flat(before)), Pair.of(_flat(after)), error)


def _by_sector(m: Complex[Array, "terms n n walls"]) -> Complex[Array, "terms n n 2 walls 1"]:
    return jnp.stack([m, jax.vmap(dagger)(m)], axis=3)[..., None]


def _flat(a: Array) -> Array:
    return a.reshape(*a.shape[:-3], -1)


def _by_lane(a: Float[Array, "walls points"]) -> Float[Array, " lanes"]:
    return jnp.tile(a.ravel(), 2)
