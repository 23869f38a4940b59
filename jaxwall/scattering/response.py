"""R on a mesh already chosen, and its gradient by the response formula.

With w scaled to an incident wave of amplitude 1, a change δw made anywhere on the way changes the
reflected amplitude by δr = −2i (w₁ δw₂ − w₂ δw₁). So after a pass for the amplitudes the gradient
takes one more, holds one block of steps at a time, and costs the same for any number of parameters.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..engine.fusion import at_once, fuse, once, stacked
from ..numerics.series import power_of_two
from ..profile import TERMS, Profile
from .accuracy import probabilities
from .field import BySector, Point, State, Wave, transmitted_current
from .mesh import STEPS, Block, Panels, by_profile, matrices
from .step import BLOCK, bounded, propagators
from .sweep import amplitudes, inverse_incident, start_of, sweep


def replayed(profile: Profile, point: Point, level: Array, reverse: bool) -> tuple[list, list]:
    """R and 1 − R, on the finest mesh that these points needed, or 0 and 1 where `level` is −1.

    They have derivatives either in forward or in `reverse` mode.
    """
    is_solved, one = level >= 0, jnp.ones_like(point.k)
    point = Point(*(jnp.where(is_solved, a, b) for a, b in zip(point, (one, 0, one), strict=True)))
    steps = jnp.asarray(STEPS, float)[jnp.maximum(level.max(), 0)]
    given = profile._replace(series=profile.series[..., :2], corners=None), point, steps
    reflected = list((_with_response if reverse else _reflected)(*given))
    return reflected, [1 - side for side in reflected]


def _reflected(profile: Profile, point: Point, steps: Array) -> tuple[Array, ...]:
    return _forwards(profile, point, steps)[0]


_with_response = jax.custom_vjp(_reflected)


def _forwards(profile: Profile, point: Point, steps: Array) -> tuple:
    end = sweep(panels := Panels.of(profile), point, steps)
    return tuple(probabilities(point, amplitudes(end))[0]), (panels, point, steps, end)


def _backwards(kept: tuple, weights: tuple) -> tuple:
    panels, point, steps, end = kept
    inverse, r = inverse_incident(end)
    # The second sector has the sign of w₂ changed.
    factor = -4j * r.conj() * inverse * inverse * stacked([weights[0], -weights[1]])

    def add(number: Array, state: tuple) -> tuple:
        wave, by_wall, by_point = state
        block = Block.at(panels, number * BLOCK, steps)
        scaled = factor * power_of_two(2 * (wave.shifts - end.shifts))
        w, by_steps, more = _block(block.moments(), point, scaled, wave.w)
        by_point = jax.tree.map(jnp.add, by_point, more)
        return bounded(Wave(w, wave.shifts)), block.pulled_back(by_steps, by_wall), by_point

    start = start_of(point), jnp.zeros((TERMS + 1, 2, *panels.lengths.shape)), [0 * point.k] * 2
    _, by_wall, by_point = lax.fori_loop(jnp.int32(0), panels.blocks(steps), add, start)
    # The start moves in the imaginary part of w₂ alone, which is ∓ a quarter of the current.
    by_start = (factor * power_of_two(-2 * end.shifts)).imag
    pull = jax.vjp(lambda point: (transmitted_current(point), point.gap, point.xi), point)[1]
    moved = *by_profile(panels, by_wall), *[None] * (len(Profile._fields) - 2)
    return Profile._make(moved), *once(pull(((by_start[0] - by_start[1]) / 4, *by_point))), None


_with_response.defvjp(_forwards, _backwards)


def _block(
    moments: list[Array], point: Point, factor: BySector, w: State
) -> tuple[State, list[Array], list[Array]]:
    """w after these steps; the gradient by each one's ln h and moments; and by ε − ξ and ξ."""

    def through(w: State, matrix: Array) -> tuple[State, State]:
        return matrix[:, :, :1] * w[:, None, 0] + matrix[:, :, 1:] * w[:, None, 1], w

    steps = fuse(propagators(matrices(moments, point.gap, point.xi)))
    end, before = lax.scan(through, w, stacked(jax.tree.leaves(steps), 1).reshape(BLOCK, *w.shape))

    def after(given: list[Array]) -> list:
        """By sector, component and part."""
        pairs = enumerate(propagators(matrices(given[:-2], *given[-2:])))
        return [
            [[a * before[:, s, 0, n] + b * before[:, s, 1, n] for n in range(2)] for a, b in rows]
            for s, rows in pairs
        ]

    # Each step of each point has its own copy of the variables, so that the sums come last. The
    # barrier keeps XLA from sharing work with the steps above, which it would store piece by piece.
    given = lax.optimization_barrier([*(a.astype(w.dtype) for a in moments), point.gap, point.xi])
    copies = jnp.broadcast_arrays(*given)
    found, pull = jax.vjp(after, copies)
    weights = []
    for (first, second), own in zip(found, factor, strict=True):  # of Re factor·(w₁ δw₂ − w₂ δw₁)
        pair = -own * lax.complex(*second), own * lax.complex(*first)
        weights.append([[z.real, -z.imag] for z in pair])
    *by_moments, by_gap, by_xi = pull(weights)[0]
    by_moments[0] = sum(a * b for a, b in zip(by_moments, copies, strict=False))
    *by_moments, by_gap, by_xi = fuse([*by_moments, by_gap, by_xi])
    by_steps = at_once(-1, *((jnp.add, array.astype(float)) for array in by_moments))
    return end, by_steps, at_once(0, (jnp.add, by_gap), (jnp.add, by_xi))
