"""How well a mesh resolves a wall, and a mesh that does better."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...numerics.elements import Mesh, Values, evaluate, last_terms
from ...numerics.iteration import epsilon
from ..local import Local
from .relaxation import Boundary, Path

_REACH = 24.0  # of a first mesh, in decay lengths
_LEAST_RANGE = 1e-2  # of the distance. A field that moves less is judged as if it moved so far.
_AWAY = 0.1  # from both vacua, of their distance
_WORST_SERIES, _WORST_ERROR = 1e-6, 1e-3  # The second is for a V that is not smooth.
_FELT = 0.03  # of a series' error: it oscillates within an element, and so nearly cancels.
_RETURNED = 1e-2  # of its farthest change. A mass that ends nearer to its start has come back.
_ROUNDINGS = 32  # in a value of the mass, from the fields to its series


class Quality(NamedTuple):
    is_resolved: Array
    error: Array
    """Of the fields and of m, as a share of their ranges."""
    errors: Float[Array, " 3"]
    """Of the integrals of Re m/m₀, Im m/m₀ and h/h₀, with the broken phase's mass made real."""
    edges: Array
    """Those of a better mesh."""


def graded(boundary: Boundary, size: tuple[int, int], core: Array, friction: Array) -> Mesh:
    """Of so many elements and of this degree. They grow from `core` to the tails' ends."""
    reach = jnp.arcsinh(_REACH / _rates(boundary, friction) / core)
    u = np.linspace(-1, 1, size[0] + 1)
    return Mesh(core * jnp.sinh(u * jnp.where(u < 0, reach[0], reach[1])), size[1])


def moved(path: Path, mesh: Mesh) -> Path:
    # Less their first values, so that a field with a large constant part keeps its digits.
    series = path.mesh.series(path.fields - path.fields[0])
    fields = path.fields[0] + evaluate(path.mesh.edges, series, mesh.nodes())
    return Path(mesh, fields, path.friction)


def quality(boundary: Boundary, path: Path, at: Local, before: Values) -> Quality:
    """From the last terms of the series, the tails, and the change from the mesh `before`."""
    (mesh, fields, friction), n = path, path.fields.shape[1]
    (real, imaginary), vev = mass_range(at.seen), at.seen[-1, 2] - at.seen[0, 2]
    rates = _rates(boundary, friction)
    square = real**2 + imaginary**2
    turn = jnp.array([[real, imaginary], [-imaginary, real]]) / square

    def shares(fields: Array, seen: Array, turn: Array = turn, vev: Array = vev) -> Array:
        mass = seen[:, :1] * turn[:, 0] + seen[:, 1:2] * turn[:, 1]
        return jnp.hstack([fields / ranges, mass, seen[:, 2:] / vev])

    ranges = jnp.maximum(jnp.ptp(fields, axis=0), _LEAST_RANGE * boundary.distance)
    values = shares(fields - fields[0], at.seen - at.seen[0])
    change = shares(fields - before, jnp.sum(at.slopes * (fields - before)[:, None], axis=2))
    terms = abs(at.seen) + jnp.sum(abs(at.slopes * fields[:, None]), axis=2)
    rounding = _ROUNDINGS * epsilon() * shares(abs(fields), terms, abs(turn), abs(vev)).max(axis=0)
    last = last_terms(mesh.series(values))
    tails = abs(mesh.slope(values)[:: len(fields) - 1]) / rates[:, None]
    defects, cut_off = _defects(boundary, path, at), last.max(axis=0) + tails.max(axis=0)
    errors = cut_off + abs(change).max(axis=0) + defects.sum() * jnp.ptp(values, axis=0)
    is_resolved = cut_off[:-1].max() < max(_WORST_SERIES, 1e3 * epsilon())
    is_resolved &= errors[:-1].max() < _WORST_ERROR

    # A Higgs field that is none must not steer the mesh.
    short = jnp.log(jnp.maximum(tails[:, :-1].max(axis=1) / epsilon() ** 0.6, 1)) / rates
    edges = jnp.hstack([mesh.edges[0] - short[0], mesh.edges[1:-1], mesh.edges[-1] + short[1]])
    edges = _equidistributed(edges, last[:, :-1].max(axis=1) + defects / 10, mesh.degree)
    # Unlike the slope at an end, the rise across its element holds no error of the series.
    rises, ends = abs(jnp.diff(values[:: mesh.degree], axis=0)), slice(None, None, len(last) - 1)
    decay = jnp.sinh(rates * jnp.diff(mesh.edges)[ends])[:, None]
    beyond = jnp.minimum(tails, rises[ends] / decay).max(axis=0)
    felt = jnp.where(defects.any(), errors, _FELT * errors + beyond)
    return Quality(is_resolved, errors[:-1].max(), (felt + rounding)[n:], edges)


def mass_range(seen: Float[Array, "points 3"]) -> Float[Array, " 2"]:
    """The change of m from end to end; or to its farthest, if it comes back as an axion's does."""
    changes = seen[:, :2] - seen[0, :2]
    squares = jnp.sum(changes**2, axis=1)
    return changes[jnp.where(squares[-1] > _RETURNED**2 * squares.max(), -1, jnp.argmax(squares))]


def rest(boundary: Boundary, path: Path) -> Array:
    """The least speed between two faster stretches, as their share: near 0 in a third vacuum."""
    speed = jnp.sum(path.mesh.slope(path.fields) ** 2, axis=1)
    around = jnp.minimum(lax.cummax(speed), lax.cummax(speed, reverse=True))
    nearest = jnp.sum((path.fields[:, None] - boundary.vacua) ** 2, axis=2).min(axis=1)
    return jnp.sqrt(jnp.where(nearest > (_AWAY * boundary.distance) ** 2, speed / around, 1).min())


def _defects(boundary: Boundary, path: Path, at: Local) -> Float[Array, " elements"]:
    """The force that each element's quadrature misses, where V is not smooth. It moves the whole
    wall, and so does not show in any series."""
    mesh, fields, _ = path
    work, way = mesh.rises(fields, at.gradient)
    terms = abs(at.value) + jnp.sum(abs(at.hessian * fields[:, None] * fields[..., None]), (1, 2))
    missed = abs(work - jnp.diff(at.value[:: mesh.degree])) - _ROUNDINGS * epsilon() * terms.max()
    force = jnp.where(missed > 0, missed / way, 0)
    return force * jnp.diff(mesh.edges) * boundary.length**2 / boundary.distance


def _rates(boundary: Boundary, friction: Array) -> Float[Array, " 2"]:
    """Those at which the two tails decay."""
    root = jnp.sqrt(friction**2 / 4 + boundary.lightest)
    return jnp.minimum(root + friction * np.array([0.5, -0.5]), 2)


def _equidistributed(edges: Array, errors: Array, degree: int) -> Array:
    shares = jnp.maximum(errors / errors.max(), 1e-5) ** (1 / degree)  # none grows too fast
    total = jnp.sum(np.tri(len(edges), len(shares), -1) * shares, axis=1)
    wanted = np.linspace(0, 1, len(total))[:, None] * total[-1]
    passed = jnp.clip((wanted - total[:-1]) / shares, 0, 1)
    return edges[0] + jnp.sum(passed * jnp.diff(edges), axis=1)
