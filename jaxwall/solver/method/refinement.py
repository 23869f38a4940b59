"""Accuracy control: each point is solved on finer and finer meshes, until two in a row agree."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..field import Point
from ..plumbing.primitive import Batch
from ..plumbing.tiles import Layout, Tile, each_group, pack
from . import accuracy
from .accuracy import Amplitudes, Errors, Sizes, Tolerance, larger
from .levels import DONE, SMOOTH, level_for
from .sweep import Rows, group, sweep

# A level is 16 times better than the last, but its error oscillates, and one pair in fifty agrees
# by chance. So the error is taken as the whole of the last change, or this part of the one before;
_EARLIER_CHANGE = 1 / 16
# or, for the first pair of levels, as a multiple of their difference.
_FIRST_CHANGE = 4.0
# With the noise of a table a level may gain as little as a third.
_WITH_KNOTS = 2.0

# With an rtol, a coefficient far below atol is still refined to this many times rtol,
_SMALL_VALUE_SLACK = 200.0
# but not above this ε, where a smooth wall reflects next to nothing.
_HIGH_ENERGY = 16.0


class Solution(NamedTuple):
    amplitudes: Amplitudes
    errors: Errors
    level: Array
    """Where the amplitudes came from. DONE if no mesh gave any."""


class _Progress(NamedTuple):
    level: Array
    """The next to solve."""
    best: Solution
    change: Sizes
    """Between the last two levels. Negative until there are two."""


def unsolved(shape: tuple[int, ...], dtype: jnp.dtype) -> Solution:
    one = jnp.ones((2, *shape), dtype)
    nothing = jax.lax.complex(0 * one, 0 * one)
    return Solution(
        Amplitudes(nothing, nothing), Errors(one, one[0]), jnp.full(shape, DONE, "int32")
    )


def solve(arguments: Batch, layout: Layout) -> Batch:
    """Solve the points with k > 0, and skip the rest."""
    survey, (points, tolerance) = arguments
    level = jnp.where((points.k > 0) & survey.sound[:, None], _first_level(points, tolerance), DONE)
    given, read = pack((points, tolerance), points.k)
    nothing = unsolved(level.shape, points.k.dtype)
    start, unpack = pack(
        _Progress(level, nothing, Sizes(*[-nothing.errors.reflection] * 3)), points.k
    )

    def refine(tile: Tile, state: Array) -> Array:
        (point, allowed), progress = read(tile.take(given)), unpack(tile.take(state))
        rows = Rows.of(tile, survey, progress.level, for_derivative=False)
        progress = _judge(rows, point, allowed, progress, sweep(rows, point))
        return tile.put(state, pack(progress, point.k)[0])

    end = each_group(
        lambda state: group(survey.outline, unpack(state).level),
        layout,
        refine,
        start,
        survey.knots.size > 0,
    )
    return Batch(None, unpack(end).best)


def _first_level(point: Point, tolerance: Tolerance) -> Array:
    """A guess, from how much a typical wall reflects. A wrong one costs only time."""
    size = jnp.minimum(point.xi / point.epsilon, 1) * jnp.exp(-2 * point.k)
    allowed = tolerance.atol + tolerance.rtol * size**2
    slack = jnp.minimum(allowed / (2 * size + jnp.sqrt(allowed)), _aim(point, tolerance, size))
    return level_for(jnp.fmax(slack / point.xi, 1e3 * jnp.finfo(size.dtype).eps))


def _aim(point: Point, tolerance: Tolerance, size: Array) -> Array:
    """The error of r at which a small coefficient, and its derivative, keep their digits."""
    aim = jnp.maximum(
        _SMALL_VALUE_SLACK * tolerance.rtol * size, tolerance.atol * jnp.minimum(point.xi, 1)
    )
    return jnp.where((tolerance.rtol > 0) & (point.epsilon < _HIGH_ENERGY), aim, jnp.inf)


def _judge(
    rows: Rows, point: Point, tolerance: Tolerance, progress: _Progress, value: Amplitudes
) -> _Progress:
    """Take in the amplitudes of one more level."""
    dtype, meshes, (level, old, earlier) = point.k.dtype, rows.meshes, progress
    size, change = accuracy.sizes(value, old.amplitudes)

    def estimate(last: Array, before: Array) -> Array:
        doubt = jnp.maximum(
            last * (_WITH_KNOTS if meshes.knots.size else 1), before * _EARLIER_CHANGE
        )
        return jnp.where(before < 0, _FIRST_CHANGE * last, doubt)

    doubt = jax.tree.map(estimate, change, earlier)

    def of_row(array: Array) -> Array:
        return array.T.astype(dtype)[..., None]

    # What a comparison of two meshes may not show. A finer mesh reduces the first, not the rest.
    outline = rows.survey.outline
    (tails, odd_tails), (noise, noisy_length) = of_row(meshes.cut), of_row(outline.noise)
    (low, high), twist = of_row(meshes.ends), of_row(outline.twist)
    # A slow wave carries what a tail does to it all the way to the wall,
    tails *= 1 + point.xi * jnp.minimum(high - low, 2 / point.k) / 8
    # and a fast one resonates with noise that is too fine for the moments of either mesh.
    phase = point.epsilon * noisy_length / of_row(meshes.per_panel)
    cut = point.xi * (tails + noise * jnp.minimum(phase / 12, 1) ** 8)
    unresolved = point.xi * of_row(outline.unresolved)
    rounding = accuracy.rounding(point, value, of_row(meshes.steps), high - low)
    odd = (cut + unresolved) * jnp.minimum(4 * twist * (1 + point.xi), 1) + point.xi * odd_tails
    errors = accuracy.errors(point, size, doubt, cut + unresolved, odd, rounding)

    compared = old.level < DONE
    errors = jax.tree.map(lambda error: jnp.where(compared, jnp.minimum(error, 1), 1), errors)
    r, slack = larger(size.r), larger(doubt.r) + cut
    met = accuracy.is_within(point, value, errors, tolerance) & (slack <= _aim(point, tolerance, r))
    phase_noise = jnp.finfo(dtype).eps * point.epsilon * (jnp.abs(low) + jnp.abs(high))
    exhausted = slack <= unresolved + 2 * rounding.r + phase_noise * r
    drift = unresolved * (2 + point.xi) + 2 * rounding.t + phase_noise
    exhausted &= larger(doubt.t - drift * size.t) <= 0

    # The sectors of a real wall differ by rounding alone, and its ΔR should be exactly 0.
    alike = (twist == 0) & (size.pair[1] <= 4 * rounding.r)
    value = jax.tree.map(lambda a: jnp.where(alike, a[0], a), value)
    solved = jnp.isfinite(size.pair[0])
    at_the_end = (level == SMOOTH.size - 1) | (meshes.blocks[:, None] == 0)
    return _Progress(
        jnp.where((solved & compared & (met | exhausted)) | at_the_end, DONE, level + 1),
        jax.tree.map(partial(jnp.where, solved), Solution(value, errors, level), old),
        jax.tree.map(lambda size: jnp.where(solved & compared, size, -1), change),
    )
