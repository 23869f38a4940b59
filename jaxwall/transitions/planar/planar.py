"""A model's planar wall, or the cause for which it has none."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine import arrays
from ...numerics.elements import Mesh, even_nodes
from ...numerics.iteration import epsilon
from ..local import Local, guesses, local
from ..rows import by_row
from ..theory import Theory
from .causes import SOLVED, first_of
from .relaxation import Path, Problem
from .search import FINE, SLOWED, STOPPED, Found, Start, search, start
from .vacua import Vacuum, descend

_SAME = 1e-4  # of the distance between the guesses
_ROUGH, _SINGULAR = 1e-3, 4  # The share of V'' that may be missing, except in so many elements.
_NEAR = 1e3  # A descent that ends within so many scales has not run away.
_FLAT = 1e-3  # The most curvature of a flat direction, in the wall's units.
_FAR_APART = 1e6  # A search that fails with curvatures in this ratio is put down to them.
# A well on the line counts if it is so near in depth to the lower vacuum, as a share of V's range,
# and so far from both, as a share of their distance.
_AS_DEEP, _BETWEEN = 1e-3, 0.1


class Solution(NamedTuple):
    problem: Problem
    path: Path
    error: Array
    errors: Float[Array, " 3"]
    mirror: Array
    status: Array

    def points(self) -> Float[Any, "*rows nodes+2 fields"]:
        """The nodes' fields, and then the vacua."""
        parts = [self.path.fields, self.problem.vacua]
        return arrays.concatenate(parts, axis=-2)


class _Survey(NamedTuple):
    """What the vacua and the straight line between them show."""

    status: Array
    is_finite: Array
    is_stiff: Array
    has_well: Array
    """Whether V dips as low as in the vacua, between them."""


def solve(theory: Theory, rows: int) -> Solution:
    given = guesses(theory, rows)
    scale = arrays.sqrt(((given[:, 1] - given[:, 0]) ** 2).sum(axis=1))
    largest = abs(given).max((1, 2))
    scale = arrays.where(scale > 0, scale, arrays.where(largest > 0, largest, 1))
    vacua = descend(theory, given, scale)
    along = even_nodes(*FINE).astype(given.dtype)[:, None]
    line = (1 - along) * vacua.fields[:, :1] + along * vacua.fields[:, 1:]
    problem, begun, survey = _survey(vacua, local(theory, line), scale, theory.may_recede)
    return _verdict(problem, survey, search(theory, problem, begun))


@by_row
def _survey(
    vacua: Vacuum, line: Local, scale: Array, may_recede: bool
) -> tuple[Problem, Start, _Survey]:
    eps, span = epsilon(), vacua.fields[1] - vacua.fields[0]
    distance, mesh = jnp.linalg.norm(span), Mesh(jnp.linspace(0, 1, FINE[0] + 1), FINE[1])
    slope = jnp.sum(line.gradient * span, axis=1)
    bend = jnp.sum(line.hessian * span * span[:, None], axis=(1, 2))
    steepest = FINE[0] * jnp.nanmax(abs(jnp.diff(slope[:: FINE[1]])))
    length = 2 * distance / jnp.sqrt(steepest)  # The width of a kink is 2/√V'' in its vacua.
    curvatures = vacua.curvatures * length**2
    # Lines through a table lack the bends of many elements, and a singular point that of one.
    lacking = jnp.diff(slope[:: FINE[1]]) - mesh.rises(mesh.nodes()[:, None], bend[:, None])[0]
    is_rough = jnp.sum(FINE[0] * abs(lacking) > max(_ROUGH, 1e4 * eps) * steepest) > _SINGULAR
    is_rough = is_rough & ~(curvatures.max() > _FAR_APART) | ~line.hessian.any()

    # A large constant in V rounds away the difference of its heights, but not its slope.
    level = eps**0.5 * (distance / length) ** 2
    is_drowned = 8 * eps * abs(vacua.height).max() > level
    drop = jnp.where(is_drowned, -jnp.nansum(mesh.weights() * slope), -jnp.diff(vacua.height)[0])
    masses = jnp.hypot(*line.seen[:: len(slope) - 1, :2].T)
    is_minimum = (vacua.curvatures.min(axis=1) >= 0) & (vacua.curvatures.max(axis=1) > 0)
    # Beside a very heavy field, one that shapes the wall may pass for flat.
    is_hidden = abs(jnp.sum(vacua.flat * vacua.hessian, axis=(1, 2))).max() * length**2 > _FLAT
    is_apart, is_near = distance > _SAME * scale, distance < _NEAR * scale
    least = jnp.where(curvatures == 0, jnp.inf, abs(curvatures)).min(axis=1)
    is_narrow = curvatures.max(axis=1) > _FAR_APART**0.5 * least
    is_crawling = is_near & (is_narrow & ~vacua.is_stationary).any()  # along a curved valley
    is_lost = ~vacua.is_stationary.all() | ~is_minimum[1] & is_apart & is_minimum[0]
    status = first_of(
        ("not finite", vacua.is_blocked.any()),
        ("no second derivative", is_rough & is_apart & is_near),
        ("unresolved", is_hidden & is_apart & ~is_lost | is_crawling),
        ("no minimum", is_lost),
        ("one vacuum", ~is_apart),
        ("no barrier", ~is_minimum[0]),
        ("broken phase higher", (drop < -level) & (not may_recede)),
        ("no broken mass", ~((masses.max() > 0) & jnp.isfinite(masses.sum()))),
    )
    problem = Problem(vacua.fields, vacua.flat, distance, length, least)
    is_stiff = curvatures.max() > _FAR_APART * jnp.minimum(least.min(), 1)
    is_deep = line.value <= line.value[:: len(slope) - 1].min() + _AS_DEEP * jnp.ptp(line.value)
    is_dip = (slope[:-1] < 0) & (slope[1:] >= 0) & (abs(mesh.nodes()[1:] - 0.5) < 0.5 - _BETWEEN)
    survey = _Survey(status, line.is_finite(), is_stiff, (is_dip & is_deep[1:]).any())
    return problem, start(problem, vacua.hessian, drop, status == SOLVED), survey


@by_row
def _verdict(problem: Problem, survey: _Survey, wall: Found) -> Solution:
    fails = ~(wall.converged & wall.is_resolved)
    status = first_of(
        ("not finite", ~wall.is_finite | fails & ~survey.is_finite),
        ("third vacuum", wall.rest < jnp.where(fails & ~survey.is_stiff, SLOWED, STOPPED)),
        ("third vacuum", fails & survey.has_well),
        ("not converged", ~wall.converged & ~survey.is_stiff),
        ("unresolved", fails),
    )
    status = jnp.where(survey.status == SOLVED, status, survey.status)
    mirror = jnp.where(wall.has_mirror, -jnp.sign(wall.twist), 0)
    known = (jnp.where(status == SOLVED, a, np.nan) for a in (wall.error, wall.errors, mirror))
    return Solution(problem, wall.path, *known, status=status)
