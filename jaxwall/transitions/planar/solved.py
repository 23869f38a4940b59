"""A solution of the field equations, as the wall that a fermion sees."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float
from numpy.polynomial import chebyshev

from ...checks import is_traced
from ...engine import arrays
from ...engine.stages import frozen
from ...numerics.elements import evaluate, last_terms
from ...profile import NODES, transformed
from ...walls.piecewise import Pieces, Piecewise
from ..causes import SOLVED, status_of
from ..rows import by_row
from .planar import Solution
from .resolution import mass_range

MASSIVE = status_of("wall: mass does not vanish")
"""The status of a wall that exists, but that only `s_matrix`, `pressure` and `flux` can take."""

# A profile's series would miss terms of order 16. An element's misses those of order 9, which a
# slower wave feels: by j₉ of the phase, and that is about so much more.
_LOW_ORDER = 10.0
# A Higgs field moves by more than the first share of the distance between the vacua, which is the
# fields' worst error, and starts from less than the second share of its end.
_MOVES, _IS_OFF = 1e-6, 1e-5


def at_profile_nodes(series: Float[Array, "elements terms n"]) -> Float[Array, "elements nodes n"]:
    return transformed(chebyshev.chebvander(2 * NODES - 1, series.shape[1] - 1), series)


class SolvedWall(Piecewise):
    """Arrays alone, so that the walls of all potentials share their compiled programs."""

    edges: Float[Array, " elements+1"]
    series: Float[Array, "elements terms 3"]
    """Of Re m/m₀, Im m/m₀ and h/h₀."""
    vev: Array
    rise: Array
    width: Array
    """NaN where the model has no wall."""
    error: Float[Array, " 3"]
    """Of the integrals of the three, with the phase of the broken vacuum's mass taken out."""

    ranks: ClassVar = {"edges": 1, "series": 3, "error": 1}

    def pieces(self) -> Pieces:
        # A Higgs field that is none must not spoil the derivatives of what does not need it.
        is_known = jnp.isfinite(self.series[0, 0])
        series = jnp.where(is_known, self.series, 0)
        f, g, h = jnp.unstack(at_profile_nodes(series), axis=-1)
        error = jnp.where(is_known, self.error, jnp.nan)
        return Pieces(self.edges, lax.complex(f, g), h, error, _LOW_ORDER * last_terms(series))

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        parts = evaluate(self.edges, self.series[..., :2], x)
        return lax.complex(parts[..., 0], parts[..., 1])

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return evaluate(self.edges, self.series[..., 2:], x)[..., 0]

    def own_higgs_vev(self) -> Array:
        if not is_traced(self.series):
            lacking = np.isnan(np.asarray(self.series)[..., 0, 0, :])
            if (lacking[..., 2] & ~lacking[..., 0]).any():
                raise ValueError(
                    "The Higgs field must rise from 0 in the symmetric vacuum, and by default it "
                    "is the first field. Say which it is, as in "
                    "higgs=lambda fields, params: fields[1]."
                )
        return self.vev

    def rise_position(self) -> Array:
        return self.rise


class Quantities(NamedTuple):
    """What has a derivative: the fields of a `SolvedWall`, and then those of `Measures`."""

    edges: Array
    seen: Array
    vev: Array
    rise: Array
    width: Array
    series: Array
    vacua: Array
    broken_mass: Array
    friction: Array
    tension: Array


class Measures(NamedTuple):
    """All that is known of a model's wall, in the model's units. NaN if it has none."""

    wall: SolvedWall
    series: Float[Array, "elements terms fields"]
    vacua: Float[Array, "2 fields"]
    broken_mass: Array
    friction: Array
    tension: Array
    error: Array
    mirror: Array
    status: Array


def measures(found: Quantities, solution: Solution) -> Measures:
    wall = SolvedWall(*found[:5], error=solution.errors)
    seen, status = map(arrays.asarray, frozen((found.seen, solution.status)))
    status = arrays.where((status == SOLVED) & arrays.isnan(seen[..., 0, 0, 0]), MASSIVE, status)
    return Measures(wall, *found[5:], solution.error, solution.mirror, status)


@by_row
def measure(solution: Solution, seen: Float[Array, "nodes+2 3"]) -> Quantities:
    """From Re m, Im m and h at the solution's points."""
    boundary, path, is_solved = solution.boundary, solution.path, solution.status == SOLVED
    mesh, length = path.mesh, boundary.length
    # The mesh's ends fall short of the vacua by less than the error, but limits must be exact.
    risen, h = seen[:-2] - seen[0], seen[:-2, 2]
    m = risen[:, :2] / jnp.hypot(*mass_range(seen[:-2]))
    front, behind = jnp.hypot(*lax.stop_gradient(seen[-2:, :2]).T)
    faint = jnp.finfo(front.dtype).eps ** 0.5
    is_massless, unit = front <= faint * behind, jnp.where(behind > faint * front, -1, -2)
    square = m[:, 0] ** 2 + m[:, 1] ** 2
    modulus = jnp.sqrt(jnp.where(square > 0, square, 1)) * (square > 0)
    moves = abs(risen[-1, 2]) > 0.5 * jnp.ptp(h) + _MOVES * boundary.distance
    is_higgs = moves & (abs(h[0]) < _IS_OFF * abs(h[-1]))
    h = jnp.where(moves, risen[:, 2] / jnp.where(moves, risen[-1, 2], 1), modulus)

    # For a kink ∫ρ'² dz = 1/(3 width), and ρ'² is centred on it.
    density = mesh.weights()[:, None] * mesh.slope(jnp.column_stack([h, modulus])) ** 2
    centre, rise = jnp.sum(mesh.nodes()[:, None] * density, axis=0) / density.sum(axis=0)
    width = 1 / (3 * density[:, 0].sum())

    def known(value: Array) -> Array:
        return jnp.where(is_solved, value, jnp.nan)

    is_seen = is_massless & (is_higgs | (np.arange(3) < 2))
    series = mesh.series(jnp.column_stack([m, h, path.fields]))
    return Quantities(
        edges=jnp.where(is_solved, (mesh.edges - centre) / width, np.arange(len(mesh.edges))),
        seen=known(jnp.where(is_seen, series[..., :3], jnp.nan)),
        vev=jnp.where(is_solved, abs(seen[-1, 2]), 0),
        rise=jnp.where(is_solved, (rise - centre) / width, 0),
        width=known(width * length),
        series=known(series[..., 3:]),
        vacua=known(boundary.vacua),
        broken_mass=known(jnp.hypot(seen[unit, 0], seen[unit, 1])),
        friction=known(path.friction / length),
        tension=known(path.tension() / length),
    )
