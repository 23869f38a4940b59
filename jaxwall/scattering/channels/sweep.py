"""a' = i(εa + M†b), b' = −i(Ma + εb), in one pass through the wall.

Each point has its own number of steps on each panel.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ...numerics.matrices import abs2, identity
from ...numerics.segments import SEGMENT, part_of
from ...profile import AT_NODES, Profile
from . import magnus
from .field import Field, on_panel
from .loops import reversible
from .matrices import dagger, mapped, times
from .pairs import Pair

_STRETCH = 48  # steps, between two of the states that a gradient keeps
_SPARE_STRETCHES = 384
MOST_STEPS = 2 * _STRETCH * _SPARE_STRETCHES
"""A gradient takes half as many."""
# Directions decouple where a panel holds this phase, and ε is so many times the mass.
_MANY_WAVES, _FAST = 80.0, 2.0
# Times ∫δM (phase + 2)⁵/steps⁶, this is about what a halved step leaves of an amplitude.
_ERROR = 3e-5
_TIGHTEST = 1e4  # The first mesh aims no lower, in units of eps.


class Panels(NamedTuple):
    lengths: Float[Array, "room walls"]
    parts: Float[Array, "walls room terms components"]
    """The profile's series."""
    phase: Float[Array, "walls 2"]
    """What a single mass has lost to its normalisation."""

    @classmethod
    def of(cls, profile: Profile) -> "Panels":
        size = jnp.linalg.norm(profile.vacuum, axis=1, keepdims=True)
        phase = (
            jnp.ones_like(size) * np.array([1, 0]) if profile.is_matrix else profile.vacuum / size
        )
        return cls(profile.lengths.T, profile.series, phase)

    def series(self, first: Array, size: int = SEGMENT) -> Complex[Array, "size terms n n walls"]:
        return self._matrices(part_of(self.parts, first, size))

    def ends(self, count: Array) -> Complex[Array, "n n side=2 walls"]:
        last = jnp.take_along_axis(self.parts, jnp.maximum(count - 1, 0)[:, None, None, None], 1)
        left = mapped(AT_NODES[:1], self._matrices(self.parts[:, :1])[0])[0]
        return jnp.stack([left, self._matrices(last)[0].sum(axis=0)], axis=2)

    def sizes(self, first: Array) -> tuple[Array, Array]:
        """By a segment's panels and by wall, bounds on the largest mass and on the change of M."""
        series = lax.stop_gradient(self).series(first)
        values = mapped(AT_NODES, jnp.moveaxis(series, 0, -2))
        products = jax.vmap(lambda m: times(dagger(m), m))(values)
        peak = jnp.sqrt(jnp.sqrt(abs2(products)).sum(axis=1).max(axis=(0, 1)))
        return peak, jnp.sqrt(abs2(series[:, 1:]).sum(axis=(2, 3))).sum(axis=1)

    def _matrices(self, parts: Array) -> Array:
        """Of M, in the profile's unit."""
        parts, n = jnp.moveaxis(parts, 0, -1), math.isqrt(parts.shape[-1] // 2)
        series = lax.complex(parts[:, :, : n * n], parts[:, :, n * n :]) * lax.complex(
            *self.phase.T
        )
        return series.reshape(*series.shape[:2], n, n, -1)


class Mesh(NamedTuple):
    steps: Float[Array, "panels walls points"]
    is_fast: Float[Array, "panels walls points"]
    """1 where the directions are decoupled, and else 0."""

    @classmethod
    def coarsest(
        cls, length: Array, peak: Array, change: Array, epsilon: Array, xi: Array, goal: Array
    ) -> "Mesh":
        """For panels of these `Panels.sizes`. The next level then mostly meets the `goal`."""
        goal = jnp.maximum(goal, _TIGHTEST * jnp.finfo(xi.dtype).eps)
        peak, change = peak * xi, change * xi
        is_fast = (epsilon * length > _MANY_WAVES) & (epsilon > _FAST * peak)
        phase = length * jnp.where(is_fast, 0.6 * peak**2 / epsilon, jnp.maximum(epsilon, peak))
        change *= length * jnp.where(is_fast, peak / epsilon, 1)
        steps = (_ERROR / goal * change * (phase + 2) ** 5) ** (1 / 6)
        steps = jnp.maximum(steps, phase / magnus.PHASE)
        return cls(jnp.where(length > 0, jnp.floor(steps) + 1, 0), is_fast.astype(xi.dtype))

    def at(self, level: Array) -> "Mesh":
        """Each level halves the steps. A negative one has none."""
        factor = 1 << jnp.maximum(level, 0)
        return self._replace(steps=jnp.where(level < 0, 0, self.steps * factor))


def sweep(panels: Panels, mesh: Mesh, epsilon: Array, xi: Array, reverse: bool) -> tuple:
    """The S-matrix between massless waves at the outer edges, and the error of decoupling.

    With `reverse` it has derivatives in reverse mode, and else in forward mode.
    """
    n, room = math.isqrt(panels.parts.shape[-1] // 2), len(panels.lengths) + _SPARE_STRETCHES
    counts = jnp.ceil(mesh.steps.max(axis=(1, 2)) / _STRETCH)
    zero = jnp.zeros((2 * n, 2 * n, 2 * epsilon.size), epsilon.dtype)
    start = Pair(zero + np.roll(identity(zero), n, axis=0), zero), jnp.zeros_like(epsilon)
    args = panels, mesh, jnp.cumsum(counts), epsilon, xi
    total = counts.sum().astype(jnp.int32)
    if reverse:
        end: Any = reversible(_stretch, room, jnp.minimum(total, room), start, args)
        end = end[0] * jnp.where(total > room, np.nan, 1).astype(zero.dtype), end[1]
    else:
        end = lax.fori_loop(0, total, lambda n, state: _stretch(False, n, state, args), start)
    return end[0].joined().reshape(2 * n, 2 * n, 2, *epsilon.shape), end[1]


def _stretch(reverse: bool, number: Array, state: tuple[Pair, Array], args: tuple) -> tuple:
    from . import stepper

    (before, error), (panels, mesh, stops, epsilon, xi) = state, args
    mesh, stops = lax.stop_gradient((mesh, stops))
    panel = jnp.sum(stops <= number)
    first = (number - jnp.where(panel > 0, stops[panel - 1], 0)) * _STRETCH
    steps, length = mesh.steps[panel], panels.lengths[panel][:, None]
    is_fast = (mesh.is_fast[panel] > 0) & (steps > first)
    field, gauge = on_panel(panels.series(panel, 1)[0], length, epsilon, xi, steps, first, is_fast)
    count = jnp.minimum(steps.max() - first, _STRETCH).astype(jnp.int32)
    is_last = is_fast & (steps <= first + _STRETCH)
    s: Any = _changed(before, gauge.before, is_fast & (first == 0))
    s = (
        reversible(_step, _STRETCH, count, s, field)
        if reverse
        else stepper.integrate(field, count, s)
    )
    return _changed(s, gauge.after, is_last), error + jnp.where(is_last, gauge.error, 0)


def _step(reverse: bool, number: Array, s: Pair, field: Field) -> Pair:
    return magnus.step(field.at_nodes(number), s, reverse)


def _changed(s: Pair, transfer: Pair, where: Array) -> Pair:
    @jax.checkpoint  # Else a gradient would fill its room for this, whether it is used or not.
    def apply(s: Pair, transfer: Pair) -> Pair:
        is_new = jnp.tile(where.ravel(), 2)
        return jax.tree.map(lambda a, b: jnp.where(is_new, a, b), magnus.extended(s, transfer), s)

    return lax.cond(where.any(), apply, lambda s, _: s, s, transfer)
