"""∫ dε Σ weights·|S|², by Gauss's rule between the thresholds, halved where it errs most.

The variable t runs over one unit from each mass to the next, and over the last to the end of the
thermal tail. ε is quadratic in it at each mass, which makes the square-root corners analytic.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ...engine.stages import while_loop
from ...numerics.matrices import abs2
from ..thermal import Bath, lorentz_factor
from .integrands import Integrand
from .refinement import Scatterer, replayed, solve

NODES = 16
ROOM = 256
"""The most intervals."""

_GAUSS, _WEIGHTS = legendre.leggauss(NODES)
_LAST_TERMS = (legendre.legvander(_GAUSS, NODES - 1).T * _WEIGHTS * np.c_[0.5:NODES])[-2:]
_E_FOLDS = 40.0  # of the occupation, from the heaviest mass to the last node
_TAIL = 4  # The intervals into which the tail is cut at first.
_FIRST_GOAL = 0.1  # of rtol, as the error of an amplitude
_TIGHTER, _TIGHTEST = 1 / 64, 256  # The second is in units of eps.
_WARP = 0.05  # It moves the middle nodes by a quarter of their distance.
_SAME = 64  # Thresholds so close are one, in units of eps.


class Rule(NamedTuple):
    """The decisions behind an integral. Intervals lie along a last axis."""

    intervals: Array | np.ndarray
    pieces: Array | np.ndarray
    """Into which a derivative cuts each. With several, it also takes finer steps."""
    left: Array | np.ndarray
    right: Array | np.ndarray
    goal: Array | np.ndarray
    level: Array | np.ndarray
    """The finest of any node."""


class Integral(NamedTuple):
    value: Float[Array, "components walls points"]
    error: Float[Array, "components walls points"]
    converged: Array
    is_coarse: Array
    rule: Rule


class _Interval(NamedTuple):
    """All have the axes of walls, points and intervals last, and the sums one before them."""

    left: Array
    right: Array
    goal: Array
    level: Array
    value: Array
    unresolved: Array
    noise: Array
    """What finer steps would lessen."""
    floor: Array
    rounding: Array


def integrate(
    integrand: Integrand, scatterer: Scatterer, bath: Bath, rtol: Array, wanted: Array
) -> Integral:
    n, eps = len(scatterer.channels.masses), jnp.finfo(rtol.dtype).eps
    cuts = np.r_[: n - 1, n - 1 + np.linspace(0, 1, _TAIL + 1)]
    places, seeds = np.arange(ROOM), len(cuts) - 1
    zero = jnp.zeros((*rtol.shape, ROOM), rtol.dtype)
    left, right = (
        zero + np.pad(a, (0, ROOM - seeds)).astype(zero.dtype) for a in (cuts[:-1], cuts[1:])
    )
    goal = zero + jnp.maximum(_FIRST_GOAL * rtol, _TIGHTEST * eps)[..., None]
    sums = jnp.zeros((integrand.components(n // 2), *zero.shape), zero.dtype)
    start = _Interval(left, right, goal, zero.astype(jnp.int32) - 1, *[sums] * 5)

    def judged(table: _Interval) -> tuple[Array, Array, Array]:
        value, rounding = table.value.sum(axis=-1), table.rounding.sum(axis=-1)
        error = (table.unresolved + table.noise + table.floor).sum(axis=-1) + rounding
        return value, error, rtol * integrand.scales(value, bath.velocity) + 4 * rounding

    def advance(state: tuple) -> tuple:
        table, count, waiting, _ = state
        # Each turn solves one interval that waits. When none does, the worst is halved.
        is_next = places == jnp.argmax(waiting, axis=-1)[..., None]
        is_next &= waiting
        left, right, goal = (jnp.sum(a * is_next, axis=-1) for a in table[:3])
        new = _solved(integrand, scatterer, bath, left, right, goal, is_next.any(axis=-1))
        table = jax.tree.map(lambda a, b: jnp.where(is_next, a[..., None], b), new, table)
        waiting &= ~is_next

        _, error, allowed = judged(table)
        can_tighten = (table.goal > _TIGHTEST * eps) & (table.level >= 0)
        curable = table.unresolved + table.noise * can_tighten
        # Where no effort would meet the tolerance, halving the error is not worth it either.
        is_hopeless = table.floor.sum(axis=-1) > allowed
        is_worth = curable.sum(axis=-1) > error * jnp.where(is_hopeless, 3 / 4, 1 / 8)
        is_short = (error > allowed) & is_worth
        shares = jnp.where(is_short[..., None], curable / error[..., None], 0)
        halves = is_short.any(axis=0) & ~waiting.any(axis=-1) & (count < ROOM) & wanted
        worst = jnp.argmax(shares.max(axis=0), axis=-1)
        is_worst = (places == worst[..., None]) & halves[..., None]
        is_new = (places == count[..., None]) & halves[..., None]
        is_noisy = (is_short[..., None] & (table.noise > table.unresolved / 4)).any(axis=0)
        tighter = table.goal * jnp.where(is_noisy & can_tighten, _TIGHTER, 1)
        left, right, goal = (
            jnp.sum(a * is_worst, -1, keepdims=True) for a in (*table[:2], tighter)
        )
        table = table._replace(
            left=jnp.where(is_new, (left + right) / 2, table.left),
            right=jnp.where(is_new, right, jnp.where(is_worst, (left + right) / 2, table.right)),
            goal=jnp.where(is_new | is_worst, goal, table.goal),
        )
        waiting |= is_new | is_worst
        return table, count + halves, waiting, waiting.any()

    count, waiting = (
        jnp.where(wanted, seeds, 0).astype(jnp.int32),
        wanted[..., None] & (places < seeds),
    )
    table, count, *_ = while_loop(lambda s: s[3], advance, (start, count, waiting, wanted.any()))
    value, error, allowed = judged(table)
    is_coarse = ((error > allowed) & (table.floor.sum(axis=-1) > allowed / 4)).any(axis=0)
    rule = Rule(count, jnp.ones_like(count), table.left, table.right, table.goal, table.level)
    return Integral(value, error, (error <= allowed).all(axis=0), is_coarse, rule)


def part(
    integrand: Integrand,
    scatterer: Scatterer,
    bath: Bath,
    rule: Rule,
    number: Array,
    reverse: bool,
    is_other: bool,
) -> Array:
    """One piece's share in an integral already found, with its derivatives.

    If the rule `is_other`, it has finer steps and other nodes.
    """
    piece, number = jnp.divmod(number, jnp.maximum(rule.intervals.max(), 1))
    left, right, goal, level = (lax.dynamic_index_in_dim(a, number, -1, False) for a in rule[2:])
    length, level = (right - left) / rule.pieces, jnp.where(piece < rule.pieces, level, -1)
    left += length * jnp.minimum(piece, rule.pieces - 1)
    level += (is_other + (rule.pieces > 1).astype(level.dtype)) * (level >= 0)
    epsilon, weights = _nodes(scatterer, bath, left, left + length, _WARP * is_other)
    at_nodes = jax.tree.map(_at_nodes, bath)
    s, waves = replayed(scatterer, epsilon, at_nodes.xi, _at_nodes(goal), _at_nodes(level), reverse)
    terms = integrand.at(s, waves, epsilon, at_nodes)[0] * weights
    return jnp.where((level >= 0) & (number < rule.intervals), _total(terms), 0)


def _solved(
    integrand: Integrand,
    scatterer: Scatterer,
    bath: Bath,
    left: Array,
    right: Array,
    goal: Array,
    wanted: Array,
) -> _Interval:
    epsilon, stretch = _nodes(scatterer, bath, left, right)
    at_nodes = jax.tree.map(_at_nodes, bath)
    needed = _at_nodes(wanted) & (stretch > 0)
    found, waves = solve(scatterer, epsilon, at_nodes.xi, _at_nodes(goal), needed, in_a_sum=True)
    terms, weights, rounding = (
        a * stretch for a in integrand.at(found.s, waves, epsilon, at_nodes)
    )
    noise, floor = (
        _total(jnp.sum(abs(weights) * a, axis=(1, 2, 3))) for a in (found.error, found.floor)
    )
    unresolved = _last_terms(terms)
    # A narrow resonance between the nodes shows in the amplitudes, to first order in its width,
    # though the probabilities may hide it. Only a channel that is closed somewhere makes one.
    is_trapped = _by_node(epsilon)[..., 0] < bath.xi * scatterer.peak()
    hidden = jnp.sum(_by_node(abs(weights)).mean(axis=-1) * _last_terms(found.s), axis=(1, 2, 3))
    unresolved = jnp.maximum(unresolved, jnp.where(is_trapped, hidden, 0))
    level = _by_node(found.level).max(axis=-1)
    return _Interval(
        left, right, goal, level, _total(terms), unresolved, noise, floor, _total(rounding)
    )


def _nodes(
    scatterer: Scatterer, bath: Bath, left: Array, right: Array, warp: float = 0.0
) -> tuple[Array, Array]:
    """ε, and dε/dt times the interval's length. They move with the thresholds."""
    masses = jnp.sort(scatterer.channels.masses, axis=0)
    known, eps = lax.stop_gradient(masses), jnp.finfo(masses.dtype).eps
    is_same = abs(known[:, None] - known) <= _SAME * eps * known
    masses = (jnp.sum(is_same * masses, axis=1) / is_same.sum(axis=1))[..., None] * bath.xi
    index, last = jnp.floor(left), len(masses) - 1
    low, high = (
        jnp.sum(masses * (np.c_[: last + 1][..., None] == jnp.minimum(n, last)), axis=0)[..., None]
        for n in (index, index + 1)
    )
    xi, temperature, velocity = (a[..., None] for a in lax.stop_gradient(bath))
    reach = _E_FOLDS * temperature * lorentz_factor(velocity) * (1 + velocity)
    reach += lax.stop_gradient(low) * velocity / (1 - velocity)
    # Beyond its smallest scale the tail is logarithmic.
    scale = jnp.minimum(jnp.minimum(temperature, 1), xi) / 2
    rate = jnp.arcsinh(jnp.sqrt(reach / scale))
    length = (right - left)[..., None]
    shares = (1 + _GAUSS + warp * (1 - _GAUSS**2)) / 2
    t = (left - index)[..., None] + length * jnp.asarray(shares, float)
    length *= jnp.asarray(1 - 2 * warp * _GAUSS, float)
    tail = scale * jnp.sinh(rate * t) ** 2, scale * rate * jnp.sinh(2 * rate * t)
    inner = (
        (high - low) * jnp.sin(np.pi / 2 * t) ** 2,
        (high - low) * np.pi / 2 * jnp.sin(np.pi * t),
    )
    rise, slope = jax.tree.map(partial(jnp.where, index[..., None] == last), tail, inner)
    epsilon = jnp.where(slope * length > 0, low + rise, 1)
    return epsilon.reshape(len(epsilon), -1), (slope * length).reshape(len(epsilon), -1)


def _at_nodes(a: Array) -> Array:
    return jnp.repeat(a, NODES, axis=-1)


def _by_node(a: Array) -> Array:
    return a.reshape(*a.shape[:-1], -1, NODES)


def _total(terms: Array) -> Array:
    return jnp.sum(_by_node(terms) * jnp.asarray(_WEIGHTS / 2, float), axis=-1)


def _last_terms(values: Array) -> Array:
    """The size of the last two terms of their Legendre series."""
    terms = jnp.sum(_by_node(values)[..., None, :] * jnp.asarray(_LAST_TERMS, float), axis=-1)
    return jnp.sqrt(abs2(terms).sum(axis=-1))
