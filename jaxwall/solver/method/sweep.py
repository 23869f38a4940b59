"""One pass through the wall by a tile of points: the χ field, handed to Diffrax."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ...series import cos_sin
from ..field import Point, chiral, generators, transmitted
from ..plumbing.fusion import once_complex
from ..plumbing.tiles import Tile
from . import mesh
from .accuracy import Amplitudes, abs2
from .levels import DONE, SMOOTH
from .step import MOMENTS
from .stepper import Controls, LinearTerm, integrate
from .survey import Outline, Survey

Carry = TypeVar("Carry")


class Rows(NamedTuple):
    """A tile's walls, each on the mesh of its row's level."""

    tile: Tile
    survey: Survey
    meshes: mesh.Mesh

    @classmethod
    def of(cls, tile: Tile, survey: Survey, level: Array, for_derivative: bool) -> "Rows":
        survey = tile.take_walls(survey)
        meshes = tile.each_wall(
            partial(mesh.mesh_at, for_derivative=for_derivative), survey, level[:, 0]
        )
        return cls(tile, survey, meshes)

    def each(self, function: Callable, *shared: Array) -> Array:
        return self.tile.each_wall(lambda *own: function(*own, *shared), self.survey, self.meshes)

    def each_window(
        self, block: Array, add: Callable[[Array, Carry], Carry], total: Carry
    ) -> Carry:
        if not self.meshes.knots.size:
            return add(jnp.int32(0), total)
        count = self.each(mesh.windows, block).max()
        return lax.while_loop(
            lambda state: state[0] < count,
            lambda state: (state[0] + 1, add(*state)),
            (jnp.int32(0), total),
        )[1]

    def moments(self, block: Array) -> Float[Array, "moments steps rows"]:
        nothing = jnp.zeros((len(self.tile.walls), 1 + 2 * MOMENTS, mesh.BLOCK))
        found = self.each_window(
            block, lambda n, sum_: sum_ + self.each(mesh.moments, block, n), nothing
        )
        return jnp.moveaxis(found, 0, -1)


def as_controls(moments: list[Array]) -> Controls:
    return moments[:1], moments[1 : 1 + MOMENTS], moments[1 + MOMENTS :]


def group(outline: Outline, level: Int[Array, "walls points"]) -> Array:
    """Points of one group have meshes of like length, so an awkward wall holds up no other."""
    panels = (outline.ranges[:, 4, 1] - outline.ranges[:, 4, 0]) * jnp.where(
        outline.has_jumps, 3, 1
    )
    awkwardness = (32 - lax.clz(jnp.maximum(panels, 0).astype(jnp.int32) // 36))[:, None]
    return jnp.where(level == DONE, -1, awkwardness * SMOOTH.size + level)


def wave(momentum: Array, x: Array) -> Array:
    """e^{i·momentum·x}."""
    return once_complex(
        lax.complex(*(part.astype(momentum.dtype) for part in cos_sin(momentum * x)))
    )


def sweep(rows: Rows, point: Point) -> Amplitudes:
    """NaN where the mesh is too long to begin, or too coarse for a barrier."""
    (stop, start), blocks = rows.meshes.ends.T[..., None], rows.meshes.blocks

    @jax.jit  # Diffrax traces a step several times.
    def controls(block: Array) -> Controls:
        return as_controls(list(rows.moments(block).astype(point.k.dtype)[..., None]))

    waves = wave(jnp.stack([point.k, point.epsilon]), jnp.stack([start, stop]))
    w = transmitted(point, jnp.broadcast_to(waves[0], waves.shape))
    end = integrate(LinearTerm(generators, controls), blocks.max(), w, (point.epsilon, point.xi))
    incident, reflected = chiral(end.w)
    free = waves[1]
    inverse = free * incident.conj() * jnp.where(blocks[:, None] > 0, 1 / abs2(incident), jnp.nan)
    return Amplitudes(*once_complex(jnp.stack([reflected * free * inverse, inverse * end.scale])))
