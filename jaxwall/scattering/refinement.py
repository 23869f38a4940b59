"""Accuracy control: each point is solved on finer and finer meshes, until two in a row agree."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike

from ..engine.fusion import fuse
from ..numerics.segments import SEGMENT, part_of
from ..profile import Profile
from . import accuracy
from .accuracy import Allowed, Amplitudes, Errors, Moduli, Reflection, larger
from .budget import Traits, budget
from .field import Point
from .mesh import STEPS, Panels
from .step import ORDER
from .sweep import amplitudes, sweep

MOST_STEPS = 2**17
_DONE = len(STEPS)

# A level is 16 times better than the last, but its error oscillates, and one pair in fifty agrees
# by chance. So the error is taken as the whole of the last change, or this part of the one before;
_EARLIER_CHANGE = 1 / 16
# or as a multiple of the last, while the phase across a step is so large that the error does not
# yet fall steadily. So it is for the first pair of levels too, but less where they lie far apart.
_UNSTEADY_CHANGE, _STEADY_PHASE = 4.0, 2.0
_FIRST_CHANGE = np.minimum(64 * (STEPS / np.roll(STEPS, 1)) ** -ORDER, _UNSTEADY_CHANGE)

_LESSER = 1 / 4  # Below this share of the sampling's error, that of the steps hardly counts.

# With an rtol, a coefficient far below atol is still refined to this many times rtol,
_SMALL_VALUE_SLACK = 200.0
# but not above this ε, where a smooth wall reflects next to nothing.
_HIGH_ENERGY = 16.0
_ROUNDING = 1e3  # in eps·ξ. A first mesh is not made finer for an error below this.


class _Progress(NamedTuple):
    """All have an axis over the sectors, so that one loop of XLA's makes them."""

    following: Array
    """The next level to solve."""
    level: Array
    """The last that gave amplitudes, or −1."""
    value: Amplitudes
    errors: Errors
    change: Moduli
    """Between the last two levels. Negative until there are two."""
    is_coarse: Array


def reflect(profile: Profile, point: Point, tolerance: Allowed) -> Reflection:
    """Points with k = 0 are skipped. A point's mesh never depends on the other points."""
    panels = Panels.of(profile)
    traits, count = Traits.of(profile, panels, point.k.dtype), panels.used
    # A barrier too thick for the finest mesh is not begun.
    is_feasible = point.xi < STEPS[-1] * SEGMENT
    first = jnp.where((point.k > 0) & is_feasible, _first_level(traits, point, tolerance), _DONE)
    one = jnp.ones((2, *first.shape), point.k.dtype)
    nothing, first = (
        Amplitudes(*[lax.complex(0 * one, 0 * one)] * 2),
        first + jnp.zeros(one.shape, np.int32),
    )
    start = _Progress(first, 0 * first - 1, nothing, Errors(one, one), Moduli(*[-one] * 3), one < 0)

    def refine(state: tuple[Array, _Progress]) -> tuple[Array, _Progress]:
        level, old = state
        steps = _of_level(STEPS, level, float)
        value = amplitudes(sweep(panels, point, steps))
        new = _judge(panels, traits, point, tolerance, old, value, level)
        new = fuse(jax.tree.map(partial(jnp.where, old.following == level), new, old))
        return new.following.min(), new

    def goes_on(state: tuple[Array, _Progress]) -> Array:
        return _of_level(np.append(STEPS, np.inf), state[0], float) * count <= MOST_STEPS

    end = lax.while_loop(goes_on, refine, (first.min(), start))[1]
    errors = end.errors._replace(difference=end.errors.difference[0])
    return Reflection(
        *accuracy.probabilities(point, end.value),
        error=errors.difference,
        converged=accuracy.is_within(point, end.value, errors, tolerance),
        is_coarse=end.is_coarse[0],
        level=end.level[0],
    )


def _of_level(table: np.ndarray, level: Array, dtype: DTypeLike) -> Array:
    return part_of(jnp.asarray(table, dtype), level, 1, 0)[0]


def difficulty(point: Point, size: ArrayLike) -> Array:
    """The error of a coefficient with one step to a panel, per area that the step omits.

    `size` is that of r. The constants are measured on kinks. NumPy's arrays do too.
    """
    (epsilon, xi, k), square = point, point.xi**2
    of_r = xi * (0.06 * square * (1 + square / 2) + 2e-4) * (1 + k.clip(max=8) ** 2 / 16)
    return of_r * 2 * size * ((epsilon + k) / (2 * k)).clip(max=4)


def _first_level(traits: Traits, point: Point, tolerance: Allowed) -> Array:
    """A guess, from how much a typical wall reflects. A wrong one costs only time."""
    size = jnp.minimum(point.xi / point.epsilon, 1) * jnp.exp(-2 * point.k)
    allowed = tolerance.atol + tolerance.rtol * size**2
    slack = jnp.minimum(allowed / (2 * size + jnp.sqrt(allowed)), _aim(point, tolerance, size))
    slack = jnp.fmax(slack, _ROUNDING * jnp.finfo(size.dtype).eps * point.xi)
    typical = difficulty(point, 0.5) * traits.sixth
    bars = np.maximum(_FIRST_CHANGE[1:7], 1) / STEPS[:6] ** ORDER
    return jnp.asarray(sum((slack < typical * float(bar)).astype("int32") for bar in bars))


def _aim(point: Point, tolerance: Allowed, size: Array) -> Array:
    """The error of r at which a small coefficient, and its derivative, keep their digits."""
    aim = jnp.maximum(
        _SMALL_VALUE_SLACK * tolerance.rtol * size, tolerance.atol * jnp.minimum(point.xi, 1)
    )
    return jnp.where((tolerance.rtol > 0) & (point.epsilon < _HIGH_ENERGY), aim, jnp.inf)


def _judge(
    panels: Panels,
    traits: Traits,
    point: Point,
    tolerance: Allowed,
    old: _Progress,
    value: Amplitudes,
    level: Array,
) -> _Progress:
    """Take in the amplitudes of one more level."""
    size, change = accuracy.moduli(value, old.value)

    steps, first = fuse([_of_level(a, level, point.k.dtype) for a in (STEPS, _FIRST_CHANGE)])
    is_unsteady = point.epsilon * traits.core > _STEADY_PHASE * steps

    def estimate(last: Array, before: Array) -> Array:
        factor = jnp.where(is_unsteady, _UNSTEADY_CHANGE, jnp.where(before < 0, first, 1))
        return jnp.maximum(factor * last, before * _EARLIER_CHANGE)

    of_steps = fuse(jax.tree.map(estimate, change, old.change))
    worst = accuracy.rounding(point, value, steps * traits.panels, traits.span, float)
    share = 1.0 if tolerance.of_rounding is None else tolerance.of_rounding
    rounding = jax.tree.map(lambda a: a * share, worst)
    sampling, resonance = budget(panels, traits, point, steps, share)
    rest = sampling.whole + resonance.whole, sampling.odd + resonance.odd
    errors = accuracy.errors(point, size, of_steps, *rest, rounding)
    compared, solved = old.level >= 0, jnp.isfinite(size.pair[0])
    errors = fuse(jax.tree.map(lambda error: jnp.where(compared, jnp.fmin(error, 1), 1), errors))

    r, curable = larger(size.r), larger(of_steps.r) + resonance.whole
    aim, within = _aim(point, tolerance, r), accuracy.is_within(point, value, errors, tolerance)
    # Finer steps are of no use once theirs is the lesser error, of r and of t alike.
    phase_noise = jnp.finfo(r.dtype).eps * point.epsilon * traits.span
    exhausted = curable <= _LESSER * sampling.whole + 2 * rounding.r + phase_noise * r
    if tolerance.of_rounding is not None:  # It may be worse than usual, and then nothing helps.
        exhausted |= (curable <= 2 * worst.r) & (abs(larger(old.change.r)) < 4 * larger(change.r))
    drift = _LESSER * sampling.whole * (2 + point.xi) + 2 * worst.t + phase_noise
    exhausted &= larger(of_steps.t - drift * size.t) <= 0
    is_done = solved & compared & (within & (curable <= aim) | exhausted)
    is_coarse = (~within | (sampling.whole > aim)) & (sampling.whole > rounding.r)
    is_done, is_coarse = fuse((is_done, is_coarse))

    # The sectors of a real wall differ by rounding alone, and its ΔR should be exactly 0.
    alike = (traits.largest_g == 0) & (size.pair[1] <= 4 * rounding.r)
    value = jax.tree.map(lambda a: jnp.where(alike, a[0], a), value)
    new = old.following, value, errors
    level, value, errors = jax.tree.map(partial(jnp.where, solved), new, old[1:4])
    change = jax.tree.map(lambda size: jnp.where(solved & compared, size, -1), change)
    return _Progress(
        jnp.where(is_done, _DONE, old.following + 1), level, value, errors, change, is_coarse
    )
