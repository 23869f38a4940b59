"""One wall's mesh at one level, and the wall's moments on it. It runs from high x to low."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.polynomial import legendre

from ..plumbing.fusion import once
from .levels import BETWEEN_JUMPS, MAX_STEPS, SMOOTH, TAIL_TOLERANCES
from .panels import DETAIL, hairline
from .step import MOMENTS
from .survey import Survey

BLOCK = 8
"""A mesh is made this many steps at a time, so its length costs no memory."""

_NODES, _WEIGHTS = legendre.leggauss(MOMENTS)
_TO_MOMENTS = (legendre.legvander(_NODES, MOMENTS - 1) * _WEIGHTS[:, None]).T
_TO_MOMENTS *= np.arange(MOMENTS)[:, None] + 0.5

Moments = Float[Array, "1+2*moments steps"]
"""A step's signed length h, then h times the Legendre coefficients of f, and of g."""


class Mesh(NamedTuple):
    range: Int[Array, "2"]
    """The panel edges at its low and its high end."""
    ends: Float[Array, "2"]
    """Their x."""
    per_panel: Array
    steps: Array
    blocks: Array
    """0 if the mesh is too long to begin."""
    cut: Float[Array, "2"]
    """How far m, and g alone, are from their limits beyond the ends."""
    knots: Float[Array, " knots"]
    """The x that no quadrature may straddle."""


def mesh_at(survey: Survey, level: Array, for_derivative: bool = False) -> Mesh:
    outline, knots = survey.outline, survey.knots
    if for_derivative and survey.opaque:
        knots = jnp.sort(jnp.append(knots, outline.centre + np.linspace(-DETAIL, DETAIL, 65)))
    tails = jnp.minimum(level, len(TAIL_TOLERANCES) - 1)
    span = outline.ranges[tails]
    if for_derivative and knots.size:
        # A change of the wall may be finer than the wall, and lie where that is flat.
        outermost = jnp.stack([knots[0], knots[-1]])
        panels = jnp.sum(outline.edges[1:-1, None] < outermost, axis=0, dtype=jnp.int32)
        span = jnp.stack([jnp.minimum(span[0], panels[0]), jnp.maximum(span[1], panels[1] + 1)])
        level = jnp.maximum(level, 2)
    # A table that is filled up repeats its last knot, which need not be visited again.
    knots = knots.at[1:].set(jnp.where(knots[:-1] == knots[-1:], np.inf, knots[1:]))
    per_panel = jnp.where(outline.has_jumps, *jnp.array([BETWEEN_JUMPS, SMOOTH]))[level]
    steps = jnp.ceil((span[1] - span[0]) * per_panel - 0.1)
    blocks = jnp.where(steps <= MAX_STEPS, jnp.ceil(steps / BLOCK), 0).astype(jnp.int32)
    return Mesh(span, outline.edges[span], per_panel, steps, blocks, outline.cut[tails], knots)


def _edges(survey: Survey, mesh: Mesh, block: Array) -> Float[Array, " steps+1"]:
    """Past the end of the mesh, steps have no length."""
    step = block * BLOCK + jnp.arange(BLOCK + 1, dtype=jnp.int32)
    # A little way on, no rounding can put a step into the wrong panel.
    share = 1 / mesh.per_panel  # XLA would take it on one device but not on several.
    panels_crossed = jnp.floor((step + 0.1) * share)
    rest = step * share - panels_crossed
    rest = jnp.where((step < mesh.steps) & (rest * mesh.per_panel > 0.1), rest, 0)
    panel = jnp.maximum(mesh.range[1] - panels_crossed.astype(jnp.int32), mesh.range[0])
    edges = survey.outline.edges.at[panel - np.array([[0], [1]], np.int32)].get(mode="clip")
    if survey.breaks.size:
        # The edges on both sides of a jump move with it, which gives R its slope.
        place = lax.stop_gradient(survey.breaks)
        is_near = jnp.abs(edges[..., None] - place) <= 2 * hairline(place)
        moves = jnp.sum(is_near * (survey.breaks - place), axis=-1)
        edges += moves / jnp.maximum(is_near.sum(axis=-1), 1)
    return edges[0] + (edges[1] - edges[0]) * rest


def windows(survey: Survey, mesh: Mesh, block: Array) -> Array:
    """Into how many windows of knots the block is cut."""
    below, above = _knots_below(mesh, _edges(survey, mesh, block))
    return (above - below) // _window(mesh) + 1


def moments(survey: Survey, mesh: Mesh, block: Array, window: Array) -> Moments:
    """One window's share. They are integrals between knots, so a table's rows cost no steps."""
    edges = _edges(survey, mesh, block)
    start, length = once((edges[:-1], jnp.diff(edges)))
    if mesh.knots.size:
        coefficients = _between_knots(survey.shape, mesh, edges, window)
        own_length = jnp.where(window == 0, length, 0)
        return jnp.concatenate([own_length[None], (coefficients * length).reshape(-1, BLOCK)])
    m, found = survey.shape(start + length * ((1 + _NODES[:, None]) / 2)), [length]
    for values in m.real, m.imag:
        # Taking out a constant keeps the rounding of a plateau out of the moments.
        varying = [value - values[0] for value in values[1:]]
        for n, weights in enumerate(_TO_MOMENTS[:, 1:].tolist()):
            total = sum(weight * value for weight, value in zip(weights, varying, strict=True))
            found.append(length * (total if n else total + values[0]))
    return jnp.stack(once(found))


def _window(mesh: Mesh) -> int:
    return min(max(mesh.knots.shape[-1] // 8, 16), 64)


def _knots_below(mesh: Mesh, edges: Array) -> Int[Array, "2"]:
    """The block's low and its high end."""
    return jnp.sum(mesh.knots < edges[::-BLOCK, None], axis=1, dtype=jnp.int32)


def _between_knots(shape: Callable, mesh: Mesh, edges: Array, window: Array) -> Array:
    fixed, size = lax.stop_gradient(edges), _window(mesh)
    index = _knots_below(mesh, fixed)[0] + window * size + jnp.arange(-1, size, dtype=jnp.int32)
    cells = jnp.where(index < 0, -np.inf, mesh.knots.at[index].get(mode="clip"))
    cells = jnp.clip(jnp.where(index < mesh.knots.size, cells, np.inf), fixed[-1], fixed[0])
    cuts = jnp.sort(jnp.append(cells, jnp.clip(fixed[1:-1], cells[0], cells[-1])))
    step = jnp.sum(fixed[1:-1, None] >= cuts[1:], axis=0)

    # Each piece is a fixed part of its step, so that it moves with the step.
    span = (fixed[:-1] - fixed[1:])[step]
    scale = 1 / jnp.where(span > 0, span, np.inf)
    share = jnp.diff(cuts) * scale
    along = (fixed[step] - cuts[1:]) * scale + share * ((1 + _NODES[:, None]) / 2)
    m = shape(edges[step] + jnp.diff(edges)[step] * along)

    u = 2 * along - 1
    basis = [jnp.ones_like(u), u]
    for n in range(1, MOMENTS - 1):
        basis.append(((2 * n + 1) * u * basis[n] - n * basis[n - 1]) * (1 / (n + 1)))
    weights = share * _WEIGHTS[:, None]
    terms = jnp.stack([m.real, m.imag])[:, None] * jnp.stack(
        [(n + 0.5) * p * weights for n, p in enumerate(basis)]
    )
    owned = (step[:, None] == jnp.arange(BLOCK)).astype(u.dtype)
    return jnp.matmul(sum(jnp.unstack(terms, axis=2)), owned, precision="highest")
