"""A solution of the field equations, as the wall that a fermion sees."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ...walls.base import Wall
from .causes import SOLVED
from .elements import evaluate
from .field_equations import Solution

OfFields = Callable[[Array], Array]


class SolvedWall(Wall):
    """Arrays alone, so that the walls of all potentials share their compiled programs."""

    edges: Float[Array, " elements+1"]
    series: Float[Array, "elements terms 3"]
    """Of Re m/m₀, Im m/m₀ and h/h₀."""
    vev: Array
    rise: Array
    width: Array

    ranks: ClassVar = {"edges": 1, "series": 3}
    opaque: ClassVar = False

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        parts = evaluate(self.edges, self.series[..., :2], x)
        return lax.complex(parts[..., 0], parts[..., 1])

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return evaluate(self.edges, self.series[..., 2:], x)[..., 0]

    def own_higgs_vev(self) -> Array:
        return self.vev

    def rise_position(self) -> Array:
        return self.rise

    def named_parameters(self) -> dict[str, Array]:
        return {}

    def other_readings(self) -> tuple[Wall, ...]:
        """The wall without the last two terms of its series, and still continuous."""
        series = np.array(self.series)
        series[..., :2, :] += series[..., -2:, :][..., :: (-1) ** series.shape[-2], :]
        series[..., -2:, :] = 0
        return (eqx.tree_at(lambda wall: wall.series, self, jnp.asarray(series)),)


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


def measure(solution: Solution, mass: OfFields, higgs: OfFields) -> Measures:
    path, vacua, _, distance, length, error, mirror, status = solution
    mesh, fields, vacua = path.mesh, distance * path.fields, distance * vacua
    is_solved = status == SOLVED
    m, h = jax.vmap(mass)(fields).astype(complex), jax.vmap(higgs)(fields)
    broken_mass, vev = abs(mass(vacua[1])), higgs(vacua[1])
    # The mesh's ends fall short of the vacua by less than the error, but limits must be exact.
    m = (m - m[0]) / abs(m[-1] - m[0])
    square = m.real**2 + m.imag**2
    modulus = jnp.sqrt(jnp.where(square > 0, square, 1)) * (square > 0)
    moves = abs(h[-1] - h[0]) > 0.5 * jnp.ptp(h) + 1e-6 * distance
    is_higgs = moves & (abs(h[0]) < 1e-5 * abs(h[-1]))
    h = jnp.where(moves, (h - h[0]) / jnp.where(moves, h[-1] - h[0], 1), modulus)

    # For a kink ∫ρ'² dz = 1/(3 width), and ρ'² is centred on it.
    density = mesh.weights()[:, None] * mesh.slope(jnp.column_stack([h, modulus])) ** 2
    centre, rise = mesh.nodes() @ density / density.sum(axis=0)
    width = 1 / (3 * density[:, 0].sum())

    def known(value: Array) -> Array:
        return jnp.where(is_solved, value, jnp.nan)

    series = mesh.series(jnp.column_stack([m.real, m.imag, h]))
    wall = SolvedWall(
        edges=jnp.where(is_solved, (mesh.edges - centre) / width, np.arange(len(mesh.edges))),
        series=known(jnp.where(is_higgs | (np.arange(3) < 2), series, jnp.nan)),
        vev=jnp.where(is_solved, abs(vev), 0),
        rise=jnp.where(is_solved, (rise - centre) / width, 0),
        width=known(width * length),
    )
    return Measures(
        wall,
        series=known(mesh.series(fields)),
        vacua=known(vacua),
        broken_mass=known(broken_mass),
        friction=known(path.friction / length),
        tension=known(path.tension() * distance**2 / length),
        error=known(error),
        mirror=known(mirror),
        status=status,
    )
