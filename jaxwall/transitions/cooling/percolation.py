"""The temperature at which bubbles that grow at the speed v leave a share e^(−I) = 0.71 unturned:

    I(T) = (4πv³/3) ∫_T dT' Γ/(T'⁴ H) (∫_T^T' dT''/H)³.

ln(S₃/T) and ln H are smooth in the variable z of `nucleation.py`, and each bubble gives their
slopes. So a few bubbles do, each of which is put where the cubics between them may miss most.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.implicit import follow, linearised
from ...numerics.iteration import iterate, part, where
from ...numerics.roots import first_root
from ...numerics.series import hermite
from ..causes import first_of
from ..rows import by_row, zeros
from ..theory import Theory
from . import bubble
from .bubble import Bounced, Bubble
from .choice import Cooled
from .expansion import Criterion, hubble, log_rate
from .nucleation import FARTHEST, LONGEST, NEAR, Span, vacua_at
from .quantities import at_its_temperature

BUBBLES = 16
_NEEDED = -np.log(0.71)
_TOLERANCE = 1e-8  # of T. Its derivatives then have about five digits.
_ROUGHLY = 0.1  # of ln I, which is enough to tell that it stays too small
# How much hotter, in z, the bubbles have formed. Even steps of its logarithm converge fast.
_EARLIER = np.geomspace(1e-6, 3 * FARTHEST, 384)


class Nodes(NamedTuple):
    """By bubble. The spare ones repeat the last."""

    temperature: Float[Array, " bubbles"]
    logarithms: Float[Array, "bubbles 2"]
    """Of S₃/T and of H/T."""
    slopes: Float[Array, "bubbles 2"]
    """By ln T."""


class Percolated(NamedTuple):
    bubbles: Bubble
    temperature: Array
    error: Array
    status: Array


class _Search(NamedTuple):
    found: Percolated
    nodes: Nodes
    error: Array
    """The largest of an action, as a share of it."""
    following: Array
    """The next bubble's temperature."""
    is_near: Array
    number: Array
    goes_on: Array


def not_percolated(count: int, *rows: int) -> Percolated:
    none = zeros(*rows, dtype=np.int32)
    return Percolated(bubble.no_bubble(count, *rows, BUBBLES), zeros(*rows), zeros(*rows), none)


def percolate(
    theory: Theory, past: Cooled, criterion: Criterion, velocity: Array, needed: Array
) -> Percolated:
    first, rows = past.step.nucleated.bubble, len(needed)
    span = past.step.span

    def step(state: _Search) -> _Search:
        near = jax.tree.map(lambda a: a[:, -1], state.found.bubbles), state.is_near
        vacua, exist = vacua_at(theory, past.pair, state.following, past.today.scale, state.goes_on)
        found = bubble.solve(theory, vacua, state.following, state.goes_on & exist, *near)
        return _added(state, found, span, criterion, velocity)

    nothing = not_percolated(theory.count, rows)
    nothing = nothing._replace(
        bubbles=jax.tree.map(lambda a, b: a + b[:, None], nothing.bubbles, first)
    )
    nodes = Nodes(zeros(rows, BUBBLES), zeros(rows, BUBBLES, 2), zeros(rows, BUBBLES, 2))
    start = _Search(nothing, nodes, zeros(rows), first.temperature, needed, nothing.status, needed)
    return iterate(step, start).found


def node(theory: Theory, criterion: Criterion, bubble: Bubble) -> Nodes:
    """One of them, with derivatives."""
    return _nodes(at_its_temperature(theory, bubble), criterion)


@by_row
def _nodes(found: Bounced, criterion: Criterion) -> Nodes:
    return _node(found, criterion)


def _node(found: Bounced, criterion: Criterion) -> Nodes:
    t, (log_hubble, slope) = found.bubble.temperature, hubble(found.outside, criterion)
    logarithms = jnp.stack([jnp.log(found.action / t), log_hubble])
    return Nodes(t, logarithms, jnp.stack([t * found.slope / found.action - 1, slope]))


def _integrand(nodes: Nodes, span: Span, velocity: Array, z: Array) -> tuple[Array, Array]:
    """The logarithms of the terms of I(z) over the value that is needed, and S₃/T at each."""
    nodes = part(nodes, jnp.argsort(-nodes.temperature))
    slopes = nodes.slopes * span.cooling(nodes.temperature)[:, None]
    t = span.temperature(earlier := z - jnp.asarray(np.r_[0, _EARLIER], float))
    action, rate = jnp.exp(hermite(span.z(nodes.temperature), nodes.logarithms, slopes, earlier)).T
    # With H = rate·T. In units of the first, so that nothing overflows.
    times = rate[0] * t[0] / (rate * t)
    radii = jnp.cumsum(jnp.diff(t) * (times[1:] + times[:-1]) / 2) / t[0]
    weights = -span.cooling(t[1:]) * t[1:] / t[0] * _EARLIER * np.log(_EARLIER[1] / _EARLIER[0])
    size = 4 * np.pi / 3 * velocity**3 * weights * times[1:] * radii**3 / _NEEDED
    return log_rate(action[1:]) + jnp.log(size + 1e-300) - 4 * jnp.log(rate[0]), action[1:]


def _excess(nodes: Nodes, span: Span, velocity: Array, z: Array) -> Array:
    return jax.nn.logsumexp(_integrand(nodes, span, velocity, z)[0])


@by_row
def _added(
    state: _Search, found: Bounced, span: Span, criterion: Criterion, velocity: Array
) -> _Search:
    def filled(old: Array, new: Array) -> Array:
        return jax.vmap(where, (0, None, 0))(np.arange(BUBBLES) >= state.number, new, old)

    nodes = jax.tree.map(filled, state.nodes, _node(found, criterion))
    bubbles = jax.tree.map(filled, state.found.bubbles, found.bubble)
    known, coldest = span.z(nodes.temperature), span.z(span.floor())

    def lack(z: Array) -> tuple[Array, None]:
        return -jnp.arcsinh(jnp.maximum(_excess(nodes, span, velocity, z), -1e300)), None

    grid = jnp.stack([known.min() - 2 * LONGEST, known.min(), known.max(), coldest])
    root = first_root(lack, grid, state.goes_on, None).bracket.root
    completes = jnp.isfinite(root)
    z = jnp.where(completes, root, coldest)
    (terms, actions), places = _integrand(nodes, span, velocity, z), z - _EARLIER
    excess, slope = jax.jvp(lambda z: _excess(nodes, span, velocity, z), (z,), (jnp.ones_like(z),))

    # What the cubics miss, or a tangent beyond the last bubble, if the derivatives are about 1.
    gaps = known - places[:, None]
    left, right = (jnp.where(side * gaps >= 0, abs(gaps), np.inf).min(axis=1) for side in (-1, 1))
    missed = jnp.minimum((left * right) ** 2 / 24, jnp.minimum(left, right) ** 2 / 2)
    weights = jax.nn.softmax(terms) * actions
    worst = places[jnp.argmax(weights * missed)]
    error = jnp.maximum(state.error, found.error)
    per_temperature = abs(span.cooling(span.temperature(z)) / slope)
    unknown, inherent = jnp.sum(weights * missed), jnp.sum(weights) * error
    is_enough = unknown * per_temperature < jnp.maximum(_TOLERANCE, inherent * per_temperature)
    is_enough = jnp.where(completes, is_enough, unknown < jnp.maximum(_ROUGHLY, -excess / 2))
    # Where the phase ends, S₃/T falls again after any minimum.
    goes_colder = ~completes & is_enough & span.is_open & (known.max() < coldest - NEAR)
    following = jnp.where(goes_colder, coldest, worst)
    following = jnp.clip(following, known.min() - LONGEST, known.max() + LONGEST)

    is_done, number = is_enough & ~goes_colder, state.number + 1
    is_falling = nodes.slopes[jnp.argmax(known), 0] > 0
    status = first_of(
        ("not resolved", ~is_done | ~found.converged | (error > bubble.TOLERANCE)),
        ("not resolved (coldest)", ~completes & span.is_coldest & is_falling),
        ("never completes", ~completes),
    )
    t = span.temperature(z)
    result = Percolated(bubbles, t, t * per_temperature * (unknown + inherent), status)
    is_near = abs(following - known[-1]) < NEAR
    goes_on = ~is_done & found.converged & (number < BUBBLES)
    new = _Search(result, nodes, error, span.temperature(following), is_near, number, goes_on)
    # A neighbour may be a poor start, so a bubble fails only from a straight path.
    new = where(state.is_near & ~found.converged, state._replace(is_near=jnp.bool_(False)), new)
    return where(state.goes_on, new, state)


def followed(found: tuple[Nodes, Array], span: Span, velocity: Array) -> Array:
    """A temperature that is known, with derivatives by the implicit rule."""
    nodes, temperature = found
    return follow(_response, temperature, (nodes, span, velocity))


@by_row
def _response(temperature: Array, inputs: tuple, changes: tuple) -> Array:
    def excess(inputs: tuple, temperature: Array = temperature) -> Array:
        nodes, span, velocity = inputs
        return _excess(nodes, span, velocity, span.z(temperature))

    return -linearised(excess, inputs, changes)[1] / jax.grad(excess, 1)(inputs, temperature)
