"""One wall's moment equations, y' = A(ζ) y + S(ζ) with y → 0 on both sides, on one mesh.

Each panel is solved as one cell and as two, by Lobatto's fourth-order collocation. The two results
give Richardson's extrapolation and its error. The scheme is symmetric, so where the coefficients
are constant it has the exact modes and integrals however long its cells are.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from ..profile import Profile
from . import equations, sphalerons, sweep, thermal
from .equations import Background, Forcing, State, Terms
from .mesh import Survey, survey
from .rates import Rates

# The ends lie just inside, so that each panel sees its own side of a corner.
_POINTS = np.array([1e-10, 0.25, 0.5, 0.75, 1 - 1e-10])
_DECAY_LENGTHS = 16.0  # The mesh ends where the slowest mode has fallen to 1e-7.
_HEADROOM = 1.05  # The largest mass may lie between the points of the survey.
_FROZEN = 1e-6  # Below this share of their full rate, sphalerons no longer feel the potentials.
_SHORTEST, _LIGHTEST = 1e-12, 1e-9  # They keep quotients finite, for a cell or a mass of 0.
_SENSITIVITY = 4.0  # The relative change of n_B/s, per area by which the profile is off.


class Problem(NamedTuple):
    """Single numbers, in the user's units."""

    profile: Profile
    mass: Array
    temperature: Array
    velocity: Array
    higgs_vev: Array
    rates: Rates


class Cells(NamedTuple):
    """The whole panels, and after them the halves. The second axis is start, middle and end."""

    x: Float[Array, "cells 3"]
    forcing: Forcing
    mu: Float[Array, "cells 3 4"]
    baryons: Float[Array, " cells"]
    unresolved: Array
    """Relative: what the mesh has missed of the wall, and the series of the thermal functions."""

    active: Bool[Array, " cells"]
    """Whether sphalerons still act at the cell's start."""

    def change(self, where: Array | bool = True) -> Array:
        """How far halving the panels moves the potentials, as a share of their largest."""
        panels, mu = len(self.x) // 3, self.mu[:, 0]
        peak, moved = abs(mu).max(), abs(mu[:panels] - mu[panels::2])
        return (moved.max(axis=1) * where).max() / jnp.where(peak == 0, 1, peak)


def reach(problem: Problem, moments: int) -> Array:
    """A distance, in 1/T, over which the slowest mode has died out."""
    rates = problem.rates
    quarks = jnp.maximum(rates.diffusion_left, rates.diffusion_right) / rates.kappa_quark
    diffusion = jnp.maximum(quarks, (2 * quarks + rates.diffusion_higgs / rates.kappa_higgs) / 3)
    # Higher moments add modes that oscillate, and decay ever more slowly.
    return _DECAY_LENGTHS * diffusion * (1 / problem.velocity + (moments - 2) / 2)


def surveyed(problem: Problem, moments: int) -> Survey:
    profile, _, temperature, _, vev, rates = problem = lax.stop_gradient(problem)

    def gate(h: Array) -> Array:
        return sphalerons.rate(h * vev / temperature, rates) / rates.weak_sphaleron

    return survey(profile, reach(problem, moments) / (profile.width * temperature), gate)


def solve(problem: Problem, found: Survey, edges: Array, moments: int, masses: int) -> Cells:
    profile, mass, temperature, v, _, rates = problem
    panels = edges.size - 1
    x = edges[:-1, None] + jnp.diff(edges)[:, None] * jnp.asarray(_POINTS, float)
    size = jnp.concatenate([jnp.diff(edges), jnp.repeat(jnp.diff(edges) / 2, 2)])
    length = size * profile.width * temperature
    background, roughness = _background(problem, found, x, size)
    series = thermal.series(
        _HEADROOM * found.largest * mass / temperature + _LIGHTEST, v, moments, masses
    )
    at_each = jax.vmap(jax.vmap(lambda at: equations.terms(at, series, v, rates)))
    terms, forcing = at_each(background)
    starts = np.isin(np.arange(3 * panels), [0, panels])
    mu = _potentials(terms, forcing, -length, starts)  # ζ = −z

    weights, lost = sphalerons.weights(background.higgs, length, v, rates)
    both = jnp.pad(lost, (panels, 0)).reshape(2, -1)  # the whole panels, and the halves
    behind = lax.cumsum(both, axis=1, reverse=True).ravel()[panels:]
    baryons = jnp.exp(lost - behind) * jnp.sum(weights[..., None] * forcing.left * mu, axis=(1, 2))
    active = sphalerons.rate(background.higgs[:, 0], rates) > _FROZEN * rates.weak_sphaleron
    return Cells(_cells(x), forcing, mu, baryons, roughness + series.error(), active)


def _collocate(cell: tuple[Terms, Array], a: State, b: State, push: PyTree = (0, 0, 0)) -> State:
    """A cell's residual. `push` is the part of the slope that does not go with y, at each point."""
    terms, step = cell
    start, end = _slope(terms, 0, a) + push[0], _slope(terms, 2, b) + push[2]
    return _lobatto(a, b, start, end, lambda y: _slope(terms, 1, y) + push[1], step)


def _matrices(cell: tuple[Terms, Array]) -> tuple[Array, Array]:
    """The residuals of unit vectors at a cell's start, and at its end, one to a row."""
    terms, step = cell
    size = terms.damping[0].size
    one = np.eye(size)
    slopes = jax.vmap(lambda at: jax.vmap(equations.slope, (0, None))(one.reshape(size, -1, 4), at))
    start, middle, end = slopes(terms).reshape(3, size, size)
    slope = functools.partial(sweep.times, b=middle)
    return _lobatto(one, 0, start, 0, slope, step), _lobatto(0, one, 0, end, slope, step)


def _lobatto(a: Any, b: Any, start: Any, end: Any, slope: Callable, step: Array) -> Array:
    """The residual, from the values and the slopes at the ends."""
    return b - a - step / 6 * (start + 4 * slope(_middle(a, b, start, end, step)) + end)


def _middle(a: Array, b: Array, start: Array, end: Array, step: Array) -> Array:
    return (a + b) / 2 + step / 8 * (start - end)


def _slope(terms: Terms, point: int, y: State) -> State:
    return equations.slope(y, jax.tree.map(lambda term: term[point], terms))


def _potentials(terms: Terms, forcing: Forcing, step: Array, starts: np.ndarray) -> Array:
    slopes = jax.vmap(jax.vmap(equations.slope))
    push, zero = slopes(forcing.shift, terms) + forcing.source, jnp.zeros_like(forcing.shift[:, 0])
    right = -jax.vmap(_collocate)((terms, step), zero, zero, push)
    a, b = sweep.solve(_collocate, _matrices, (terms, step), right, starts)
    start, end = (
        jax.vmap(_slope, (0, None, 0))(terms, i, y) + push[:, i] for i, y in ((0, a), (2, b))
    )
    y = jnp.stack([a, _middle(a, b, start, end, step[:, None, None]), b], axis=1)
    return forcing.potential * (y + forcing.shift)[:, :, 0]


def _cells(points: Float[Array, "panels 5 *rest"]) -> Float[Array, "cells 3 *rest"]:
    halves = jnp.stack([points[:, :3], points[:, 2:]], axis=1)
    return jnp.concatenate([points[:, ::2], halves.reshape(-1, *halves.shape[2:])])


def _background(problem: Problem, found: Survey, x: Array, size: Array) -> tuple[Background, Array]:
    profile, mass, temperature, _, vev, _ = problem
    values, slopes = map(_cells, jax.jvp(profile.at, (x,), (jnp.ones_like(x),)))
    m, dm = (lax.complex(a[..., 0], a[..., 1]) for a in (values, slopes))
    h = values[..., 2]
    # The middle slope is set so that the slopes add up to the change across the cell. A table's
    # noise then cancels from cell to cell, as it does in the exact integral.
    missed = m[:, 2] - m[:, 0] - size / 6 * (dm[:, 0] + 4 * dm[:, 1] + dm[:, 2])
    dm += (1.5 / jnp.maximum(size, _SHORTEST) * missed)[:, None] * np.array([0, 1, 0])
    change = m.conj() * dm
    twist = change.imag - lax.stop_gradient(jnp.where(found.is_real, change.imag, 0))
    height = (mass / temperature) ** 2 * jnp.sum(profile.vacuum**2)
    per_zeta = -height / (profile.width * temperature)
    square = height * (m.real**2 + m.imag**2)
    background = Background(
        square, 2 * per_zeta * change.real, per_zeta * twist, h * vev / temperature
    )

    # Where the wall is smooth, the halves miss a sixteenth of what the whole panel does.
    whole, halves = jnp.split(missed, [len(x)])
    rough = m[: len(x), 1].conj() * (halves.reshape(-1, 2).sum(axis=1) - whole / 16)
    turn = jnp.sum(abs(twist[: len(x), 1]) * size[: len(x)])
    per_turn = 1 / jnp.where(turn > 0, turn, jnp.inf)
    rough = jnp.sqrt(jnp.sum(rough.real**2 + (rough.imag * per_turn) ** 2))
    f, g, h = profile.total_error()
    return background, lax.stop_gradient(rough + _SENSITIVITY * (f + h + g * per_turn))
