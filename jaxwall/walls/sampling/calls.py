"""The only stages that call a wall's own function. They are small: each kind compiles them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ...engine.fusion import once
from ...engine.stages import compiled
from ...profile import NODES, TERMS, hairline, nodes_between, series_of
from ..base import Wall
from ..functions.vectorised import vectorised
from ..piecewise import entries_of

# A change of a user's wall may be finer than the wall, so its derivative gets four times the nodes.
_GAUSS, _WEIGHTS = legendre.leggauss(4 * TERMS)
_FINER = (1 + _GAUSS) / 2, legendre.legvander(_GAUSS, TERMS - 1).T * _WEIGHTS * np.c_[0.5:TERMS]


class Look(NamedTuple):
    """Of a mass matrix, f and g have an axis over its entries, and the largest part is near 1."""

    f: Float[Array, "walls points"]
    g: Float[Array, "walls points"]
    rise: Float[Array, " walls"]
    breaks: Float[Array, "walls breaks"]
    knots: Float[Array, "walls knots"]
    is_valid: Array
    """Whether the parameters are in range."""
    peak: Array | None = None
    """The x at which a mass matrix is largest. It takes its unit from there."""


class Segment(NamedTuple):
    """All that has derivatives."""

    left: Float[Array, "walls panels"]
    right: Float[Array, "walls panels"]
    series: Float[Array, "walls panels terms fgh=3"]
    width: Float[Array, " walls"]
    vacuum: Float[Array, "walls 2"]


def each_wall(function: Callable[..., Any], walls: Any, *arrays: Any) -> Any:
    leaves, rest = eqx.partition(walls, eqx.is_array)
    return jax.vmap(lambda own, *given: function(eqx.combine(own, rest), *given))(leaves, *arrays)


def is_valid(wall: Wall) -> Array:
    flags = [
        wall.parameter_domain(name).holds(value.real).all()
        for name, value in wall.named_parameters().items()
    ]
    return jnp.stack([*flags, jnp.asarray(wall.width) > 0]).all()


@compiled
def look(walls: Wall, centre: Any, offsets: Float[Any, " points"]) -> Look:
    """At centre + offsets, counted from where each wall says that it rises."""

    def one(wall: Wall, centre: Array) -> Look:
        rise = jnp.asarray(wall.rise_position(), float)
        breaks, knots = (jnp.asarray(a, float) for a in (wall.break_points(), wall.spline_knots()))
        if wall.flavours:
            parts = _entries(wall, x := rise + centre + offsets)
            sizes = jnp.nan_to_num(abs(parts), posinf=0).max(axis=1)
            f, g = jnp.split(parts.T / unit_of(sizes), 2)
            return Look(f, g, rise, breaks, knots, is_valid(wall), x[jnp.argmax(sizes)])
        f, g, _ = _fields(wall, rise + centre + offsets, with_higgs=False)
        return Look(f, g, rise, breaks, knots, is_valid(wall))

    return each_wall(one, walls, centre)


@compiled
def segment(walls: Wall, left: Array, right: Array, end: Array, moves: bool) -> Segment:
    """The series on these panels. At `end` the wall has its broken-phase value, or its peak."""
    nodes, *matrix = _FINER if moves and walls.opaque else (NODES,)

    def one(wall: Wall, left: Array, right: Array, end: Array) -> Segment:
        if moves and (breaks := wall.break_points()).size:
            left, right = _following(left, breaks), _following(right, breaks)
        x = nodes_between(left, right, nodes)
        if wall.flavours:
            parts = _entries(wall, jnp.append(x, end))
            vacuum = unit_of(parts[-1]) * jnp.array([1.0, 0.0])
            values = parts[:-1].reshape(*x.shape, -1) / vacuum[0]
        else:
            f, g, h = _fields(wall, jnp.append(x, end))
            vacuum = jnp.stack([f[-1], g[-1]])
            values = normalised([a[:-1].reshape(x.shape) for a in (f, g, h)], vacuum)
        width = jnp.asarray(wall.width, float)
        return Segment(left, right, series_of(values, *matrix), width, vacuum)

    return each_wall(one, walls, left, right, end)


def normalised(fields: list[Array], vacuum: Array) -> Array:
    """With the broken phase's constant taken out."""
    (f, g, h), (real, imaginary) = fields, vacuum / (vacuum[0] ** 2 + vacuum[1] ** 2)
    return jnp.stack([f * real + g * imaginary, g * real - f * imaginary, h], axis=-1)


def pulled_back(function: Callable, walls: Any, given: tuple, weights: Any) -> Any:
    """The gradient of Σ weights · function(walls, *given), for a function that gives a tuple."""
    structure = jax.tree.structure(eqx.filter(walls, eqx.is_inexact_array))
    return structure.unflatten(_pulled_back(function, walls, given, weights))


@compiled
def _pulled_back(function: Callable, walls: Any, given: tuple, weights: Any) -> list[Array]:
    moving, fixed = eqx.partition(walls, eqx.is_inexact_array)

    def total(moving: Any) -> Array:
        found = function(eqx.combine(moving, fixed), *given)
        return jnp.asarray(sum(jnp.sum(w * a) for w, a in zip(weights, found, strict=False)))

    return jax.tree.leaves(jax.grad(total)(moving))


def _fields(wall: Wall, x: Array, with_higgs: bool = True) -> list[Array]:
    def parts(x: Array) -> list[Array]:
        m, h = wall.prepared_fields()(x) if with_higgs else (wall.prepared_shape()(x), 0.0)
        return [jnp.broadcast_to(a, x.shape).astype(float) for a in (m.real, m.imag, h)]

    return once(vectorised(parts, x))


def _entries(wall: Wall, x: Float[Array, " points"]) -> Float[Array, "points components"]:
    return entries_of(wall.prepared_shape()(x)).astype(float)


def unit_of(parts: Array) -> Array:
    """A power of two, which changes no digit, about as large as the largest."""
    largest = lax.stop_gradient(abs(parts).max())
    return jnp.ldexp(jnp.ones_like(largest), jnp.frexp(largest)[1])


def _following(edges: Array, breaks: Array) -> Array:
    """An edge on a jump moves with it, which gives a result its slope."""
    place = lax.stop_gradient(breaks)
    is_near = jnp.abs(edges[:, None] - place) <= 2 * hairline(place)
    return edges + jnp.sum(is_near * (breaks - place), axis=1) / jnp.maximum(is_near.sum(axis=1), 1)
