"""A C¹ cubic through complex samples: fourth order where they are smooth, no ringing where not.

These functions take NumPy or JAX arrays. Reading a file then compiles nothing. They never
divide by a complex number, or divide one: XLA's guarded division takes seconds to compile.
"""

from typing import Any

import numpy as np
from jaxtyping import Array

from ...engine import arrays as xp

Values = np.ndarray | Array

_NEIGHBOURS = 6


def size(value: Any) -> Values:
    """|value|, kept from zero so that all its derivatives are finite."""
    return xp.sqrt(value.real**2 + value.imag**2 + float(np.finfo(value.dtype).eps) ** 3)


def inverse(value: Any) -> Any:
    """1/value, for a complex value that is not near 0."""
    return value.conj() * (1 / (value.real**2 + value.imag**2))


def slopes(z: Values, m: Values) -> Values:
    """dm/dz at each sample, from the polynomial through its nearest neighbours."""
    count = min(_NEIGHBOURS, len(z) - 1)
    own = np.arange(len(z))[:, None]
    others = np.clip(own - count // 2, 0, len(z) - 1 - count) + np.arange(count)
    others += others >= own
    dz = z[others] - z[:, None]
    # The slope is the secants' limit at zero distance, by Lagrange's formula.
    same = np.eye(count, dtype=bool)
    apart = xp.where(same, 1, dz[:, None, :] - dz[:, :, None])
    weights = xp.where(same, 1, dz[:, None, :] / apart).prod(axis=-1)
    return (weights / dz * (m[others] - m[:, None])).sum(axis=-1)


def limited(z: Values, m: Values, slope: Values) -> Values:
    """`slope`, drawn back to where the cubics on either side of a sample cannot overshoot.

    For real, monotonic samples that is between 0 and 3 times the gentler secant. As a disc in
    the complex plane the bound ignores a constant phase. It widens where the samples turn round
    smoothly, so that an extremum keeps the cubic's order.
    """
    gap = z[1:] - z[:-1]
    secant = (m[1:] - m[:-1]) * (1 / gap)
    bend = xp.pad(2 * size(secant[1:] - secant[:-1]) / (gap[1:] + gap[:-1]), 2)
    bend = xp.minimum(xp.minimum(bend[:-2], bend[2:]), bend[1:-1])
    gap = xp.concatenate([gap[:1], gap, gap[-1:]])
    secant = xp.concatenate([secant[:1], secant[:1], secant, secant[-1:], secant[-1:]])
    around = xp.stack([secant[start : start + len(z)] for start in range(4)])
    turning, secant = size(around).sum(axis=0) - size(around.sum(axis=0)), secant[1:-1]
    left = size(secant[:-1]) < size(secant[1:])
    centre = 1.5 * xp.where(left, secant[:-1], secant[1:])
    rounding = 100 * float(np.finfo(z.dtype).eps) / xp.maximum(gap[:-1], gap[1:])
    radius = size(centre) + xp.minimum(bend * xp.where(left, gap[:-1], gap[1:]), turning) + rounding
    return centre + (slope - centre) * (radius / xp.maximum(size(slope - centre), radius))


def pieces(z: Values, m: Values, slope: Values) -> Values:
    """Each interval's cubic in the fraction of the interval: four coefficients a row."""
    gap, rise = z[1:] - z[:-1], m[1:] - m[:-1]
    start, end = gap * slope[:-1], gap * slope[1:]
    return xp.stack([m[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise], axis=-1)


def evaluate(z: Values, cubics: Values, at: Values) -> Values:
    """The spline at `at`. Beyond the samples it keeps its last value."""
    at = xp.where(at < z[0], z[0], xp.where(at > z[-1], z[-1], at))
    index = (xp.searchsorted(z, at, side="right") - 1).clip(0, len(z) - 2)
    t = (at - z[index]) / (z[index + 1] - z[index])
    c = cubics[index]
    return c[..., 0] + t * (c[..., 1] + t * (c[..., 2] + t * c[..., 3]))


def through(z: Values, m: Values, at: Values) -> Values:
    """The spline through these samples, at `at`."""
    return evaluate(z, pieces(z, m, limited(z, m, slopes(z, m))), at)


def without_alternate_rows(z: Values, m: Values, first: int) -> Values:
    """The samples with every other one, from `first` on, replaced by what the rest predict."""
    kept = np.ones(len(z), bool)
    kept[first:-1:2] = False
    return through(z[kept], m[kept], z)
