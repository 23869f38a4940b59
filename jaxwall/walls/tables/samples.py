"""Samples in any order, put in the paper's: ascending z, the broken phase last."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from . import plateau
from .reduction import reduce_rows, thin_rows
from .spline import Values

FEWEST_ROWS = 5
# Six printed digits leave a number this uncertain, relative to itself.
_ROUNDING = 2e-5
_VANISHED = 0.02  # of the largest |m|. A table that ends below it has no broken phase.
_COINCIDENT = 1e-3  # of the gaps on either side


class Samples(NamedTuple):
    """`vacuum` is m at +∞, or 0 if no row gives it. `mirrored` says that z became −z."""

    z: Any
    m: Any
    vacuum: Any
    mirrored: Any


def tidy(z: np.ndarray, m: np.ndarray, label: Callable[[int], str] = "index {}".format) -> Samples:
    """Check, sort, merge and orient concrete samples. `label` names a row in an error."""
    z, m = _in_order(z, m, label)
    finite = np.isfinite(z)
    _check_count(int(finite.sum()))
    if not m[finite].any():
        raise ValueError("m is 0 in every row, so there is no wall.")
    mirrored = bool(abs(m[finite][0]) > abs(m[finite][-1]))
    if mirrored:
        z, m, finite = 0 - z[::-1], m[::-1], finite[::-1]
    limit, vacuum = None if finite[0] else m[0], 0j if finite[-1] else m[-1]
    z, m = _merge_close(*reduce_rows(z[finite], m[finite]))
    if abs(m[-1]) <= _VANISHED * np.abs(m).max():
        raise ValueError(
            "m vanishes at both ends of the table, so there is no broken phase. Give one wall, "
            "not a cut through a whole bubble."
        )
    plateau.check_massless(z, m, limit)
    if vacuum and abs(m[-1] / vacuum - 1) > 0.5:
        raise ValueError(
            f"The last finite row, m = {m[-1]:.4g}, is far from the row at infinity, "
            f"m = {vacuum:.4g}. Extend the table into the broken phase."
        )
    return Samples(z, m, vacuum, mirrored)


def finite_rows(
    z: np.ndarray, m: np.ndarray, label: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray]:
    """As `tidy` gives them, but facing as they are, and with any mass at either end."""
    z, m = _in_order(z, m, label)
    return _merge_close(*reduce_rows(z[np.isfinite(z)], m[np.isfinite(z)]))


def _in_order(
    z: np.ndarray, m: np.ndarray, label: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray]:
    for name, bad in ("z", np.isnan(z)), ("m", ~np.isfinite(m)):
        if bad.any():
            raise ValueError(f"{name} is not finite at {label(int(bad.argmax()))}. Mend that row.")
    order = np.argsort(z, kind="stable")
    return _merge_repeats(z[order], m[order], lambda row: label(int(order[row])))


def tidy_traced(z: Values, m: Values) -> Samples:
    """As much of `tidy` as can be done without seeing the values."""
    ends = [0j, 0j]
    if isinstance(z, np.ndarray):
        z, rows = np.unique(z, return_index=True)
        m = m[rows]
        ends = [m[end] if np.isinf(z[end]) else 0j for end in (0, -1)]
        z, m = z[~np.isinf(z)], m[~np.isinf(z)]
    else:
        order = jnp.argsort(z)
        z, m = z[order], jnp.asarray(m)[order]
    _check_count(len(z))
    mirrored = jnp.abs(m[0]) > jnp.abs(m[-1])
    z, m = thin_rows(jnp.where(mirrored, -z[::-1], z), jnp.where(mirrored, m[::-1], m))
    return Samples(z, m, jnp.where(mirrored, *ends), mirrored)


def _check_count(count: int) -> None:
    if count < FEWEST_ROWS:
        raise ValueError(
            f"Too few rows: a wall needs at least {FEWEST_ROWS} at distinct, finite z, got {count}."
        )


def _merge_repeats(
    z: np.ndarray, m: np.ndarray, label: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray]:
    """Average the rows at one z, if they differ by no more than rounding explains."""
    distinct, starts, group, counts = np.unique(
        z, return_index=True, return_inverse=True, return_counts=True
    )
    if len(distinct) == len(z):
        return z, m
    _check_count(int(np.isfinite(distinct).sum()))
    offset = m - m[starts][group]
    mean = m[starts] + np.add.reduceat(offset, starts) / counts
    allowed = np.full(len(distinct), _ROUNDING * np.abs(m).max())
    # Where z itself is printed to its last digit, rows at one z span the rise to the next.
    gap = np.diff(distinct)
    crowded = np.isfinite(gap) & (gap <= _ROUNDING * np.abs(distinct[1:]))
    rise = np.where(crowded, 3 * np.abs(np.diff(mean)), 0)
    rise = np.pad(rise, 1, mode="edge")
    allowed += np.minimum(rise[1:], rise[:-1])
    if (clash := np.abs(offset) > allowed[group]).any():
        row = int(clash.argmax())
        raise ValueError(
            f"Two different values at z = {z[row]:.10g}: {label(int(starts[group[row]]))} and "
            f"{label(row)}. Remove one, or print z with more digits."
        )
    return distinct, mean


def _merge_close(z: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average two rows that all but coincide: the slope between them would be only rounding."""
    gap, rise = np.diff(z), np.abs(np.diff(m))
    around = np.pad(gap, 1, constant_values=np.inf)
    close = gap < _COINCIDENT * np.minimum(around[:-2], around[2:])
    pairs = np.flatnonzero(close & (rise <= _ROUNDING * np.abs(m).max()))
    if len(z) - len(pairs) < FEWEST_ROWS:
        return z, m
    z, m = z.copy(), m.copy()
    z[pairs], m[pairs] = (z[pairs] + z[pairs + 1]) / 2, (m[pairs] + m[pairs + 1]) / 2
    return np.delete(z, pairs + 1), np.delete(m, pairs + 1)
