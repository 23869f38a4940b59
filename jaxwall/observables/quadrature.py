"""The flux integral: a trapezoidal rule in ln k, doubled until it agrees with itself.

The logarithm spans the integrand's three scales, and the integrand is analytic about the axis, so
the rule converges exponentially. Each stage adds 32 nodes for the points that still need them.
"""

from functools import partial
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..solver import Point, Survey, Tolerance, difference, is_solution, reflect
from .thermal import flux_weight, thermal_reach

NODES = 32
_DOUBLINGS = 5
_ATTEMPTS = 3  # at the first rule, whose tolerance depends on the size of its own result
_SOLVER_SHARE = 0.5  # of the tolerance
_START = -2.6  # k = k₀ exp(t − e⁻ᵗ) is 1e-7 k₀ here


class Plasma(NamedTuple):
    """Flat arrays of problems, in units of 1/width. Those with no mass are skipped."""

    xi: Array
    temperature: Array
    velocity: Array
    rtol: Array


class Integral(NamedTuple):
    value: Array
    error: Array


class _Stage(NamedTuple):
    fractions: Any
    """Where its nodes lie in the range of t."""
    is_first: Any
    """Whether it is a whole rule by itself."""
    completes: Any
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
    """The error that the solver may cause."""
    retry: Array
    refine: Array


def _stages() -> _Stage:
    stages = [_Stage(np.arange(1, NODES + 1) / NODES, True, NODES)] * _ATTEMPTS
    for count in NODES * 2 ** np.arange(1, _DOUBLINGS + 1):
        parts = (np.arange(1, count, 2) / count).reshape(-1, NODES)
        stages += [
            _Stage(part, False, count * (n == len(parts) - 1)) for n, part in enumerate(parts)
        ]
    return _Stage(*map(np.array, zip(*stages, strict=True)))


def integrate(survey: Survey, plasma: Plasma) -> Integral:
    stages, state = _stages(), _start(survey, plasma)
    # Any other wall may have a faint feature, or a resonance, that a few nodes cannot rule out.
    analytic = (survey.outline.peak < 1.02) & (not survey.opaque and not survey.knots.size)

    def advance(state: _State, stage: _Stage) -> _State:
        points, tolerance, weights = _nodes(survey, plasma, state, stage)
        return _add(
            plasma, state, stage, points, weights, reflect(survey, points, tolerance), analytic
        )

    # A gradient keeps the solver's results, and makes the rest again.
    @partial(jax.checkpoint, policy=is_solution, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
    def if_wanted(state: _State, stage: _Stage) -> tuple[_State, None]:
        wanted = eqxi.unvmap_any(_active(state, stage))
        return lax.cond(wanted, advance, lambda state, _: state, state, stage), None

    return lax.scan(if_wanted, state, stages)[0].best


def _active(state: _State, stage: _Stage) -> Array:
    return jnp.where(stage.is_first, state.retry, state.refine)


def _rule(survey: Survey, plasma: Plasma, fractions: Any) -> tuple[Point, Float[Array, "nodes n"]]:
    """The nodes, and the weights with which the mean over a whole rule's nodes is the integral."""
    xi, temperature, velocity, _ = lax.stop_gradient(plasma)
    barrier = xi * jnp.sqrt(jnp.maximum(survey.outline.peak**2 - 1, 0))
    top = jnp.minimum(
        temperature * thermal_reach(xi / temperature, velocity), barrier + survey.outline.bandwidth
    ).astype(xi.dtype)
    # Below the smallest scale that matters the nodes thin out double-exponentially.
    scale = jnp.minimum(jnp.minimum(temperature, 1), top / 20)
    low = scale * jnp.sqrt(jnp.clip(xi / scale, 1e-6, 1)) / 2
    span = jnp.log(top / low) - _START
    t = _START + span * jnp.asarray(fractions, xi.dtype)[:, None]
    k = low * jnp.exp(t - jnp.exp(-t))
    stretch = span * k * (1 + jnp.exp(-t))

    xi, temperature, velocity, _ = plasma
    epsilon = jnp.hypot(k, xi)
    weights = flux_weight(epsilon / temperature, k / temperature, velocity) * stretch / temperature
    return Point(epsilon, jnp.broadcast_to(xi, k.shape), k), weights


def _start(survey: Survey, plasma: Plasma) -> _State:
    plasma = lax.stop_gradient(plasma)
    (epsilon, xi, k), weights = _rule(survey, plasma, np.arange(1, NODES + 1) / NODES)
    # ΔR of a typical wall. A guess that is too large costs another attempt, and no accuracy.
    decay = jnp.exp(-3 * k - jnp.maximum(xi / 2, 3 * xi - 7))
    typical = 10 * xi**2 * k / (epsilon * (k + xi)) * decay * jnp.minimum(survey.outline.twist, 1)
    size = jnp.mean(weights * typical, axis=0).astype(k.dtype)
    share = _share(plasma, size, weights * xi / epsilon * jnp.exp(-3 * k))
    zero, wanted = jnp.zeros_like(size), (plasma.xi > 0) & survey.sound
    return _State(Integral(zero, zero), zero, zero, zero, zero, share, wanted, wanted)


def _share(plasma: Plasma, size: Array, amplitudes: Float[Array, "nodes n"]) -> Array:
    """Never less than the rounding of the weighted `amplitudes`: no node is refined in vain."""
    rounding = 64 * jnp.finfo(size.dtype).eps * (1 + plasma.xi) * amplitudes.mean(axis=0)
    return lax.stop_gradient(jnp.maximum(_SOLVER_SHARE * plasma.rtol * size, rounding))


def _nodes(
    survey: Survey, plasma: Plasma, state: _State, stage: _Stage
) -> tuple[Point, Tolerance, Array]:
    """Each node gets an equal share of the error, so one with little weight is cheap."""
    points, weights = _rule(survey, plasma, stage.fractions)
    wanted = _active(state, stage) & (weights > state.share)  # since |ΔR| ≤ 1
    atol = lax.stop_gradient(jnp.where(wanted, state.share / weights, 1)).ravel()
    points = points._replace(k=jnp.where(wanted, points.k, 0))
    return jax.tree.map(jnp.ravel, points), Tolerance(jnp.zeros_like(atol), atol), weights


def _aliased(terms: Float[Array, "nodes n"]) -> Array:
    """The error of one rule: the integrand's spectrum, continued at half its rate of decay."""
    turns = 2 * np.pi * np.outer([9, 10, 11, 14, 15, 16], np.arange(NODES)) / NODES
    waves = np.stack([np.cos(turns), np.sin(turns)]).astype(terms.dtype)
    real, imaginary = jnp.matmul(waves, terms, precision="highest") * (2 / NODES)
    lower, upper = jnp.hypot(real, imaginary).reshape(2, 3, -1).max(axis=1)
    return upper * jnp.minimum(upper / lower, 1) ** 2


def _add(
    plasma: Plasma,
    state: _State,
    stage: _Stage,
    points: Point,
    weights: Array,
    found: Any,
    analytic: Array,
) -> _State:
    solved = (points.k > 0).reshape(weights.shape)
    delta_r = difference(found.reflected, found.passed).reshape(weights.shape)
    terms = weights * jnp.where(solved, delta_r, 0)
    count = jnp.maximum(stage.completes, 1).astype(terms.dtype)
    total = jnp.where(stage.is_first, 0, state.total) + terms.sum(axis=0)
    value = total / count

    # Only the value carries derivatives.
    now, terms, weights, found = lax.stop_gradient((value, terms, weights, found))
    before = lax.stop_gradient(state.best.value)
    errors = weights * jnp.where(solved, found.error.reshape(weights.shape), 1)
    errors += 16 * jnp.finfo(terms.dtype).eps * jnp.abs(terms)
    noise = jnp.where(stage.is_first, 0, state.noise) + errors.sum(axis=0)
    half, quarter = terms[1::2].mean(axis=0), terms[3::4].mean(axis=0)
    change = jnp.abs(now - jnp.where(stage.is_first, half, before))
    # Two rules may agree by accident. Each doubling about squares the relative error.
    earlier = jnp.where(stage.is_first, jnp.abs(half - quarter), state.change)
    expected = earlier * jnp.minimum(earlier / (jnp.abs(now) + noise / count + 1e-300), 1) / 10
    cut_off = jnp.where(stage.is_first, jnp.abs(terms[-2:]).sum(axis=0) / NODES, state.cut_off)
    rule_error, solver_error = change + jnp.nan_to_num(expected), noise / count
    allowed = lax.stop_gradient(plasma.rtol) * jnp.abs(now)
    foreseen = jnp.maximum(_aliased(terms), 0.4 * allowed)
    rule_error = jnp.where(stage.is_first & analytic, jnp.fmin(rule_error, foreseen), rule_error)
    error = rule_error + solver_error + cut_off

    amplitudes = jnp.minimum(jnp.sqrt(jnp.maximum(*found.reflected)), jnp.maximum(*found.passed))
    amplitudes = weights * jnp.where(solved, amplitudes.reshape(weights.shape), 0)
    share = _share(
        plasma, jnp.maximum(jnp.abs(now) - solver_error, 1e-3 * solver_error), amplitudes
    )
    new = _State(
        best=Integral(value, error),
        total=total,
        noise=noise,
        cut_off=cut_off,
        change=change,
        share=share,
        retry=(solver_error > 1.5 * _SOLVER_SHARE * allowed) & (share < 0.7 * state.share),
        refine=(error > allowed) & (rule_error > solver_error / 4),
    )
    unfinished = state._replace(total=total, noise=noise)
    new = jax.tree.map(partial(jnp.where, stage.completes > 0), new, unfinished)
    return jax.tree.map(partial(jnp.where, _active(state, stage)), new, state)
