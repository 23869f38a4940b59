"""R on a mesh already chosen, and its gradient by the response formula.

With w scaled to an incident wave of amplitude 1, a change δw made anywhere on the way changes the
reflected amplitude by δr = −2i (w₁ δw₂ − w₂ δw₁). So the gradient takes one more pass, stores no
trajectory, and costs the same for any number of wall parameters.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..engine.fusion import fuse
from ..profile import SEGMENT, Profile
from ..series import power_of_two
from . import sweep
from .accuracy import probabilities
from .field import BySector, Point, generators
from .step import step_propagators
from .sweep import STEPS, Panels, Wave, as_controls, each_segment, start_of


def replayed(profile: Profile, point: Point, level: Array, reverse: bool) -> tuple[Array, Array]:
    """R and 1 − R, on the finest mesh that these points needed, or 0 and 1 where `level` is −1.

    They have derivatives either in forward or in `reverse` mode.
    """
    is_solved, one = level >= 0, jnp.ones_like(point.k)
    point = Point(*(jnp.where(is_solved, a, b) for a, b in zip(point, (one, 0, one), strict=True)))
    steps = jnp.asarray(STEPS, float)[jnp.maximum(level.max(), 0)]
    reflected = (_with_response if reverse else _reflected)(Panels.of(profile), point, steps)
    return reflected, 1 - reflected


def _reflected(panels: Panels, point: Point, steps: Array) -> Array:
    return probabilities(point, sweep.sweep(panels, point, steps))[0]


_with_response = jax.custom_vjp(_reflected)


def _forwards(panels: Panels, point: Point, steps: Array) -> tuple[Array, tuple]:
    def through(number: Any, state: tuple) -> tuple:
        wave, path = sweep.path(sweep.propagators(panels.segment(number), point, steps), state[0])
        return wave, path if len(panels.lengths) == SEGMENT else None

    end, path = each_segment(panels, through, (start_of(point), None))
    return probabilities(point, sweep.amplitudes(end))[0], (panels, point, steps, end, path)


def _backwards(kept: tuple, weights: Array) -> tuple[Panels, Point, None]:
    panels, point, steps, end, only_path = kept
    inverse, r = sweep.inverse_incident(end)
    # The second sector has the sign of w₂ changed.
    factor = -4j * r.conj() * inverse * inverse * jnp.stack([weights[0], -weights[1]])

    def unscaled(wave: Wave) -> Array:
        return wave.w * power_of_two(wave.shifts - end.shifts)[:, None, None]

    def add(number: Any, state: tuple) -> tuple:
        wave, by_panels, by_point = state
        segment, path = panels.segment(number), only_path
        if path is None:
            wave, path = sweep.path(sweep.propagators(segment, point, steps), wave)
        w = jnp.moveaxis(jax.vmap(unscaled)(path), 0, 3)
        by_segment, more = _segment(segment, point, steps, factor, w)
        pairs = zip(by_panels, by_segment, strict=True)
        parts = (lax.dynamic_update_slice_in_dim(a, b, number * SEGMENT, -2) for a, b in pairs)
        return wave, Panels(*parts), by_point + more

    nothing = jax.tree.map(jnp.zeros_like, (panels, end.shifts))
    _, by_panels, by_point = each_segment(panels, add, (start_of(point), *nothing))
    (w, *_), pull = jax.vjp(lambda point: (unscaled(start_of(point)), point.gap, point.xi), point)
    return by_panels, *pull((jnp.array(_response(factor, w)), *by_point)), None


_with_response.defvjp(_forwards, _backwards)


def _response(factor: BySector, w: Any) -> list:
    """The gradient of Re factor·(w₁ δw₂ − w₂ δw₁) by δw."""

    def sector(p: Array, q: Array, w: Any) -> list:
        (re1, im1), (re2, im2) = w
        return [[q * im2 - p * re2, p * im2 + q * re2], [p * re1 - q * im1, -p * im1 - q * re1]]

    return list(map(sector, factor.real, factor.imag, w))


def _segment(
    segment: Panels, point: Point, steps: Array, factor: BySector, w: Array
) -> tuple[Panels, Array]:
    """The gradient by the segment, and by ε − ξ and ξ. `w` is the wave as it enters each panel."""

    def advance(given: list[Array], w: Any) -> list:
        both = step_propagators(generators(*given[-2:]), as_controls(given[:-2]))
        return [propagator.apply(sector) for propagator, sector in zip(both, w, strict=True)]

    def add(state: tuple) -> tuple:
        step, w, by_segment, by_point = state
        moments = segment.moments(steps, step)
        # Each step of each point has its own copy of the variables, so that the sums come last.
        copies = jnp.broadcast_arrays(
            *moments.astype(point.k.dtype)[..., None], point.gap, point.xi
        )
        after, (_, pull) = (
            fuse(advance(copies, w)),
            jax.vjp(lambda given: advance(given, w), copies),
        )
        (by_copies,) = pull(_response(factor, after))
        by_point = [total + new for total, new in zip(by_point, by_copies[-2:], strict=True)]
        by_moments, by_point = fuse((by_copies[:-2], by_point))
        summed = jnp.matmul(jnp.stack(by_moments), jnp.ones_like(point.k[0]), precision="highest")
        more = segment.pulled_back(steps, step, summed.astype(float))
        return step + 1, after, jax.tree.map(jnp.add, by_segment, more), by_point

    entries = [[list(row) for row in sector] for sector in w]
    nothing = jax.tree.map(jnp.zeros_like, (segment, [w[0, 0, 0]] * 2))
    found: Any = lax.while_loop(
        lambda state: state[0] < steps, add, (jnp.int32(0), entries, *nothing)
    )
    return found[2], jnp.stack(found[3]).sum(axis=1)
