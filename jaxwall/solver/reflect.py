"""The solver's front: R, 1 − R and their errors for a flat array of points."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..checks import is_traced
from . import accuracy
from .accuracy import Errors, Tolerance
from .batching import call, define, like
from .derivatives import differentiable
from .dispatch import Split
from .field import Point
from .ladder import Solution, climb
from .phasor import Phasor
from .response import Variables
from .survey import Survey
from .sweep import Amplitudes


class Reflection(NamedTuple):
    reflected: Float[Array, "2 points"]
    """R_R→L and R_L→R."""
    passed: Float[Array, "2 points"]
    """1 − R."""
    error: Float[Array, " points"]
    """Of ΔR."""
    converged: Bool[Array, " points"]


def reflect(survey: Survey, points: Point, tolerance: Tolerance) -> Reflection:
    """Points with k = 0 are skipped, and their results mean nothing."""
    if not is_traced(survey, points):
        return call(_results_only, Split(survey, (points, tolerance))).each[1]
    solution, result = call(_primitive, lax.stop_gradient(Split(survey, (points, tolerance)))).each
    reflected = differentiable(survey, Variables(survey.series, points), solution, result.reflected)
    passed = result.passed - (reflected - result.reflected)
    return result._replace(reflected=reflected, passed=passed)


@partial(jax.jit, static_argnames="chunk")
def _kernel(arguments: Split, chunk: int) -> Split:
    survey, (points, tolerance) = arguments
    solution = climb(survey, points, tolerance, chunk)
    reflected, passed = accuracy.probabilities(points, solution.amplitudes)
    converged = accuracy.excess(points, solution.amplitudes, solution.errors, tolerance) <= 1
    result = Reflection(reflected, passed, solution.errors.difference, converged)
    return Split(None, (solution, result))


def _shapes(arguments: Split) -> Split:
    k = arguments.each[0].k
    amplitude = Phasor(like(k, 2), like(k, 2))  # pyright: ignore[reportArgumentType]
    errors = Errors(like(k, 2), like(k))  # pyright: ignore[reportArgumentType]
    solution = Solution(Amplitudes(amplitude, amplitude), errors, like(k, dtype=jnp.int32))  # pyright: ignore[reportArgumentType]
    return Split(None, (solution, Reflection(*errors[:1], *errors, like(k, dtype=bool))))  # pyright: ignore[reportArgumentType]


_primitive = define("jaxwall_reflect", _kernel, _shapes)
_results_only = define(
    "jaxwall_results", _kernel, lambda a: Split(None, (None, _shapes(a).each[1]))
)


def is_solution(primitive: object, *_: object, **__: object) -> bool:
    """A policy for `jax.checkpoint`: keep what was costly to find."""
    return primitive is _primitive
