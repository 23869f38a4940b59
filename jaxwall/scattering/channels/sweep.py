"""a' = i(εa + M†b), b' = −i(Ma + εb), in one pass through the wall."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ...numerics.matrices import identity
from . import magnus
from .field import Field, on_panel
from .loops import reversible
from .mesh import Mesh, Panels
from .pairs import Pair

_STRETCH = 48  # steps, between two of the states that a gradient keeps
_SPARE_STRETCHES = 384
MOST_STEPS = 2 * _STRETCH * _SPARE_STRETCHES
"""A gradient takes half as many."""


def sweep(panels: Panels, mesh: Mesh, epsilon: Array, xi: Array, reverse: bool) -> tuple:
    """The S-matrix between massless waves at the outer edges, and the error of decoupling.

    With `reverse` it has derivatives in reverse mode, and else in forward mode.
    """
    n, room = panels.flavours, len(panels.lengths) + _SPARE_STRETCHES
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
    field, gauge = on_panel(panels.series(panel), length, epsilon, xi, steps, first, is_fast)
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
