"""All that the integrator knows of a wall.

A survey is plain arrays, so one compiled integrator serves every wall. It runs in the direction of
integration, along the depth t = −x, from the broken phase to the symmetric one.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..walls.base import Wall
from . import panels
from .ends import Fault, Verdict, find_ends
from .rungs import LEVELS, tail_tolerance

MOMENTS = 8
"""How many Legendre moments of the wall a step uses."""

WINDOW = 64
"""How many cells or panels a mesh looks at in one go."""

# Room for any formula and most tables, which then share one compiled solver.
_CELLS, _PANELS = 1280, 768

# Extra cells about an opaque wall's centre: a change of the wall may be finer than the wall.
_DETAIL = np.linspace(-8, 8, 129)


class Outline(NamedTuple):
    """What decides the length of a step, panel by panel."""

    edges: Float[Array, " panels+1"]
    slope: Float[Array, " panels"]
    """|dm/dt|."""
    scale: Float[Array, " panels"]
    """The ℓ for which a step of length h leaves (h/ℓ)^MOMENTS of the wall out."""
    overshoot: Float[Array, " panels"]
    """√(|m|² − 1), or 0: the rate at which a wave can grow there, per unit of ξ."""


class Survey(NamedTuple):
    series: Float[Array, "2 degree cells"]
    """Legendre coefficients of f and g on each cell. Only these carry derivatives."""
    edges: Float[Array, " cells+1"]
    outline: Outline
    ranges: Float[Array, "levels 2"]
    """The depths between which each level of accuracy integrates."""
    detail: Float[Array, "2"]
    """The depths between which a derivative must resolve any change of the wall."""
    peak: Array
    """The largest |m|/m₀."""
    twist: Array
    """The largest |g|."""
    unresolved: Array
    """∫|m − series| dt."""
    sound: Array
    """False for a wall with a fault, of which the rest means nothing."""

    def bandwidth(self) -> Array:
        """The wave number beyond which the wall is too smooth to reflect anything."""
        return 100 / self.outline.scale.min()

    def modulus_series(self) -> Array:
        """The series of the real wall |m|."""
        f, g = jnp.tensordot(panels.TO_VALUES, self.series, (1, 1), precision="highest").swapaxes(
            0, 1
        )
        square = f * f + g * g
        modulus = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
        return jnp.zeros_like(self.series).at[0].set(panels.coefficients(modulus))

    def padded(self) -> "Survey":
        """With empty cells added up to a standard count, and a whole window beyond the last."""

        def pad(array: Array, count: int, size: int) -> Array:
            while size < count + WINDOW:
                size *= 4
            return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, size - count)], "edge")

        cells, outline = self.series.shape[-1], self.outline
        return self._replace(
            series=pad(self.series, cells, _CELLS),
            edges=pad(self.edges, cells, _CELLS),
            outline=Outline(*(pad(array, outline.slope.size, _PANELS) for array in outline)),
        )


@eqx.filter_jit
def survey(wall: Wall) -> tuple[Survey, Verdict]:
    profile = wall.prepared_shape()

    def frozen(x: Array) -> Array:
        return lax.stop_gradient(profile(x))

    knots, breaks = lax.stop_gradient((wall.spline_knots(), wall.break_points()))
    ends = find_ends(frozen)
    found = panels.find_panels(frozen, ends, knots, breaks, wall.opaque)
    verdict = ends.verdict.unless(
        jnp.isfinite(found.not_finite), Fault.NOT_FINITE, found.not_finite, ends.drift
    )
    fine = jnp.append(knots, ends.centre + _DETAIL) if wall.opaque else knots
    fine = -jnp.clip(fine, found.edges[0], found.edges[-1])
    coarse_edges = -found.edges[::-1]
    edges = jnp.sort(jnp.append(coarse_edges, fine)) if fine.size else coarse_edges

    depth = panels.positions(edges[:-1], edges[1:])
    m = profile(-depth)
    vacuum = m[0, 0]
    m = _follow_breaks(m / vacuum, edges, -wall.break_points())
    series = panels.coefficients(m)

    m, settled, vacuum = lax.stop_gradient((m, series, vacuum))
    coarse = m
    if fine.size:
        coarse = frozen(-panels.positions(coarse_edges[:-1], coarse_edges[1:])) / vacuum
    left_out = panels.remainder(settled, len(panels.NODES) - 2) * jnp.diff(edges)
    result = Survey(
        series=jnp.stack([series.real, series.imag]),
        edges=edges,
        outline=_outline(coarse_edges, coarse),
        ranges=_ranges(depth, m),
        detail=jnp.stack([fine.min(initial=jnp.inf), fine.max(initial=-jnp.inf)]),
        peak=jnp.abs(m).max(),
        twist=jnp.abs(m.imag).max(),
        unresolved=left_out.sum() / 4 + found.unresolved + ends.drift,
        sound=(verdict.fault == Fault.NONE.value) & jnp.isfinite(m).all() & _in_range(wall),
    )
    return result.padded(), verdict


def _in_range(wall: Wall) -> Array:
    named = wall.named_parameters().items()
    return jnp.array(
        [wall.parameter_domain(name).holds(value.real).all() for name, value in named]
    ).all()


def _follow_breaks(m: Array, edges: Array, breaks: Array) -> Array:
    """`m`, with a delta function added to its derivative wherever a jump moves."""
    if not breaks.size:
        return m
    place = lax.stop_gradient(breaks)
    cell = jnp.searchsorted(edges, place) - 1
    height = (m[-1, cell] - m[0, cell]) / (edges[cell + 1] - edges[cell])
    return m.at[:, cell].add(-height * (breaks - place))


def _outline(edges: Array, m: Array) -> Outline:
    length = jnp.diff(edges)
    series = panels.coefficients(m)
    variation = 2 * jnp.abs(m - series[0]).max(axis=0)
    scale = length * panels.remainder(series, MOMENTS) ** (-1 / MOMENTS)
    # A step ends at a hairline panel: it holds a jump or a corner.
    scale = jnp.where(length <= 3 * panels.hairline(edges[1:]), length, scale)
    excess = jnp.abs(m).max(axis=0) ** 2 - 1 - 16 * jnp.finfo(edges.dtype).eps
    return Outline(
        edges,
        slope=jnp.where(length > 0, panels.beyond_rounding(variation, series) / length, 0),
        scale=jnp.where(length > 0, scale, jnp.inf),
        overshoot=jnp.sqrt(jnp.maximum(excess, 0)),
    )


def _ranges(depth: Array, m: Array) -> Array:
    """For each level, the last node on either side up to which the wall is flat enough for it."""
    floor = 4 * jnp.finfo(depth.dtype).eps
    tolerances = jnp.maximum(tail_tolerance(jnp.arange(LEVELS)), floor)

    def cuts(depth: Array, m: Array) -> Array:
        away = jnp.abs(m - m[0, 0])
        worst = away.max(axis=0)

        def cut(tolerance: Array) -> Array:
            cell = jnp.argmax(worst > tolerance)
            return depth[jnp.maximum(jnp.argmax(away[:, cell] > tolerance), 1) - 1, cell]

        return jax.vmap(cut)(tolerances)

    return jnp.stack([cuts(depth, m), cuts(depth[::-1, ::-1], m[::-1, ::-1])], axis=1)
