"""A C¹ cubic through complex samples: fourth order where they are smooth, no ringing where not.

These functions take NumPy or JAX arrays. Reading a file then compiles nothing. They never
divide by a complex number, or divide one: XLA's guarded division takes seconds to compile.
"""

from typing import Any

import jax
import numpy as np

_NEIGHBOURS = 6


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, else NumPy."""
    others = (array for array in arrays if not isinstance(array, np.ndarray | np.generic))
    return next(others, np.zeros(())).__array_namespace__()


def size(value: Any) -> Any:
    """|value|, kept from zero so that all its derivatives are finite."""
    xp = namespace(value)
    return xp.sqrt(value.real**2 + value.imag**2 + float(xp.finfo(value.dtype).eps) ** 3)


def inverse(value: Any) -> Any:
    """1/value, for a complex value that is not near 0."""
    return value.conj() * (1 / (value.real**2 + value.imag**2))


def constant(value: Any) -> Any:
    """`value`, left out of derivatives."""
    return value if namespace(value) is np else jax.lax.stop_gradient(value)


def slopes(z: Any, m: Any) -> Any:
    """dm/dz at each sample, from the polynomial through its nearest neighbours."""
    xp = namespace(z, m)
    count = min(_NEIGHBOURS, len(z) - 1)
    own = np.arange(len(z))[:, None]
    others = np.clip(own - count // 2, 0, len(z) - 1 - count) + np.arange(count)
    others += others >= own
    dz = z[others] - z[:, None]
    # The slope is the secants' limit at zero distance, by Lagrange's formula.
    same = np.eye(count, dtype=bool)
    apart = xp.where(same, 1, dz[:, None, :] - dz[:, :, None])
    weights = xp.prod(xp.where(same, 1, dz[:, None, :] / apart), axis=-1)
    return xp.sum(weights / dz * (m[others] - m[:, None]), axis=-1)


def limited(z: Any, m: Any, slope: Any) -> Any:
    """`slope`, drawn back to where the cubics on either side of a sample cannot overshoot.

    For real, monotonic samples that is between 0 and 3 times the gentler secant. As a disc in
    the complex plane the bound ignores a constant phase. It widens where the samples turn round
    smoothly, so that an extremum keeps the cubic's order.
    """
    xp = namespace(z, m, slope)
    gap = xp.diff(z)
    secant = xp.diff(m) * (1 / gap)
    bend = xp.pad(2 * size(xp.diff(secant)) / (gap[1:] + gap[:-1]), 2)
    bend = xp.minimum(xp.minimum(bend[:-2], bend[2:]), bend[1:-1])
    gap, secant = xp.pad(gap, 1, mode="edge"), xp.pad(secant, 2, mode="edge")
    around = xp.stack([secant[start : start + len(z)] for start in range(4)])
    turning, secant = size(around).sum(axis=0) - size(around.sum(axis=0)), secant[1:-1]
    left = size(secant[:-1]) < size(secant[1:])
    centre = 1.5 * xp.where(left, secant[:-1], secant[1:])
    rounding = 100 * float(xp.finfo(z.dtype).eps) / xp.maximum(gap[:-1], gap[1:])
    radius = size(centre) + xp.minimum(bend * xp.where(left, gap[:-1], gap[1:]), turning) + rounding
    return centre + (slope - centre) * (radius / xp.maximum(size(slope - centre), radius))


def pieces(z: Any, m: Any, slope: Any) -> Any:
    """Each interval's cubic in the fraction of the interval: four coefficients a row."""
    xp = namespace(z, m, slope)
    gap, rise = xp.diff(z), xp.diff(m)
    start, end = gap * slope[:-1], gap * slope[1:]
    return xp.stack([m[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise], axis=-1)


def evaluate(z: Any, cubics: Any, at: Any) -> Any:
    """The spline at `at`. Beyond the samples it keeps its last value."""
    xp = namespace(z, cubics, at)
    at = xp.where(at < z[0], z[0], xp.where(at > z[-1], z[-1], at))
    index = xp.clip(xp.searchsorted(z, at, side="right") - 1, 0, len(z) - 2)
    t = (at - z[index]) / (z[index + 1] - z[index])
    c = cubics[index]
    return c[..., 0] + t * (c[..., 1] + t * (c[..., 2] + t * c[..., 3]))
