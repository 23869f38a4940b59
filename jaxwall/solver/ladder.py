"""Accuracy control: each point climbs through finer meshes until two in a row agree."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from . import accuracy, rungs
from .accuracy import Errors, Tolerance, larger
from .field import Point
from .members import Climbers, Members, each_rung
from .mesh import plan_mesh
from .phasor import Phasor, abs2
from .rungs import DONE, LEVELS, Rung
from .survey import Survey
from .sweep import Amplitudes, Tally, read_amplitudes, sweep, workspace

# A level is about GAIN times better than the last, but the bar trusts only this much of that.
_TRUSTED_GAIN = 2.0

# With an rtol, a coefficient far below atol is still refined to this many times rtol.
_SMALL_VALUE_SLACK = 200.0


class Solution(NamedTuple):
    amplitudes: Amplitudes
    errors: Errors
    rung: Array
    """Where the amplitudes came from. DONE if no mesh was short enough."""


def climb(survey: Survey, points: Point, tolerance: Tolerance, chunk: int) -> Solution:
    """Solve the points with k > 0, and skip the rest."""
    real = jnp.ones((2, points.k.size), points.k.dtype)
    nothing = Phasor(0 * real, 0 * real)
    unsolved = Solution(
        Amplitudes(nothing, nothing), Errors(real, real[0]), jnp.full(points.k.size, DONE, "int32")
    )
    first = rungs.encode(points, survey.peak, _first_level(points, tolerance))
    wanted = (points.k > 0) & survey.sound

    def visit(members: Members, climbers: Climbers, carry: tuple[Array, Solution]) -> tuple:
        rung = rungs.decode(members.rung)
        mesh = plan_mesh(survey, rung, for_derivative=False)
        states, tally = sweep(survey, mesh, rung.frequency, points, members, carry[0])

        def record(index: Array, state: tuple[Climbers, Solution]) -> tuple[Climbers, Solution]:
            climbers, solution = state
            point, allowed, old = members.take((points, tolerance, solution), index)
            amplitudes = read_amplitudes(states[index], point.epsilon, mesh, tally)
            new = Solution(amplitudes, old.errors, jnp.full_like(old.rung, members.rung))
            done, best = _judge(survey, rung, tally, point, allowed, old, new)
            return climbers.add(members, index, ~done), members.put(solution, index, best)

        climbers, solution = members.each_chunk(record, (climbers, carry[1]))
        return climbers, (states, solution)

    start = workspace(points, chunk), unsolved
    return each_rung(jnp.where(wanted, first, DONE), chunk, visit, start)[1]


def _first_level(point: Point, tolerance: Tolerance) -> Array:
    """A guess, from how much a typical wall reflects. A wrong one costs only time."""
    size = jnp.minimum(point.xi / point.epsilon, 1) * jnp.exp(-2 * point.k)
    allowed = tolerance.atol + tolerance.rtol * size**2
    slack = jnp.minimum(allowed / (2 * size + jnp.sqrt(allowed)), _aim(point, tolerance, size))
    rounding = 1e3 * jnp.finfo(size.dtype).eps * point.xi
    return rungs.level_for(jnp.fmax(slack, rounding) / point.xi)


def _aim(point: Point, tolerance: Tolerance, size: Array) -> Array:
    """The error of r at which a small coefficient, and its derivative, keep their digits."""
    aim = jnp.maximum(
        _SMALL_VALUE_SLACK * tolerance.rtol * size, tolerance.atol * jnp.minimum(point.xi, 1)
    )
    return jnp.where((tolerance.rtol > 0) & (point.epsilon < rungs.HIGH_FREQUENCY), aim, jnp.inf)


def _judge(
    survey: Survey,
    rung: Rung,
    tally: Tally,
    point: Point,
    tolerance: Tolerance,
    old: Solution,
    new: Solution,
) -> tuple[Array, Solution]:
    """Whether each point is done, and its best solution so far."""
    dtype = point.k.dtype
    value = new.amplitudes
    change = jax.tree.map(lambda a, b: (a - b) / _TRUSTED_GAIN, value, old.amplitudes)

    # What a comparison of two meshes may not show. A finer mesh reduces the first, not the rest.
    cut = point.xi * (rungs.tail_tolerance(rung.level) + tally.left_out).astype(dtype)
    unresolved = point.xi * survey.unresolved.astype(dtype)
    length = jnp.diff(survey.ranges[rung.level])[0].astype(dtype)
    noise = accuracy.rounding(point, value, tally.steps, length)
    known = cut + unresolved
    odd_share = jnp.minimum(4 * survey.twist.astype(dtype) * (1 + point.xi), 1)
    errors = accuracy.errors(point, value, change, known, known * odd_share, noise)

    compared = old.rung < DONE
    errors = jax.tree.map(lambda error: jnp.where(compared, jnp.minimum(error, 1), 1), errors)
    size, slack = larger(abs(value.r)), larger(abs(change.r)) + cut
    met = accuracy.excess(point, value, errors, tolerance) <= 1
    met &= slack <= _aim(point, tolerance, size)
    phase_noise = jnp.finfo(dtype).eps * point.epsilon * length * size
    exhausted = slack <= unresolved + noise.r + phase_noise
    exhausted |= rungs.step_tolerance(rung.level) < jnp.finfo(dtype).eps / 100

    solved = jnp.isfinite(abs2(value.r[0] + value.r[1]))
    stop = (solved & compared & (met | exhausted)) | (rung.level == LEVELS - 1) | ~tally.finished
    best = jax.tree.map(partial(jnp.where, solved), new._replace(errors=errors), old)
    return stop, best
