"""One pass through the wall: a' = i(εa + M†b), b' = −i(Ma + εb), and the same with M → M†.

Each point has its own number of steps on each panel. Where a panel holds many wavelengths of a
fast wave, the two directions are first decoupled, and the steps need not follow the wave.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float
from numpy.polynomial import legendre

from ..engine.fusion import once
from ..profile import NODES, TERMS, Profile
from .loops import reversible
from .matrices import blocks, dagger, identity, inverse, square, times

_STRETCH = 64  # steps, between two of the states that a gradient keeps
_SPARE_STRETCHES = 1024
MOST_STEPS = _STRETCH * _SPARE_STRETCHES
_PHASE = 2.5  # across a step of the coarsest mesh: its exponential is then good to 1e-8
# Directions decouple where a panel holds this phase, and ε is so many times the mass.
_MANY_WAVES, _FAST = 20.0, 2.0
_ITERATIONS = 18  # Each gains a factor of 7, or one more derivative of M.

_AT_NODES = legendre.legvander(2 * NODES - 1, TERMS - 1)
_TO_SERIES = np.linalg.inv(_AT_NODES)
_SLOPES = legendre.legvander(2 * NODES - 1, TERMS - 2) @ legendre.legder(np.eye(TERMS)) @ _TO_SERIES
_TO_POWERS = np.transpose([np.r_[legendre.leg2poly(n), 0 * n][:TERMS] for n in np.eye(TERMS)])


class Panels(NamedTuple):
    lengths: Float[Array, "panels walls"]
    series: Complex[Array, "panels terms n n walls"]
    """Of M, in the profile's unit."""

    @classmethod
    def of(cls, profile: Profile) -> "Panels":
        parts = jnp.moveaxis(profile.series, 0, -1)
        n = math.isqrt(parts.shape[2] // 2)
        series = lax.complex(parts[:, :, : n * n], parts[:, :, n * n : 2 * n * n])
        series = series.reshape(*series.shape[:2], n, n, -1)
        if not profile.is_matrix:
            vacuum = lax.complex(*profile.vacuum.T)
            series *= vacuum / abs(vacuum)
        return cls(profile.lengths.T, series)

    def ends(self) -> Complex[Array, "n n side=2 walls"]:
        last = jnp.where(self.lengths > 0, np.c_[: len(self.lengths)], 0).max(axis=0)
        right = jnp.take_along_axis(self.series, last[None, None, None, None], axis=0)[0]
        left = _mapped(_AT_NODES[:1], self.series[0])[0]
        return jnp.stack([left, right.sum(axis=0)], axis=2)

    def sizes(self) -> tuple[Array, Array]:
        """By panel and wall, bounds on the largest mass and on the change of M."""
        series = lax.stop_gradient(self.series)
        values = _mapped(_AT_NODES, jnp.moveaxis(series, 0, -2))
        products = jax.vmap(lambda m: times(dagger(m), m))(values)
        peak = jnp.sqrt(jnp.sqrt(square(products)).sum(axis=1).max(axis=(0, 1)))
        return peak, jnp.sqrt(square(series[:, 1:]).sum(axis=(2, 3))).sum(axis=1)


class Mesh(NamedTuple):
    steps: Float[Array, "panels walls points"]
    is_fast: Float[Array, "panels walls points"]
    """1 where the directions are decoupled, and else 0."""

    @classmethod
    def coarsest(cls, panels: Panels, epsilon: Array, xi: Array) -> "Mesh":
        epsilon, xi, length = lax.stop_gradient((epsilon, xi, panels.lengths[..., None]))
        peak, change = (a[..., None] * xi for a in panels.sizes())
        is_fast = (epsilon * length > _MANY_WAVES) & (epsilon > _FAST * peak)
        phase = length * jnp.where(is_fast, 0.6 * peak**2 / epsilon, epsilon + peak)
        change *= length * jnp.where(is_fast, peak / epsilon, 1)
        steps = jnp.maximum(phase / _PHASE, (change * (phase + 4) ** 5) ** (1 / 6))
        return cls(jnp.where(length > 0, jnp.floor(steps) + 1, 0), is_fast.astype(xi.dtype))

    def at(self, level: Array) -> "Mesh":
        """Each level halves the steps. A negative one has none."""
        factor = jnp.where(level < 0, 0, 1 << jnp.maximum(level, 0))
        return self._replace(steps=jnp.where(level < 0, 0, self.steps * factor))


def sweep(panels: Panels, mesh: Mesh, epsilon: Array, xi: Array, reverse: bool) -> tuple:
    """The S-matrix between massless waves at the outer edges, and the error of decoupling.

    With `reverse` it has derivatives in reverse mode, and else in forward mode.
    """
    n, room = panels.series.shape[2], len(panels.lengths) + _SPARE_STRETCHES
    counts = jnp.ceil(mesh.steps.max(axis=(1, 2)) / _STRETCH)
    zero = jnp.zeros((2, 2 * n, 2 * n, 2, *epsilon.shape), epsilon.dtype)
    start = zero.at[0].add(np.roll(identity(zero[0]), n, axis=0))
    args = panels.lengths, panels.series, mesh, jnp.cumsum(counts), epsilon, xi
    total = jnp.minimum(counts.sum(), room).astype(jnp.int32)
    if reverse:
        end: Any = reversible(_stretch_to_reverse, room, total, start, args)
        return lax.complex(*end), None

    def advance(number: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        s, error = _stretch(number, pair[0], args, False)
        return s, pair[1] + error

    s, error = lax.fori_loop(0, total, advance, (start, jnp.zeros_like(epsilon)))
    return lax.complex(*s), jnp.where(counts.sum() > room, np.inf, error)


def _stretch_to_reverse(number: Array, s: Array, args: tuple) -> Array:
    return _stretch(number, s, args, True)[0]


def _stretch(number: Array, s: Array, args: tuple, reverse: bool) -> tuple[Array, Array]:
    from . import stepper

    lengths, series, mesh, stops, epsilon, xi = args
    mesh, stops = lax.stop_gradient((mesh, stops))
    panel = jnp.sum(stops <= number)
    first = (number - jnp.where(panel > 0, stops[panel - 1], 0)) * _STRETCH
    steps, length = mesh.steps[panel], lengths[panel][:, None]
    is_fast = (mesh.is_fast[panel] > 0) & (steps > first)
    m = series[panel][..., None]
    m = jnp.stack([m, jax.vmap(dagger)(m)], axis=3)
    gauge = lax.cond(is_fast.any(), _decoupled, _coupled, m * xi, epsilon, length, is_fast)

    def changed(s: Array, transfer: Array, where: Array) -> Array:
        def apply() -> Array:
            new = stepper.extended(lax.complex(*s), transfer)
            return jnp.where(where, jnp.stack([new.real, new.imag]), s)

        return lax.cond(where.any(), apply, lambda: s)

    h = length / jnp.maximum(steps, 1)
    free = jnp.where(is_fast, 0, epsilon) * identity(m[0]) * (np.arange(TERMS) == 0)[:, *[None] * 5]
    coupling = _mapped(_TO_POWERS, m) * jnp.where(is_fast, 0, xi)
    along, against = free + gauge.shifts, free + gauge.against
    rows = [[along, coupling[:, :, :, ::-1]], [-coupling, -against]]
    powers = 1j * h * jax.vmap(blocks)(rows)
    given = *once((powers.real, powers.imag)), first, steps
    count = jnp.minimum(steps.max() - first, _STRETCH).astype(jnp.int32)
    s = changed(s, gauge.before, is_fast & (first == 0))
    if reverse:
        s = reversible(partial(stepper.step, _generator), _STRETCH, count, s, given)
    else:
        s = stepper.integrate(_generator, count, s, given)
    is_last = is_fast & (steps <= first + _STRETCH)
    return changed(s, gauge.after, is_last), jnp.where(is_last, gauge.error, 0)


def _generator(t: Array, args: tuple) -> Array:
    """Per step. It is 0 for a point that has left the panel."""
    real, imaginary, first, steps = args
    share = (first + t[:, *[None] * 5]) / jnp.maximum(lax.stop_gradient(steps), 1)
    u, parts = 2 * jnp.minimum(share, 1) - 1, []
    for powers in real, imaginary:
        total = 0 * u
        for power in jnp.unstack(powers)[::-1]:
            total = total * u + power
        parts.append(jnp.where(first + t[:, *[None] * 5] < steps, total, 0))
    return lax.complex(*once(parts))


class _Gauge(NamedTuple):
    """The waves (1, R) α and (R̃, 1) β, which do not reflect into each other."""

    shifts: Array
    """Of M†R, by powers of u: α' = i(ε + M†R) α."""
    against: Array
    """Of MR̃: β' = −i(ε + MR̃) β."""
    before: Array
    """From (a, b) to (α, β), at the panel's left edge."""
    after: Array
    """The way back at its right edge, with the phase of ε."""
    error: Array


def _coupled(m: Array, epsilon: Array, length: Array, is_fast: Array) -> _Gauge:
    zero, none = jnp.zeros_like(m), blocks([[jnp.zeros_like(m[0])] * 2] * 2)
    return _Gauge(zero, zero, none + identity(none), none + identity(none), 0 * epsilon)


def _decoupled(m: Array, epsilon: Array, length: Array, is_fast: Array) -> _Gauge:
    """From the smooth solutions of Riccati's equations, 2εR = ±iR' − M − R M† R."""
    m, each = _mapped(_AT_NODES, m * is_fast), jax.vmap(times)
    m = jnp.stack([m, m[:, :, :, ::-1]], axis=3)  # for R and for R̃
    adjoint, over = m[:, :, :, ::-1], 0.5 / epsilon
    rate = 2j * np.array([1, -1], length.dtype)[:, None, None, None] / jnp.where(is_fast, length, 1)

    def improve(r: Array, _: Any) -> tuple[Array, Array]:
        new = (rate * _mapped(_SLOPES, r - r[:1]) - m - each(r, each(adjoint, r))) * over
        return new, square(new - r).max(axis=(0, 1, 2, 3, 4))

    r, changes = lax.scan(improve, -m * over, length=_ITERATIONS)
    missed = square(_mapped(_TO_SERIES[-2:], r - r[:1])).max(axis=(0, 1, 2, 3, 4))
    error = jnp.sqrt(lax.stop_gradient(changes[-1] + missed))
    shifts = _mapped(_TO_POWERS, _mapped(_TO_SERIES, each(adjoint, r)))
    one, phase = (
        jnp.zeros_like(r[0, :, :, 0]) + identity(r[0, :, :, 0]),
        jnp.exp(1j * epsilon * length),
    )
    before = inverse(blocks([[one, r[0, :, :, 1]], [r[0, :, :, 0], one]]))
    forth, back = r[-1, :, :, 0], r[-1, :, :, 1]
    after = blocks([[one * phase, back * phase.conj()], [forth * phase, one * phase.conj()]])
    return _Gauge(shifts[:, :, :, 0], shifts[:, :, :, 1], before, after, error)


def _mapped(matrix: np.ndarray, columns: Array) -> Array:
    """A real matrix times the first axis."""
    parts = (columns.real, columns.imag)
    matrix = matrix.astype(parts[0].dtype)
    return lax.complex(*(jnp.tensordot(matrix, part, 1, precision="highest") for part in parts))
