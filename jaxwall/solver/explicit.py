"""The χ field under any explicit Diffrax solver, with steps of its own choosing for each point.

This path evaluates the wall itself, and leaves derivatives to Diffrax. It is slower than the
default, and shares only the field and the range with it, so each can check the other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..walls.base import Profile
from . import accuracy, rungs
from .accuracy import Tolerance
from .field import Point, State, chi_field, chiral, transmitted
from .phasor import Phasor, abs2
from .reflect import Reflection
from .survey import Survey
from .sweep import Amplitudes

_MAX_STEPS = 16**4
_CHUNK = 256

# The second solution, by which the first is judged, is this much less accurate.
_LOOSER = 30.0


class Waves(NamedTuple):
    """The solution, indexed first by attempt: accurate, then loose."""

    w: State
    steps: Float[Array, " 2"]
    finished: Bool[Array, " 2"]


def relative_profile(profile: Profile, survey: Survey) -> Profile:
    """f + ig: the wall with the broken phase's constant taken out."""
    low, high = -survey.edges[-1], -survey.edges[0]
    vacuum = profile(high)
    return lambda x: profile(jnp.clip(x, low, high)) / vacuum


def solve_waves(
    profile: Profile, survey: Survey, solver: Any, point: Point, goal: Array, x: Array, free: bool
) -> Waves:
    """w at x, for one point with χ = 1 at +∞.

    With `free`, the symmetric phase's free wave is continued to x instead.
    """
    if not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        solver = diffrax.HalfSolver(solver)
    dtype = point.k.dtype

    def field(depth: Any, w: State, _: None) -> State:
        m = profile(-jnp.asarray(depth, float))
        slope = chi_field(w, point.epsilon, point.xi, m.real.astype(dtype), m.imag.astype(dtype))
        return jax.tree.map(jnp.negative, slope)

    def attempt(goal: Array) -> Waves:
        level = rungs.level_for(lax.stop_gradient(goal / (1 + point.xi) ** 2)) + 1
        start, stop = survey.ranges[level].astype(dtype)
        if not free:
            start, stop = lax.stop_gradient((jnp.minimum(start, -x), jnp.minimum(stop, -x)))
        stop = jnp.where((point.k > 0) & survey.sound, stop, start)
        # Steps end at the panels' edges, so that none can leap over a narrow feature.
        controller = diffrax.ClipStepSizeController(
            diffrax.PIDController(rtol=goal, atol=goal), step_ts=survey.outline.edges.astype(dtype)
        )
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            solver,
            start,
            stop,
            None,
            transmitted(point, *[Phasor.of(jnp.exp(-1j * point.k * start))] * 2),
            stepsize_controller=controller,
            adjoint=diffrax.DirectAdjoint(),
            max_steps=_MAX_STEPS,
            throw=False,
        )
        w = _turn(jax.tree.map(lambda saved: saved[0], solution.ys), point.epsilon * (x + stop))
        steps = solution.stats["num_accepted_steps"].astype(dtype)
        return Waves(w, steps, solution.result == diffrax.RESULTS.successful)

    goal = jnp.maximum(lax.stop_gradient(goal), 8 * jnp.finfo(dtype).eps)
    return lax.map(attempt, jnp.stack([goal, goal * _LOOSER]))


def _turn(w: Any, angle: Array) -> Any:
    """w, carried on through the symmetric phase."""
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return tuple(
        tuple((cos * w1 - sin * w2, sin * w1 + cos * w2) for w1, w2 in sector) for sector in w
    )


def each_point(function: Callable[[Any], Any], points: Any) -> Any:
    """`vmap` in chunks, which bounds the memory, and the wait for a slow point."""
    return lax.map(
        function, points, batch_size=max(min(_CHUNK, len(jax.tree.leaves(points)[0])), 1)
    )


def reflect_with(
    solver: Any, profile: Profile, survey: Survey, points: Point, tolerance: Tolerance
) -> Reflection:
    survey = lax.stop_gradient(survey)
    profile = relative_profile(profile, survey)

    def one(arguments: tuple[Point, Tolerance]) -> Reflection:
        point, allowed = arguments
        goal = (allowed.atol + allowed.rtol / 10) / (50 * _LOOSER)
        waves = solve_waves(profile, survey, solver, point, goal, jnp.zeros_like(goal), free=True)
        incident, reflected = chiral(waves.w)
        inverse = Phasor.of(1 / incident.complex())
        both = Amplitudes(reflected * inverse, inverse)
        solved = waves.finished.all() & jnp.isfinite(abs2(both.r)).all()
        value = jax.tree.map(lambda a: jnp.where(solved, a[:, 0], 0), both)
        change = jax.tree.map(lambda a: a[:, 0] - a[:, 1], both)

        length = jnp.diff(survey.ranges[-1])[0].astype(goal.dtype)
        noise = accuracy.rounding(point, value, waves.steps[0], length)
        known = point.xi * (goal + survey.unresolved.astype(goal.dtype))
        errors = accuracy.errors(point, value, change, known, known, noise)
        errors = jax.tree.map(lambda error: jnp.where(solved, error, 1), lax.stop_gradient(errors))
        converged = accuracy.excess(point, value, errors, allowed) <= 1
        return Reflection(*accuracy.probabilities(point, value), errors.difference, converged)

    return jax.tree.map(jnp.transpose, each_point(one, (points, tolerance)))
