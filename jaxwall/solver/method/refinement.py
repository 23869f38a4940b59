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
from .accuracy import Amplitudes, Errors, Tolerance, larger
from .levels import DONE, FINENESS, level_for
from .sweep import Rows, group, sweep

# A level is 10 to 25 times better than the last, but the bar trusts only this much of that. With
# the noise of a table a level may gain as little as a third.
_TRUSTED_GAIN, _TRUSTED_WITH_KNOTS = 2.0, 0.5

# With an rtol, a coefficient far below atol is still refined to this many times rtol,
_SMALL_VALUE_SLACK = 200.0
# but not above this ε, where a smooth wall reflects next to nothing.
_HIGH_ENERGY = 16.0


class Solution(NamedTuple):
    amplitudes: Amplitudes
    errors: Errors
    level: Array
    """Where the amplitudes came from. DONE if no mesh gave any."""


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
    start, unpack = pack((level, unsolved(level.shape, points.k.dtype)), points.k)

    def refine(tile: Tile, state: Array) -> Array:
        (point, allowed), (level, old) = read(tile.take(given)), unpack(tile.take(state))
        rows = Rows.of(tile, survey, level, for_derivative=False)
        done, best = _judge(
            rows, point, allowed, old, Solution(sweep(rows, point), old.errors, level)
        )
        return tile.put(state, pack((jnp.where(done, DONE, level + 1), best), point.k)[0])

    end = each_group(lambda state: group(survey.outline, unpack(state)[0]), layout, refine, start)
    return Batch(None, unpack(end)[1])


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
    rows: Rows, point: Point, tolerance: Tolerance, old: Solution, new: Solution
) -> tuple[Array, Solution]:
    """Whether each point is done, and its best solution so far."""
    dtype, value, meshes = point.k.dtype, new.amplitudes, rows.meshes
    gain = _TRUSTED_WITH_KNOTS if meshes.knots.size else _TRUSTED_GAIN
    change = jax.tree.map(lambda a, b: (a - b) * (1 / gain), value, old.amplitudes)

    sizes = accuracy.Sizes.of(value, change)

    def of_row(array: Array) -> Array:
        return array.T.astype(dtype)[..., None]

    # What a comparison of two meshes may not show. A finer mesh reduces the first, not the rest.
    outline = rows.survey.outline
    (tails, odd_tails), (noise, noisy_length) = of_row(meshes.cut), of_row(outline.noise)
    # A fast wave resonates with noise that is too fine for the moments of either mesh.
    phase = point.epsilon * noisy_length / of_row(meshes.per_panel)
    cut = point.xi * (tails + noise * jnp.minimum(phase / 12, 1) ** 8)
    unresolved = point.xi * of_row(outline.unresolved)
    (low, high), twist = of_row(meshes.ends), of_row(outline.twist)
    rounding = accuracy.rounding(point, value, of_row(meshes.steps), high - low)
    odd = (cut + unresolved) * jnp.minimum(4 * twist * (1 + point.xi), 1) + point.xi * odd_tails
    errors = accuracy.errors(point, sizes, cut + unresolved, odd, rounding)

    compared = old.level < DONE
    errors = jax.tree.map(lambda error: jnp.where(compared, jnp.minimum(error, 1), 1), errors)
    size, slack = larger(sizes.r), larger(sizes.r_change) + cut
    met = accuracy.is_within(point, value, errors, tolerance) & (
        slack <= _aim(point, tolerance, size)
    )
    phase_noise = jnp.finfo(dtype).eps * point.epsilon * (jnp.abs(low) + jnp.abs(high))
    exhausted = slack <= unresolved + rounding.r + phase_noise * size
    drift = unresolved * (2 + point.xi) + rounding.t + phase_noise
    exhausted &= larger(sizes.t_change - drift * sizes.t) <= 0

    # The sectors of a real wall differ by rounding alone, and its ΔR should be exactly 0.
    alike = (twist == 0) & (sizes.pair[1] <= 4 * rounding.r)
    value = jax.tree.map(lambda a: jnp.where(alike, a[0], a), value)
    solved = jnp.isfinite(sizes.pair[0])
    best = jax.tree.map(partial(jnp.where, solved), Solution(value, errors, new.level), old)
    at_the_end = (new.level == len(FINENESS) - 1) | (meshes.blocks[:, None] == 0)
    return (solved & compared & (met | exhausted)) | at_the_end, best
