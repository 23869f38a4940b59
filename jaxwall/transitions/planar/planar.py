"""φ'' − η φ' = ∇V between two vacua: a model's planar wall, or the cause for which it has none."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine import arrays
from ...numerics.elements import Mesh, even_nodes
from ...numerics.iteration import epsilon, part
from ..causes import SOLVED, first_of
from ..local import Local, guesses, local
from ..minima import Descent, flat_directions, settle
from ..rows import by_row
from ..theory import Theory
from .relaxation import Boundary, Path
from .search import FINE, SLOWED, STOPPED, Found, Start, search, start

_SAME = 1e-4  # of the distance between the guesses
_ROUGH, _SINGULAR = 1e-3, 4  # The share of V'' that may be missing, except in so many elements.
_NEAR = 1e3  # A descent that ends within so many scales has not run away.
_FLAT = 1e-3  # The most curvature of a flat direction, in the wall's units.
_FAR_APART = 1e6  # A search that fails with curvatures in this ratio is put down to them.
# A well on the line counts if it is so near in depth to the lower vacuum, as a share of V's range,
# and so far from both, as a share of their distance.
_AS_DEEP, _BETWEEN = 1e-3, 0.1


class Solution(NamedTuple):
    boundary: Boundary
    path: Path
    error: Array
    errors: Float[Array, " 3"]
    mirror: Array
    status: Array

    def points(self) -> Float[Array, "*rows nodes+2 fields"]:
        """The nodes' fields, and then the vacua."""
        parts = [self.path.fields, self.boundary.vacua]
        return arrays.concatenate(parts, axis=-2)


class _Survey(NamedTuple):
    """What the vacua and the straight line between them show."""

    status: Array
    is_finite: Array
    is_stiff: Array
    has_well: Array
    """Whether V dips as low as in the vacua, between them."""


def solve(theory: Theory, needed: Array) -> Solution:
    guessed = guesses(theory, len(needed))
    scale = arrays.sqrt(((guessed[:, 1] - guessed[:, 0]) ** 2).sum(axis=1))
    largest = abs(guessed).max((1, 2))
    scale = arrays.where(scale > 0, scale, arrays.where(largest > 0, largest, 1))
    vacua = settle(theory, guessed, None, scale, needed)
    along = even_nodes(*FINE).astype(guessed.dtype)[:, None]
    line = (1 - along) * vacua.fields[:, :1] + along * vacua.fields[:, 1:]
    boundary, begun, survey = _survey(vacua, local(theory, line), scale, theory.may_recede)
    return _verdict(boundary, survey, search(theory, boundary, begun))


@by_row
def _survey(
    vacua: Descent, line: Local, scale: Array, may_recede: bool
) -> tuple[Boundary, Start, _Survey]:
    eps, span = epsilon(), vacua.fields[1] - vacua.fields[0]
    distance, mesh = jnp.linalg.norm(span), Mesh(jnp.linspace(0, 1, FINE[0] + 1), FINE[1])
    slope = jnp.sum(line.gradient * span, axis=1)
    bend = jnp.sum(line.hessian * span * span[:, None], axis=(1, 2))
    steepest = FINE[0] * jnp.nanmax(abs(jnp.diff(slope[:: FINE[1]])))
    length = 2 * distance / jnp.sqrt(steepest)  # The width of a kink is 2/√V'' in its vacua.
    ends = part(line, np.s_[:: len(slope) - 1])
    flat, squares = jax.vmap(flat_directions)(ends)
    curvatures = squares * length**2
    # Lines through a table lack the bends of many elements, and a singular point that of one.
    lacking = jnp.diff(slope[:: FINE[1]]) - mesh.rises(mesh.nodes()[:, None], bend[:, None])[0]
    is_rough = jnp.sum(FINE[0] * abs(lacking) > max(_ROUGH, 1e4 * eps) * steepest) > _SINGULAR
    is_rough = is_rough & ~(curvatures.max() > _FAR_APART) | ~line.hessian.any()

    # A large constant in V rounds away the difference of its heights, but not its slope.
    level = eps**0.5 * (distance / length) ** 2
    is_drowned = 8 * eps * abs(ends.value).max() > level
    drop = jnp.where(is_drowned, -jnp.nansum(mesh.weights() * slope), -jnp.diff(ends.value)[0])
    masses = jnp.hypot(*ends.seen[:, :2].T)
    is_stable = (squares.min(axis=1) >= 0) & (squares.max(axis=1) > 0)
    # Beside a very heavy field, one that shapes the wall may pass for flat.
    is_hidden = abs(jnp.sum(flat * ends.hessian, axis=(1, 2))).max() * length**2 > _FLAT
    is_apart, is_near = distance > _SAME * scale, distance < _NEAR * scale
    least = jnp.where(curvatures == 0, jnp.inf, abs(curvatures)).min(axis=1)
    is_narrow = curvatures.max(axis=1) > _FAR_APART**0.5 * least
    is_crawling = is_near & (is_narrow & ~vacua.is_minimum).any()  # along a curved valley
    is_lost = ~vacua.is_minimum.all() | ~is_stable[1] & is_apart & is_stable[0]
    status = first_of(
        ("wall: not finite", ~jax.vmap(Local.is_finite)(ends).all()),
        ("wall: no second derivative", is_rough & is_apart & is_near),
        ("wall: unresolved", is_hidden & is_apart & ~is_lost | is_crawling),
        ("wall: no minimum", is_lost),
        ("wall: one vacuum", ~is_apart),
        ("wall: no barrier", ~is_stable[0]),
        ("wall: broken phase higher", (drop < -level) & (not may_recede)),
        ("wall: no broken mass", ~((masses.max() > 0) & jnp.isfinite(masses.sum()))),
    )
    boundary = Boundary(vacua.fields, flat, distance, length, least)
    is_stiff = curvatures.max() > _FAR_APART * jnp.minimum(least.min(), 1)
    is_deep = line.value <= ends.value.min() + _AS_DEEP * jnp.ptp(line.value)
    is_dip = (slope[:-1] < 0) & (slope[1:] >= 0) & (abs(mesh.nodes()[1:] - 0.5) < 0.5 - _BETWEEN)
    survey = _Survey(status, line.is_finite(), is_stiff, (is_dip & is_deep[1:]).any())
    return boundary, start(boundary, ends.hessian, drop, status == SOLVED), survey


@by_row
def _verdict(boundary: Boundary, survey: _Survey, wall: Found) -> Solution:
    fails = ~(wall.converged & wall.is_resolved)
    status = first_of(
        survey.status,
        ("wall: not finite", ~wall.is_finite | fails & ~survey.is_finite),
        ("wall: third vacuum", wall.rest < jnp.where(fails & ~survey.is_stiff, SLOWED, STOPPED)),
        ("wall: third vacuum", fails & survey.has_well),
        ("wall: not converged", ~wall.converged & ~survey.is_stiff),
        ("wall: unresolved", fails),
    )
    mirror = jnp.where(wall.has_mirror, -jnp.sign(wall.twist), 0)
    known = (jnp.where(status == SOLVED, a, np.nan) for a in (wall.error, wall.errors, mirror))
    return Solution(boundary, wall.path, *known, status=status)
