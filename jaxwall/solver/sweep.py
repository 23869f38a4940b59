"""One pass through the wall, from high x to low: the χ field, handed to Diffrax.

A mesh cuts every panel into the same number of steps. Diffrax finds the propagators of a segment's
panels side by side, and the transmitted wave is then carried through one after another.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ..engine.fusion import fuse, once_complex
from ..profile import SEGMENT, TERMS, TO_POWERS, Profile, transformed
from ..series import power_of_two
from .accuracy import Amplitudes, abs2
from .field import Point, State, chiral, generators, transmitted
from .step import MOMENTS, Controls, Scaled

STEPS = np.array([1, 2, *np.round(3 * 2 ** (np.arange(22) / 2))])
"""By level, the steps across a panel. A level is some 16 times better than the last."""

_WIDE_SHIFT = 384
_NODES, _WEIGHTS = legendre.leggauss((TERMS + MOMENTS) // 2)
_TO_MOMENTS = legendre.legvander(_NODES, MOMENTS - 1).T * _WEIGHTS * np.c_[0.5:MOMENTS]


class Panels(NamedTuple):
    lengths: Float[Array, "panels walls"]
    powers: Float[Array, "terms fg=2 panels walls"]
    """Those of f − 1 and of g in uⁿ, for u from −1 to 1."""

    @classmethod
    def of(cls, profile: Profile) -> "Panels":
        series = profile.series[..., :2] - np.eye(TERMS, 1) * [1, 0]
        return cls(profile.lengths.T, transformed(TO_POWERS, series).transpose(2, 3, 1, 0))

    def segment(self, number: Any) -> "Panels":
        return Panels(*(lax.dynamic_slice_in_dim(a, number * SEGMENT, SEGMENT, -2) for a in self))

    def segments(self) -> Array:
        """How many are in use."""
        used = jnp.where(self.lengths > 0, np.c_[: len(self.lengths)], 0).max()
        return (used // SEGMENT + 1).astype(jnp.int32)

    def moments(self, steps: Array, step: Array) -> Float[Array, "1+2*moments panels walls"]:
        """A step's signed length h, then h times the Legendre coefficients of both, by turns."""
        matrix, length = _restriction(steps, step), -self.lengths / steps
        # Written out, so that no library's choice of routine makes a digit depend on the batch.
        terms = [matrix[:, n, None, None, None] * self.powers[n] for n in range(TERMS)]
        found = sum(terms[1:], terms[0]).reshape(-1, *length.shape)
        return jnp.concatenate([length[None], found * length])

    def pulled_back(self, steps: Array, step: Array, by_moments: Array) -> "Panels":
        """The gradient of Σ by_moments · moments."""
        by_terms = by_moments[1:].reshape(MOMENTS, *self.powers.shape[1:])
        by_powers = jnp.tensordot(_restriction(steps, step).T, by_terms, 1, precision="highest")
        by_length = by_moments[0] + jnp.sum(by_powers * self.powers, axis=(0, 1))
        return Panels(-by_length / steps, by_powers * (-self.lengths / steps))


def _restriction(steps: Array, step: Array) -> Float[Array, "moments terms"]:
    """From the powers on a panel to the Legendre coefficients on one of its steps."""
    u = 1 - (2 * step.astype(float) + 1 + jnp.asarray(_NODES, float)[:, None]) / steps
    orders, basis = np.arange(TERMS), jnp.ones_like(u)
    for bit in range((TERMS - 1).bit_length()):
        basis *= jnp.where(orders >> bit & 1, u ** (2**bit), 1)
    matrix = jnp.sum(jnp.asarray(_TO_MOMENTS, float)[..., None] * basis, axis=1)
    return jnp.where(orders == 0, np.eye(MOMENTS, 1, dtype=matrix.dtype), matrix)


def as_controls(moments: list[Array]) -> Controls:
    return moments[:1], moments[1::2], moments[2::2]


class Wave(NamedTuple):
    """The solution is w · 2^shifts."""

    w: State
    shifts: Float[Array, "sector=2 *points"]


def each_segment(panels: Panels, step: Callable[[Any, Any], Any], carry: Any) -> Any:
    """`step(number, carry)`, from the broken phase on."""
    if len(panels.lengths) == SEGMENT:
        return step(0, carry)
    start = panels.segments() - 1, carry
    return lax.while_loop(lambda s: s[0] >= 0, lambda s: (s[0] - 1, step(*s)), start)[1]


def propagators(segment: Panels, point: Point, steps: Array) -> list[Scaled]:
    """Across each panel, by sector."""
    from .stepper import LinearTerm, integrate

    @jax.jit  # Diffrax traces a step several times.
    def controls(step: Array) -> Controls:
        return as_controls(list(segment.moments(steps, step).astype(point.k.dtype)[..., None]))

    zero = jnp.zeros((SEGMENT, *point.k.shape), point.k.dtype)
    start = [Scaled([[zero + 1, zero], [zero, zero + 1]], zero)] * 2
    return integrate(LinearTerm(generators, controls), steps, start, (point.gap, point.xi))


def cross(panels: list[Scaled], wave: Wave) -> Wave:
    """Written out, since on a CPU a loop's turns would cost more than their arithmetic."""
    ends = []
    for sector, *start in zip(panels, *wave, strict=True):
        w = Scaled(*start)
        # Doubles have room for the growth across a whole segment.
        is_double = w.shifts.dtype == jnp.float64
        w = w.bounded(_WIDE_SHIFT) if is_double else w
        for n in reversed(range(SEGMENT)):
            w = jax.tree.map(lambda a, n=n: a[n], sector).after(w if is_double else w.bounded())
        ends.append(w)
    return _as_wave(fuse(ends))


def path(panels: list[Scaled], wave: Wave) -> tuple[Wave, Wave]:
    """The same, and the wave as it enters each panel."""
    matrices = _as_wave(panels)

    def through(wave: Wave, panel: Wave) -> tuple[Wave, Wave]:
        w, shifts = Scaled(jnp.moveaxis(wave.w, 0, 2), wave.shifts).bounded()
        w, matrix = jnp.moveaxis(jnp.array(w), 2, 0), panel.w
        w = matrix[:, :, :1] * w[:, None, 0] + matrix[:, :, 1:] * w[:, None, 1]
        return Wave(w, shifts + panel.shifts), wave

    by_panel = Wave(jnp.moveaxis(matrices.w, 3, 0), jnp.moveaxis(matrices.shifts, 1, 0))
    return lax.scan(through, wave, by_panel, reverse=True)


def _as_wave(sectors: list[Scaled]) -> Wave:
    entries = jnp.stack(jax.tree.leaves([sector.w for sector in sectors]))
    shifts = jnp.stack([sector.shifts for sector in sectors])
    return Wave(entries.reshape(2, 2, 2, *entries.shape[1:]), shifts)


def start_of(point: Point) -> Wave:
    return Wave(transmitted(point), jnp.zeros((2, *point.k.shape), point.k.dtype))


def inverse_incident(end: Wave) -> tuple[Array, Array]:
    """1/A and B/A, of `end.w`."""
    incident, reflected = chiral(end.w)
    inverse = incident.conj() * (1 / abs2(incident))
    return inverse, reflected * inverse


def amplitudes(end: Wave) -> Amplitudes:
    inverse, r = inverse_incident(end)
    return Amplitudes(*once_complex(jnp.stack([r, inverse * power_of_two(-end.shifts)])))


def sweep(panels: Panels, point: Point, steps: Array) -> Amplitudes:
    """NaN where the mesh is too coarse for a barrier."""
    return amplitudes(each_segment(panels, partial(_after, panels, point, steps), start_of(point)))


def _after(panels: Panels, point: Point, steps: Array, number: Any, wave: Wave) -> Wave:
    return cross(propagators(panels.segment(number), point, steps), wave)
