"""The flux ∫ W ΔR dk, by a trapezoidal rule in ln k that is doubled until it agrees with itself.

The logarithm spans the integrand's three scales, and the integrand is analytic about the axis, so
the rule converges exponentially. Each stage adds 32 nodes for the points that still need them.
The adaptive rule of `channels`, which finds thresholds and resonances, starts from twice as many.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ..engine.fusion import at_once, fuse
from ..engine.stages import while_loop
from ..numerics.segments import each_segment
from ..profile import Profile, of_mass
from .accuracy import Allowed, Reflection, difference
from .field import Point
from .refinement import reflect
from .response import replayed
from .thermal import Bath, flux_weight, thermal_reach

NODES = 32
_DOUBLINGS = 5
_ATTEMPTS = 3  # at the first rule, whose tolerance depends on the size of its own result
_SOLVER_SHARE = 0.5  # of the tolerance
_LEAST_ROUNDING = 1 / 256  # of its worst case
_START = -2.6  # k = k₀ exp(t − e⁻ᵗ) is 1e-7 k₀ here
_NO_BARRIER = 1.02  # A wall whose |m| stays below this holds no resonance.
_SMOOTH = 1e-6  # A profile that misses more than this area may reflect at any momentum.
_LIGHTEST = 1e-6  # of the scale. For a lighter fermion the nodes reach no further down.
_FORESEEN = 0.4  # An error that is only foreseen is never put below this share of the tolerance.
# The solver runs again if it took so many times its share, and its tolerance would fall so far.
_OVERRUN, _TIGHTER = 1.5, 0.7


class Rule(NamedTuple):
    """The decisions behind an integral."""

    nodes: Array | np.int32
    level: Array | np.int32
    """The finest of any node."""
    share: Array | np.ndarray
    """The error that the solver may cause."""


class Integral(NamedTuple):
    value: Array
    error: Array
    rule: Rule
    is_coarse: Array
    """Whether the profile limited the accuracy of any node."""


class Traits(NamedTuple):
    """What the nodes depend on, of each wall. They broadcast with its points."""

    peak: Array
    """The largest |m|/m₀."""
    twist: Array
    """The largest |g|."""
    bandwidth: Array
    """The wave number beyond which the wall is too smooth to reflect anything."""

    @classmethod
    def of(cls, profile: Profile) -> "Traits":
        def add(first: Array, before: list[Array]) -> list[Array]:
            part = profile.segment(first)
            f, g = jnp.unstack(part.at_nodes()[..., :2], axis=-1)
            # From the seventh derivative, which is 13!!·(2/length)⁷ times its term.
            term, length = of_mass(abs(part.series[:, :, 7])), part.lengths
            rate = jnp.where(term > 64 * jnp.finfo(f.dtype).eps, term / length**7, 0)
            peaks = at_once(2, (jnp.maximum, f * f + g * g), (jnp.maximum, abs(g)))
            area = jnp.add, of_mass(part.missed) * length
            missed, *sizes = at_once(1, area, *((jnp.maximum, a) for a in (*peaks, rate)))
            return fuse([before[0] + missed, *map(jnp.maximum, before[1:], sizes)])

        profile, nothing = lax.stop_gradient(profile), [jnp.zeros(profile.width.shape)] * 4
        missed, square, twist, rate = each_segment(profile.used.max(), add, nothing)
        is_smooth = (missed + profile.error[:, :2].sum(axis=1) < _SMOOTH) & profile.is_plain
        bandwidth = jnp.where(is_smooth, 16 * (2 * 135135 * rate) ** (1 / 7), np.inf)
        return cls(jnp.sqrt(square)[:, None], twist[:, None], bandwidth[:, None])


class _Stage(NamedTuple):
    fractions: Array | np.ndarray
    """Where its nodes lie in the range of t."""
    is_first: ArrayLike
    """Whether it is a whole rule by itself."""
    completes: Array | np.ndarray | int
    """The size of the rule that it completes, or 0."""


class _State(NamedTuple):
    best: Integral
    total: Array
    """The sum of the integrand over all nodes so far."""
    noise: Array
    """The sum of its errors."""
    cut_off: Array
    """What may lie beyond the last node."""
    change: Array
    """The difference between the last two rules."""
    share: Array
    """For the next nodes."""
    retry: Array
    refine: Array


def _stages() -> _Stage:
    stages = [_Stage(np.arange(1, NODES + 1) / NODES, True, NODES)] * _ATTEMPTS
    for count in NODES * 2 ** np.arange(1, _DOUBLINGS + 1):
        parts = (np.arange(1, count, 2) / count).reshape(-1, NODES)
        stages += [
            _Stage(part, False, int(count) * (n == len(parts) - 1)) for n, part in enumerate(parts)
        ]
    return _Stage(*map(np.array, zip(*stages, strict=True)))


def integrate(profile: Profile, traits: Traits, bath: Bath, rtol: Array) -> Integral:
    """Points with no mass are skipped."""
    stages = jax.tree.map(jnp.asarray, _stages())
    # Any other wall may have a faint feature, or a resonance, that a few nodes cannot rule out.
    analytic = (traits.peak < _NO_BARRIER) & profile.is_analytic[:, None]

    def advance(pair: tuple[Array, _State]) -> tuple[Array, _State]:
        number, state = pair
        stage = jax.tree.map(lambda a: a[number], stages)
        points, weights = _rule(traits, bath, stage.fractions[:, None, None])
        # Each node gets an equal share of the error, so one with little weight is cheap.
        wanted = _active(state, stage) & (weights > state.share)  # since |ΔR| ≤ 1
        points = points._replace(k=jnp.where(wanted, points.k, 0))
        atol = _as_points(jnp.where(wanted, state.share / weights, 1))
        points = jax.tree.map(_as_points, points)
        found = reflect(profile, points, Allowed(0 * atol, atol, _of_rounding(points.xi)))
        state = _add(
            bath, rtol, state, stage, wanted, weights, jax.tree.map(_as_nodes, found), analytic
        )
        following = jnp.where(state.refine.any(), jnp.maximum(number + 1, _ATTEMPTS), last)
        return jnp.where(state.retry.any() & (number + 1 < _ATTEMPTS), number + 1, following), state

    last, start = len(stages.fractions), (jnp.zeros((), int), _start(traits, bath, rtol))
    best = while_loop(lambda pair: pair[0] < last, advance, start)[1].best
    # Derivatives use this rule. If the value cannot vouch for it, they get the finest.
    nodes = jnp.where(profile.is_slope_alike[:, None], best.rule.nodes, NODES << _DOUBLINGS)
    return best._replace(rule=best.rule._replace(nodes=nodes))


def part(profile: Profile, bath: Bath, rule: Rule, number: Array, reverse: bool) -> Array:
    """The share of NODES nodes in an integral already found, with its derivatives."""
    count = jnp.maximum(rule.nodes, 1).astype(bath.xi.dtype)
    fractions = (number * NODES + jnp.arange(1, NODES + 1)[:, None, None]) / count
    points, weights = _rule(Traits.of(profile), bath, jnp.minimum(fractions, 1))
    wanted = (fractions <= 1) & (weights > rule.share) & (rule.level >= 0)
    level = _as_points(jnp.where(wanted, rule.level, -1))
    reflected, _ = replayed(profile, jax.tree.map(_as_points, points), level, reverse)
    return jnp.where(wanted, weights * _as_nodes(reflected[0] - reflected[1]), 0).sum(0) / count


def _as_points(nodes: Float[Array, "nodes walls points"]) -> Array:
    return jnp.moveaxis(nodes, 0, -1).reshape(nodes.shape[1], -1)


def _as_nodes(points: Array) -> Array:
    return jnp.moveaxis(points.reshape(*points.shape[:-1], -1, NODES), -1, -3)


def _active(state: _State, stage: _Stage) -> Array:
    return jnp.where(stage.is_first, state.retry, state.refine)


def _rule(
    traits: Traits, bath: Bath, fractions: Array | np.ndarray
) -> tuple[Point, Float[Array, "nodes walls points"]]:
    """The nodes, and the weights with which the mean over a whole rule's nodes is the integral."""
    xi, temperature, velocity = lax.stop_gradient(bath)
    barrier = xi * jnp.sqrt(jnp.maximum(traits.peak**2 - 1, 0))
    top = jnp.minimum(
        temperature * thermal_reach(xi / temperature, velocity), barrier + traits.bandwidth
    ).astype(xi.dtype)
    # Below the smallest scale that matters the nodes thin out double-exponentially.
    scale = jnp.minimum(jnp.minimum(temperature, 1), top / 20)
    low = scale * jnp.sqrt(jnp.clip(xi / scale, _LIGHTEST, 1)) / 2
    span = jnp.log(top / low) - _START
    t = _START + span * jnp.asarray(fractions, xi.dtype)
    k = low * jnp.exp(t - jnp.exp(-t))
    stretch = span * k * (1 + jnp.exp(-t))

    xi, temperature, velocity = bath
    epsilon = jnp.hypot(k, xi)
    weights = flux_weight(epsilon / temperature, k / temperature, velocity) * stretch / temperature
    return Point(epsilon, jnp.broadcast_to(xi, k.shape), k), weights


def _start(traits: Traits, bath: Bath, rtol: Array) -> _State:
    fractions = np.arange(1, NODES + 1)[:, None, None] / NODES
    (epsilon, xi, k), weights = _rule(traits, bath, fractions)
    # ΔR of a typical wall. A guess that is too large costs another attempt, and no accuracy.
    decay = jnp.exp(-3 * k - jnp.maximum(xi / 2, 3 * xi - 7))
    typical = 10 * xi**2 * k / (epsilon * (k + xi)) * decay * jnp.minimum(traits.twist, 1)
    size = jnp.mean(weights * typical, axis=0).astype(k.dtype)
    share = _share(bath, rtol * size, weights * xi / epsilon * jnp.exp(-3 * k))
    zero, wanted = jnp.zeros_like(size), bath.xi > 0
    none = jnp.zeros(zero.shape, "int32")
    best = Integral(zero, zero, Rule(none, none - 1, zero), none > 0)
    return _State(best, zero, zero, zero, zero, share, wanted, wanted)


def _of_rounding(xi: Array) -> Array:
    """The share of its worst case that reaches the integral, as measured on the closed form.

    For a heavy fermion that case is met only at threshold, where the weight vanishes, and the
    errors change their sign with k.
    """
    return jnp.maximum(1 / (1 + xi**3), _LEAST_ROUNDING)


def _share(bath: Bath, allowed: Array, amplitudes: Float[Array, "nodes walls points"]) -> Array:
    """Never less than the rounding of the weighted `amplitudes`: no node is refined in vain."""
    rounding = 64 * jnp.finfo(allowed.dtype).eps * (1 + bath.xi) * amplitudes.mean(axis=0)
    return jnp.maximum(_SOLVER_SHARE * allowed, rounding * _of_rounding(bath.xi))


def _aliased(terms: Float[Array, "nodes walls points"]) -> Array:
    """The error of one rule: the integrand's spectrum, continued at half its rate of decay."""
    turns = 2 * np.pi * np.outer([9, 10, 11, 14, 15, 16], np.arange(NODES)) / NODES
    waves = np.stack([np.cos(turns), np.sin(turns)]).astype(terms.dtype)
    real, imaginary = jnp.tensordot(waves, terms, 1, precision="highest") * (2 / NODES)
    lower, upper = jnp.hypot(real, imaginary).reshape(2, 3, *terms.shape[1:]).max(axis=1)
    return upper * jnp.minimum(upper / lower, 1) ** 2


def _add(
    bath: Bath,
    rtol: Array,
    state: _State,
    stage: _Stage,
    solved: Array,
    weights: Array,
    found: Reflection,
    analytic: Array,
) -> _State:
    terms = weights * jnp.where(solved, difference(found.reflected, found.passed), 0)
    count = jnp.maximum(stage.completes, 1).astype(terms.dtype)
    total = jnp.where(stage.is_first, 0, state.total) + terms.sum(axis=0)
    now, before = total / count, state.best.value

    errors = weights * jnp.where(solved, found.error, 1)
    errors += 16 * jnp.finfo(terms.dtype).eps * jnp.abs(terms)
    noise = jnp.where(stage.is_first, 0, state.noise) + errors.sum(axis=0)
    half, quarter = terms[1::2].mean(axis=0), terms[3::4].mean(axis=0)
    change = jnp.abs(now - jnp.where(stage.is_first, half, before))
    # Two rules may agree by accident. Each doubling about squares the relative error.
    earlier = jnp.where(stage.is_first, jnp.abs(half - quarter), state.change)
    expected = earlier * jnp.minimum(earlier / (jnp.abs(now) + noise / count + 1e-300), 1) / 10
    cut_off = jnp.where(stage.is_first, jnp.abs(terms[-2:]).sum(axis=0) / NODES, state.cut_off)
    rule_error, solver_error = change + jnp.nan_to_num(expected), noise / count
    allowed = rtol * jnp.abs(now)
    foreseen = jnp.maximum(_aliased(terms), _FORESEEN * allowed)
    rule_error = jnp.where(stage.is_first & analytic, jnp.fmin(rule_error, foreseen), rule_error)
    error = rule_error + solver_error + cut_off

    amplitudes = jnp.minimum(jnp.sqrt(jnp.maximum(*found.reflected)), jnp.maximum(*found.passed))
    amplitudes = weights * jnp.where(solved, amplitudes, 0)
    least = jnp.maximum(jnp.abs(now) - solver_error, 1e-3 * solver_error)
    share = _share(bath, rtol * least, amplitudes)
    level = jnp.maximum(state.best.rule.level, found.level.max(axis=0))
    rule = Rule(jnp.full_like(level, stage.completes), level, state.share)
    is_coarse = state.best.is_coarse | (solved & found.is_coarse).any(axis=0)
    new = _State(
        best=Integral(now, error, rule, is_coarse),
        total=total,
        noise=noise,
        cut_off=cut_off,
        change=change,
        share=share,
        retry=(solver_error > _OVERRUN * _SOLVER_SHARE * allowed)
        & (share < _TIGHTER * state.share),
        refine=(error > allowed) & (rule_error > solver_error / 4),
    )
    so_far = state.best._replace(rule=state.best.rule._replace(level=level), is_coarse=is_coarse)
    unfinished = state._replace(best=so_far, total=total, noise=noise)
    new = jax.tree.map(partial(jnp.where, stage.completes > 0), new, unfinished)
    return jax.tree.map(partial(jnp.where, _active(state, stage)), new, state)
