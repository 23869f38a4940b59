"""R, 1 − R and their errors, for one wall and a flat array of points."""

import equinox as eqx
import jax
from jax import lax

from . import response
from .field import Point
from .method import accuracy, refinement
from .method.accuracy import Reflection, Tolerance
from .method.survey import Survey
from .plumbing.derivatives import Rule, with_derivatives
from .plumbing.primitive import Batch, call, define

_primitive = define("jaxwall_solve")
_RULE = Rule(response.reflection, response.gradient)


def reflect(survey: Survey, points: Point, tolerance: Tolerance) -> Reflection:
    """Points with k = 0 are skipped, and their results mean nothing."""
    survey, points, tolerance = jax.tree.map(lambda a: a[None], (survey, points, tolerance))
    given = lax.stop_gradient(Batch(survey, (points, tolerance)))
    like = Batch(None, jax.eval_shape(lambda: refinement.unsolved((), points.k.dtype)))
    amplitudes, errors, level = call(_primitive, refinement.solve, given, like).points
    settled = given.points[0]
    reflected, passed = accuracy.probabilities(settled, amplitudes)
    converged = accuracy.is_within(settled, amplitudes, errors, given.points[1])

    varies = eqx.tree_at(
        lambda s: (s.shape, s.breaks),
        jax.tree.map(lambda _: False, survey),
        (jax.tree.map(eqx.is_inexact_array, survey.shape), True),
    )
    fixed = Batch(eqx.filter(given.walls, varies, inverse=True), (amplitudes, level))
    varying = with_derivatives(_RULE, reflected, fixed, Batch(eqx.filter(survey, varies), points))
    found = Reflection(varying, passed - (varying - reflected), errors.difference, converged)
    return jax.tree.map(lambda a: a[..., 0, :], found)


def is_solution(primitive: object, *_: object, **__: object) -> bool:
    """A policy for `jax.checkpoint`: keep what was costly to find."""
    return primitive is _primitive
