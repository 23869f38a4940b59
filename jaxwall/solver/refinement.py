"""Accuracy control: each point is solved on finer and finer meshes, until two in a row agree."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpy.polynomial import legendre

from ..profile import RESONANT, SEGMENT, TERMS, Profile, last_terms
from . import accuracy
from .accuracy import Amplitudes, Errors, Reflection, Sizes, Tolerance, larger
from .field import Point
from .step import MOMENTS, ORDER
from .sweep import STEPS, Panels, sweep

MOST_STEPS = 2**17
_DONE = len(STEPS)

# A level is 16 times better than the last, but its error oscillates, and one pair in fifty agrees
# by chance. So the error is taken as the whole of the last change, or this part of the one before;
_EARLIER_CHANGE = 1 / 16
# or as a multiple of the last, while the phase across a step is so large that the error does not
# yet fall steadily. So it is for the first pair of levels too, but less where they lie far apart.
_UNSTEADY_CHANGE, _STEADY_PHASE = 4.0, 2.0
_FIRST_CHANGE = np.minimum(64 * (STEPS / np.roll(STEPS, 1)) ** -ORDER, _UNSTEADY_CHANGE)

# With an rtol, a coefficient far below atol is still refined to this many times rtol,
_SMALL_VALUE_SLACK = 200.0
# but not above this ε, where a smooth wall reflects next to nothing.
_HIGH_ENERGY = 16.0

# What a series may miss unnoticed, beneath the rounding of its last terms, in units of eps.
_HIDDEN = 16

_DOUBLE_FACTORIAL = math.prod(range(1, 2 * MOMENTS + 2, 2))
# The root mean square of each Legendre polynomial's sixth derivative, over that of P₆.
_SIXTH = legendre.legder(np.eye(TERMS), MOMENTS)[:, MOMENTS:]
_BENDS = np.sqrt(1 / np.r_[1 : 2 * len(_SIXTH) : 2] @ _SIXTH**2) / _SIXTH[0, 0]


class _Known(NamedTuple):
    """What no comparison of meshes shows."""

    r: Array
    """The sampling's error, as that of an amplitude."""
    odd: Array
    """The part of it that can differ between the sectors."""
    is_real: Array
    length: Array
    """Of the whole range."""
    core: Array
    """The typical length of a panel where the wall changes."""
    panels: Array
    """How many have a length."""
    lengths: Array
    omitted: Array
    """The terms of f and of g on each panel that a step across all of it would omit."""
    bent: Array
    """The first of those, as the typical sixth derivative would make it."""


class _Progress(NamedTuple):
    following: Array
    """The next level to solve."""
    level: Array
    """The last that gave amplitudes, or −1."""
    value: Amplitudes
    errors: Errors
    change: Sizes
    """Between the last two levels. Negative until there are two."""
    is_coarse: Array


def reflect(profile: Profile, point: Point, tolerance: Tolerance) -> Reflection:
    """Points with k = 0 are skipped. A point's mesh never depends on the other points."""
    panels, known = Panels.of(profile), _known(profile, point)
    count = SEGMENT * (panels.segments() if profile.is_fine else 1)
    # A barrier too thick for the finest mesh is not begun.
    is_feasible = point.xi < STEPS[-1] * SEGMENT
    first = jnp.where((point.k > 0) & is_feasible, _first_level(profile, point, tolerance), _DONE)
    one = jnp.ones((2, *first.shape), point.k.dtype)
    nothing = Amplitudes(*[lax.complex(0 * one, 0 * one)] * 2)
    start = _Progress(
        first, 0 * first - 1, nothing, Errors(one, one[0]), Sizes(*[-one] * 3), first < 0
    )

    def steps_at(level: Array) -> Array:
        return jnp.asarray(np.append(STEPS, np.inf), float)[level]

    def refine(state: tuple[Array, _Progress]) -> tuple[Array, _Progress]:
        level, old = state
        value = sweep(panels, point, steps_at(level))
        new = _judge(point, tolerance, known, old, value, level)
        new = jax.tree.map(partial(jnp.where, old.following == level), new, old)
        return new.following.min(), new

    end = lax.while_loop(
        lambda s: steps_at(s[0]) * count <= MOST_STEPS, refine, (first.min(), start)
    )[1]
    return Reflection(
        *accuracy.probabilities(point, end.value),
        error=end.errors.difference,
        converged=accuracy.is_within(point, end.value, end.errors, tolerance),
        is_coarse=end.is_coarse,
        level=end.level,
    )


def _known(profile: Profile, point: Point) -> _Known:
    def by_panel(array: Array) -> Array:
        return array.T[..., None].astype(point.k.dtype)

    def by_wall(array: Array) -> Array:
        return array[:, None].astype(point.k.dtype)

    sizes, last = abs(profile.series).sum(axis=2), last_terms(profile.series)
    length, (f, g, _) = by_panel(profile.lengths), by_panel(profile.missed)
    phase = length * jnp.maximum(point.epsilon, point.xi * by_panel(sizes[..., 0] + sizes[..., 1]))
    # Below resonance, what is missed acts only through the wave's own response to the last terms.
    response = 10 * point.xi * length * (f + g + by_panel(last[..., 0] + last[..., 1]))
    felt = length * jnp.minimum((phase * (1 / RESONANT)) ** 8 + response, 1)
    odd = jnp.sum(felt * g, axis=0) + by_wall(profile.error[:, 1])
    whole = jnp.sum(felt * f, axis=0) + by_wall(profile.error[:, 0]) + odd
    span, twist = by_wall(profile.edges[:, -1] - profile.edges[:, 0]), by_wall(sizes[..., 1].max(1))
    # A slow wave carries what a tail does to it all the way to the wall.
    scale = point.xi * (1 + point.xi * jnp.minimum(span, 2 / point.k) / 8)
    odd += whole * jnp.minimum(4 * twist * (1 + point.xi), 1)
    hidden = (
        point.xi * _HIDDEN * float(jnp.finfo(last.dtype).eps) * jnp.minimum(felt, 4).sum(axis=0)
    )
    whole = scale * whole + point.xi * by_wall(profile.residual_mass())
    high, panels = abs(profile.series[:, :, MOMENTS:, :2]), (length > 0).sum(0, dtype=span.dtype)
    omitted = (by_panel(jnp.sum(a[:, None] * high, axis=2)) for a in (0 * _BENDS + 1, _BENDS))
    slopes = by_panel(abs(profile.series[:, :, 1, :2]).sum(axis=-1))
    core = jnp.sum(slopes * jnp.minimum(length, 2), axis=0) / slopes.sum(axis=0)
    return _Known(whole, scale * odd + hidden, twist == 0, span, core, panels, length, *omitted)


def _resonance(point: Point, known: _Known, steps: Array) -> Array:
    """What a step's first-order term omits, of f and of g.

    While a step holds a wavelength, two meshes can miss the same ripple of the wall.
    """
    size = jnp.minimum(known.omitted, known.bent / steps**MOMENTS)
    phase = point.epsilon * known.lengths / steps
    bessel = jnp.minimum(phase**MOMENTS / _DOUBLE_FACTORIAL, 1 / (7 + phase))
    return point.xi * jnp.sum(size * (known.lengths * bessel), axis=1)


def difficulty(point: Point, size: Any) -> Any:
    """The error of a coefficient with one step to a panel, per area that the step omits.

    `size` is that of r. The constants are measured on kinks. NumPy's arrays do too.
    """
    (epsilon, xi, k), square = point, point.xi**2
    of_r = xi * (0.06 * square * (1 + square / 2) + 2e-4) * (1 + k.clip(max=8) ** 2 / 16)
    return of_r * 2 * size * ((epsilon + k) / (2 * k)).clip(max=4)


def _first_level(profile: Profile, point: Point, tolerance: Tolerance) -> Array:
    """A guess, from how much a typical wall reflects. A wrong one costs only time."""
    size = jnp.minimum(point.xi / point.epsilon, 1) * jnp.exp(-2 * point.k)
    allowed = tolerance.atol + tolerance.rtol * size**2
    slack = jnp.minimum(allowed / (2 * size + jnp.sqrt(allowed)), _aim(point, tolerance, size))
    slack = jnp.fmax(slack, 1e3 * jnp.finfo(size.dtype).eps * point.xi)
    omitted = jnp.sum(abs(profile.series[:, :, 6, :2]) * profile.lengths[..., None], axis=(1, 2))
    typical = difficulty(point, 0.5) * omitted[:, None].astype(size.dtype)
    bars = np.maximum(_FIRST_CHANGE[1:7], 1) / STEPS[:6] ** ORDER
    return jnp.asarray(sum((slack < typical * float(bar)).astype("int32") for bar in bars))


def _aim(point: Point, tolerance: Tolerance, size: Array) -> Array:
    """The error of r at which a small coefficient, and its derivative, keep their digits."""
    aim = jnp.maximum(
        _SMALL_VALUE_SLACK * tolerance.rtol * size, tolerance.atol * jnp.minimum(point.xi, 1)
    )
    return jnp.where((tolerance.rtol > 0) & (point.epsilon < _HIGH_ENERGY), aim, jnp.inf)


def _judge(
    point: Point,
    tolerance: Tolerance,
    known: _Known,
    old: _Progress,
    value: Amplitudes,
    level: Array,
) -> _Progress:
    """Take in the amplitudes of one more level."""
    size, change = accuracy.sizes(value, old.value)

    steps, first = (jnp.asarray(a, point.k.dtype)[level] for a in (STEPS, _FIRST_CHANGE))
    is_unsteady = point.epsilon * known.core > _STEADY_PHASE * steps

    def estimate(last: Array, before: Array) -> Array:
        factor = jnp.where(is_unsteady, _UNSTEADY_CHANGE, jnp.where(before < 0, first, 1))
        return jnp.maximum(factor * last, before * _EARLIER_CHANGE)

    doubt = jax.tree.map(estimate, change, old.change)
    rounding = accuracy.rounding(
        point, value, steps * known.panels, known.length, jnp.result_type(float)
    )
    f, g = _resonance(point, known, steps)
    errors = accuracy.errors(point, size, doubt, known.r + f + g, known.odd + g, rounding)
    compared, solved = old.level >= 0, jnp.isfinite(size.pair[0])
    errors = jax.tree.map(lambda error: jnp.where(compared, jnp.fmin(error, 1), 1), errors)

    r, slack = larger(size.r), larger(doubt.r) + f + g
    aim, within = _aim(point, tolerance, r), accuracy.is_within(point, value, errors, tolerance)
    phase_noise = jnp.finfo(r.dtype).eps * point.epsilon * known.length
    exhausted = slack <= known.r / 4 + 2 * rounding.r + phase_noise * r
    drift = known.r * (2 + point.xi) / 4 + 2 * rounding.t + phase_noise
    exhausted &= larger(doubt.t - drift * size.t) <= 0
    is_done = solved & compared & (within & (slack <= aim) | exhausted)
    is_coarse = (~within | (known.r > aim)) & (known.r > rounding.r)

    # The sectors of a real wall differ by rounding alone, and its ΔR should be exactly 0.
    alike = known.is_real & (size.pair[1] <= 4 * rounding.r)
    value = jax.tree.map(lambda a: jnp.where(alike, a[0], a), value)
    new = old.following, value, errors
    level, value, errors = jax.tree.map(partial(jnp.where, solved), new, old[1:4])
    change = jax.tree.map(lambda size: jnp.where(solved & compared, size, -1), change)
    return _Progress(
        jnp.where(is_done, _DONE, old.following + 1), level, value, errors, change, is_coarse
    )
