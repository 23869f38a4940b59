"""R on meshes already chosen, and its gradient by the response formula.

With w scaled to an incident wave of amplitude 1, a change δw made anywhere on the way changes the
reflected amplitude by δr = −2i (w₁ δw₂ − w₂ δw₁). So the gradient takes one more forward pass,
stores no trajectory, and costs the same for any number of wall parameters.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .field import BySector, Point, generators, transmitted
from .method import mesh
from .method.accuracy import Amplitudes, probabilities
from .method.levels import DONE
from .method.stepper import step_propagators
from .method.survey import Survey
from .method.sweep import Rows, as_controls, group, sweep, wave
from .method.traceless import ZERO
from .plumbing.fusion import fuse
from .plumbing.primitive import Batch
from .plumbing.tiles import Layout, Tile, each_group


def reflection(layout: Layout, fixed: Batch, at: Batch) -> Array:
    """`at` holds the points and what varies of the survey; `fixed` the rest, and the solution."""
    return probabilities(at.points, _amplitudes(layout, fixed, at))[0]


def _amplitudes(layout: Layout, fixed: Batch, at: Batch) -> Amplitudes:
    survey, (amplitudes, levels) = eqx.combine(fixed.walls, at.walls), fixed.points

    def solve(tile: Tile, found: Amplitudes) -> Amplitudes:
        rows = Rows.of(tile, survey, tile.take(levels), for_derivative=True)
        return tile.put(found, sweep(rows, tile.take(at.points)))

    return each_group(
        lambda _: group(survey.outline, levels), layout, solve, amplitudes, survey.knots.size > 0
    )


def gradient(layout: Layout, fixed: Batch, at: Batch, weights: Array, unmoved: bool) -> Batch:
    """Of Σ weights · R."""
    r, t = fixed.points[0] if unmoved else _amplitudes(layout, fixed, at)
    factors = -4j * r.conj() * jnp.stack([weights[0], -weights[1]])  # The second sector is swapped.
    levels = jnp.where((weights[0] != 0) | (weights[1] != 0), fixed.points[1], DONE)

    def add(tile: Tile, total: Batch) -> Batch:
        point, amplitude, factor, level = tile.take((at.points, t, factors, levels))
        rows = Rows.of(tile, eqx.combine(fixed.walls, at.walls), level, for_derivative=True)
        by_walls, by_point = _pass(
            rows, tile.take_walls(at.walls), point, amplitude, factor * tile.present
        )
        walls = jax.tree.map(lambda sum_, new: sum_.at[tile.walls].add(new), total.walls, by_walls)
        return Batch(walls, tile.put(total.points, by_point))

    walls = jax.tree.map(lambda a: jnp.zeros((len(levels), *a.shape[1:]), a.dtype), at.walls)
    nothing = Batch(walls, jax.tree.map(jnp.zeros_like, at.points))
    return each_group(
        lambda _: group(fixed.walls.outline, levels),
        layout,
        add,
        nothing,
        fixed.walls.knots.size > 0,
    )


def _response(factor: BySector, w: Any) -> list:
    """The gradient of Re factor·(w₁ δw₂ − w₂ δw₁) by δw."""

    def sector(p: Array, q: Array, w: Any) -> list:
        (re1, im1), (re2, im2) = w
        return [[q * im2 - p * re2, p * im2 + q * re2], [p * re1 - q * im1, -p * im1 - q * re1]]

    return list(map(sector, factor.real, factor.imag, w))


def _block(moments: Array, point: Point, factor: BySector, w: Array) -> tuple[Array, Array, Array]:
    """w after a block of steps; and the block's gradient by its moments, and by ε and ξ."""

    def advance(given: list[Array], w: Any) -> list:
        both = step_propagators(generators(*given[-2:]), as_controls(given[:-2]))
        return [propagator.apply(sector) for propagator, sector in zip(both, w, strict=True)]

    def step(w: Array, matrix: Array) -> tuple[Array, Array]:
        w = matrix[:, :, :1] * w[:, None, 0] + matrix[:, :, 1:] * w[:, None, 1]
        return w, w

    # Each step of each point has its own copy of the variables, so that the sums come last.
    copies = jnp.broadcast_arrays(*moments[..., None], point.epsilon, point.xi)
    matrices = jnp.array(fuse(advance(copies, [((1, ZERO), (ZERO, 1))] * 2)))
    end, path = lax.scan(step, w, jnp.moveaxis(matrices, 3, 0))
    before, after = (jnp.moveaxis(a, 0, 3) for a in (jnp.concatenate([w[None], path[:-1]]), path))

    _, pull = jax.vjp(lambda given: advance(given, before), copies)
    *by_moments, by_epsilon, by_xi = fuse(*pull(_response(factor, after)))
    by_moments = jnp.matmul(jnp.stack(by_moments), jnp.ones_like(point.k[0]), precision="highest")
    return end, jnp.moveaxis(by_moments, -1, 0), jnp.stack([sum(by_epsilon), sum(by_xi)])


def _pass(rows: Rows, varying: Survey, point: Point, t: BySector, factor: BySector) -> tuple:
    """The gradient by each row's wall, and by each point."""
    count, blocks = len(rows.tile.walls), rows.meshes.blocks
    varying = jax.tree.map(lambda a: jnp.broadcast_to(a, (count, *a.shape[1:])), varying)
    fixed = jax.tree.map(
        lambda a, b: b if a is None else None, varying, rows.survey, is_leaf=lambda a: a is None
    )

    def on(varying: Survey) -> Rows:
        return rows._replace(survey=eqx.combine(fixed, varying))

    def cross_block(carry: tuple) -> tuple:
        block, w, by_point, by_walls = carry
        w, by_moments, more = _block(rows.moments(block).astype(point.k.dtype), point, factor, w)

        def add(window: Array, total: Survey) -> Survey:
            _, pull = jax.vjp(lambda v: on(v).each(mesh.moments, block, window), varying)
            return jax.tree.map(jnp.add, total, pull(by_moments.astype(float))[0])

        return block + 1, w, by_point + more, rows.each_window(block, add, by_walls)

    # A transmitted wave that starts elsewhere differs by a phase, which R does not feel.
    amplitude = t * wave(point.k, rows.meshes.ends[:, 1:])
    w, pull = jax.vjp(lambda point: transmitted(point, amplitude), point)
    (at_start,) = pull(jnp.array(_response(factor, w)))
    start = jnp.int32(0), w, jnp.stack(at_start[:2]), jax.tree.map(jnp.zeros_like, varying)
    *_, by_point, by_walls = lax.while_loop(lambda c: c[0] < blocks.max(), cross_block, start)
    finished = jnp.where(blocks[:, None] > 0, 1, jnp.nan).astype(point.k.dtype)
    return by_walls, Point(by_point[0] * finished, by_point[1] * finished, at_start.k)
