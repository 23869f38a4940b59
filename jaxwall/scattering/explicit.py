"""w' = A(x) w under any explicit Diffrax solver, with steps of its own choosing for each point.

This path leaves derivatives to Diffrax. It is slower than the default, and shares only the field
and the profile with it, so each can check the other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from ..numerics.matrices import abs2
from ..profile import Profile
from . import accuracy
from .accuracy import Allowed, Amplitudes, Reflection
from .field import Point, State, chi_field, chiral, transmitted

Real = TypeVar("Real", float, Array)

ROUNDING = 64
"""What the arithmetic costs a result, in units of eps."""

_MAX_STEPS = 16**4
_LOWEST_ORDER = 4

# The second solution, by which the first is judged, is this much less accurate.
_LOOSER = 30.0


class Waves(NamedTuple):
    """The solution, indexed last by attempt: accurate, then loose."""

    w: State
    steps: Float[Array, " 2"]
    finished: Bool[Array, " 2"]


def check_solver(solver: diffrax.AbstractSolver, rtol: float, atol: float) -> None:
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


def _adaptive(solver: diffrax.AbstractSolver) -> diffrax.AbstractSolver:
    is_adaptive = isinstance(solver, diffrax.AbstractAdaptiveSolver)
    return solver if is_adaptive else diffrax.HalfSolver(solver)


def _goal(rtol: Real, atol: Real) -> Real:
    return (atol + rtol / 10) / (50 * _LOOSER)


def mass_at(profile: Profile, x: ArrayLike, dtype: DTypeLike) -> Array:
    f, g = profile.at(jnp.asarray(x, float)).astype(dtype)[:2]
    return lax.complex(f, g)


def solve_waves(
    profile: Profile,
    solver: diffrax.AbstractSolver | None,
    point: Point,
    goal: Array,
    x: Array,
    free: bool,
) -> Waves:
    """w at x, for one point with χ = 1 at +∞.

    `solver` is by default Dopri8. With `free`, the symmetric phase's free wave is continued to
    x instead.
    """
    dtype, depths = point.k.dtype, -lax.stop_gradient(profile.edges[::-1]).astype(point.k.dtype)

    def field(depth: Any, w: State, _: None) -> State:
        return -chi_field(w, point.gap, point.xi, mass_at(profile, -depth, dtype))

    def attempt(goal: Array) -> Waves:
        start, stop = depths[0], depths[-1]
        if not free:
            start, stop = lax.stop_gradient((jnp.minimum(start, -x), jnp.minimum(stop, -x)))
        stop = jnp.where(point.k > 0, stop, start)
        # Steps end at the panels' edges, so that none can leap over a narrow feature.
        controller = diffrax.ClipStepSizeController(
            diffrax.PIDController(rtol=goal, atol=goal), step_ts=depths
        )
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            _adaptive(solver or diffrax.Dopri8()),
            start,
            stop,
            None,
            transmitted(point),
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


def each_point(function: Callable, profile: Profile, *points: PyTree) -> PyTree:
    """A function of one wall and one point, on a tile."""
    return jax.vmap(jax.vmap(function, (None, *[0] * len(points))))(profile, *points)


def reflect_with(
    solver: diffrax.AbstractSolver, profile: Profile, points: Point, tolerance: Allowed
) -> Reflection:
    def one(profile: Profile, point: Point, allowed: Allowed) -> Reflection:
        goal = _goal(allowed.rtol, allowed.atol)
        waves = solve_waves(profile, solver, point, goal, jnp.zeros_like(goal), free=True)
        incident, reflected = chiral(waves.w)
        both = Amplitudes(reflected / incident, 1 / incident)
        solved = waves.finished.all() & jnp.isfinite(abs2(both.r)).all()
        value = jax.tree.map(lambda a: jnp.where(solved, a[:, 0], 0), both)
        sizes = accuracy.moduli(value, jax.tree.map(lambda a: a[:, 1], both))

        length = (profile.edges[-1] - profile.edges[0]).astype(goal.dtype)
        noise = accuracy.rounding(point, value, waves.steps[0], 2 * length, goal.dtype)
        sampling = profile.total_error()[:2].sum() + profile.residual_mass()
        known = point.xi * (goal + sampling.astype(goal.dtype))
        errors = accuracy.errors(point, *sizes, known, known, noise)
        errors = jax.tree.map(lambda error: jnp.where(solved, error, 1), lax.stop_gradient(errors))
        converged = accuracy.is_within(point, value, errors, allowed)
        both = accuracy.probabilities(point, value)
        return Reflection(*both, errors.difference, converged, jnp.asarray(False), jnp.int32(0))

    found = each_point(one, profile, points, tolerance)
    return found._replace(
        reflected=jnp.moveaxis(found.reflected, -1, 0), passed=jnp.moveaxis(found.passed, -1, 0)
    )
