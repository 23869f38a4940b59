"""The χ field under any explicit Diffrax solver, with steps of its own choosing for each point.

This path leaves derivatives to Diffrax. It is slower than the default, and shares only the field
and the range with it, so each can check the other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..field import Point, State, chi_field, chiral, transmitted
from . import accuracy
from .accuracy import Amplitudes, Reflection, Tolerance, abs2
from .survey import Survey

_MAX_STEPS = 16**4
_CHUNK = 256
_LOWEST_ORDER = 4

# The second solution, by which the first is judged, is this much less accurate.
_LOOSER = 30.0


class Waves(NamedTuple):
    """The solution, indexed last by attempt: accurate, then loose."""

    w: State
    steps: Float[Array, " 2"]
    finished: Bool[Array, " 2"]


def check_solver(solver: Any, rtol: float, atol: float) -> None:
    """Refuse a solver that cannot integrate the χ field, or not to these tolerances."""
    inner = solver.solver if isinstance(solver, diffrax.HalfSolver) else solver
    name = type(inner).__name__ if isinstance(solver, diffrax.AbstractSolver) else repr(solver)
    if not isinstance(inner, diffrax.AbstractERK | diffrax.Euler):
        raise ValueError(
            "solver must be an explicit Diffrax solver of Runge-Kutta type, such as "
            f"diffrax.Dopri8() or diffrax.Tsit5(), got {name}."
        )
    # A controller steps by the order of its estimate. A wall takes about this many steps.
    order = inner.order(diffrax.ODETerm(lambda *_: 0)) or 1
    estimate = order if isinstance(_adaptive(solver), diffrax.HalfSolver) else order - 1
    if order < _LOWEST_ORDER and _MAX_STEPS * _goal(rtol, atol) ** (1 / (estimate + 1)) < 8:
        raise ValueError(
            f"{name} is of order {order}, and would need over {_MAX_STEPS} steps for rtol = "
            f"{rtol:g} and atol = {atol:g}. Use diffrax.Dopri8(), or looser tolerances."
        )


def _adaptive(solver: Any) -> Any:
    is_adaptive = isinstance(solver, diffrax.AbstractAdaptiveSolver)
    return solver if is_adaptive else diffrax.HalfSolver(solver)


def _goal(rtol: Any, atol: Any) -> Any:
    return (atol + rtol / 10) / (50 * _LOOSER)


def solve_waves(
    survey: Survey, solver: Any, point: Point, goal: Array, x: Array, free: bool
) -> Waves:
    """w at x, for one point with χ = 1 at +∞.

    With `free`, the symmetric phase's free wave is continued to x instead.
    """
    dtype, outline = point.k.dtype, survey.outline

    def field(depth: Any, w: State, _: None) -> State:
        m = survey.at(-jnp.asarray(depth, float)).astype(jnp.result_type(dtype, 1j))
        return -chi_field(w, point.epsilon, point.xi, m)

    def attempt(goal: Array) -> Waves:
        level = jnp.sum(outline.cut[:-1, 0] > lax.stop_gradient(goal / (1 + point.xi) ** 2 / 16))
        stop, start = -outline.edges[outline.ranges[level]].astype(dtype)
        if not free:
            start, stop = lax.stop_gradient((jnp.minimum(start, -x), jnp.minimum(stop, -x)))
        stop = jnp.where((point.k > 0) & survey.sound, stop, start)
        # Steps end at the panels' edges, so that none can leap over a narrow feature.
        controller = diffrax.ClipStepSizeController(
            diffrax.PIDController(rtol=goal, atol=goal), step_ts=-outline.edges[::-1].astype(dtype)
        )
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            _adaptive(solver),
            start,
            stop,
            None,
            transmitted(point, jnp.stack([jnp.exp(-1j * point.k * start)] * 2)),
            stepsize_controller=controller,
            adjoint=diffrax.DirectAdjoint(),
            max_steps=_MAX_STEPS,
            throw=False,
        )
        # Where m = 0 the field turns w at the rate ε.
        w, angle = jnp.asarray(solution.ys)[0], point.epsilon * (x + stop)
        w = jnp.cos(angle) * w + jnp.sin(angle) * chi_field(w, 1, 0, jnp.zeros((), dtype))
        steps = solution.stats["num_accepted_steps"].astype(dtype)
        return Waves(w, steps, solution.result == diffrax.RESULTS.successful)

    goal = jnp.maximum(lax.stop_gradient(goal), 8 * jnp.finfo(dtype).eps)
    waves = lax.map(attempt, jnp.stack([goal, goal * _LOOSER]))
    return waves._replace(w=jnp.moveaxis(waves.w, 0, -1))


def each_point(function: Callable[[Any], Any], points: Any) -> Any:
    """`vmap` in chunks, which bounds the memory, and the wait for a slow point."""
    count = len(jax.tree.leaves(points)[0])
    return lax.map(function, points, batch_size=max(min(_CHUNK, count), 1))


def reflect_with(solver: Any, survey: Survey, points: Point, tolerance: Tolerance) -> Reflection:
    def one(arguments: tuple[Point, Tolerance]) -> Reflection:
        point, allowed = arguments
        goal = _goal(*allowed)
        waves = solve_waves(survey, solver, point, goal, jnp.zeros_like(goal), free=True)
        incident, reflected = chiral(waves.w)
        both = Amplitudes(reflected / incident, 1 / incident)
        solved = waves.finished.all() & jnp.isfinite(abs2(both.r)).all()
        value = jax.tree.map(lambda a: jnp.where(solved, a[:, 0], 0), both)
        sizes = accuracy.sizes(value, jax.tree.map(lambda a: a[:, 1], both))

        low, high = survey.extent().astype(goal.dtype)
        noise = accuracy.rounding(point, value, waves.steps[0], high - low)
        known = point.xi * (goal + survey.outline.unresolved.astype(goal.dtype))
        errors = accuracy.errors(point, *sizes, known, known, noise)
        errors = jax.tree.map(lambda error: jnp.where(solved, error, 1), lax.stop_gradient(errors))
        converged = accuracy.is_within(point, value, errors, allowed)
        return Reflection(*accuracy.probabilities(point, value), errors.difference, converged)

    return jax.tree.map(jnp.transpose, each_point(one, (points, tolerance)))
