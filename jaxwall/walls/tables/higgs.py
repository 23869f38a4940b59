"""A table's Higgs field, carried over to the rows that were kept of its mass."""

from typing import Any

import numpy as np

from ... import checks
from . import spline
from .reduction import reduce_rows
from .samples import Samples


def higgs_rows(z: Any, higgs: Any, rows: Samples) -> tuple[Any, Any]:
    """The field at `rows.z`, and at +∞ or else 0. It is made positive in the broken phase."""
    h = checks.real("higgs", higgs).astype(z.dtype)
    if h.shape != z.shape:
        raise ValueError(
            f"higgs must have one value for each z: got shape {h.shape} for {z.shape}."
        )
    xp = spline.namespace(z, h, rows.z, rows.m)
    z = xp.where(rows.mirrored, -z, z)
    vacuum = xp.sum(xp.where(z == np.inf, h, 0)) / xp.maximum(xp.sum(z == np.inf), 1)
    if xp is np:
        field = _resampled(z, h, rows.z)
        if not abs(field[0]) < abs(field[-1]):
            raise ValueError(
                f"higgs must rise towards the broken phase as |m| does, but goes from "
                f"{field[0]:.4g} to {field[-1]:.4g}. Give the doublet's field, or leave it out."
            )
    else:  # Exact where the rows are among the given ones, as traced rows always are.
        order = xp.argsort(z)
        field = xp.interp(rows.z, xp.clip(z[order], -1e30, 1e30), xp.asarray(h)[order])
    return field * xp.sign(field[-1]), vacuum * xp.sign(field[-1])


def _resampled(z: np.ndarray, h: np.ndarray, at: np.ndarray) -> np.ndarray:
    finite = np.isfinite(z)
    z, group, counts = np.unique(z[finite], return_inverse=True, return_counts=True)
    h = np.bincount(group, h[finite]) / counts
    if not h.any():
        return np.zeros_like(at)
    z, h = reduce_rows(z, h)
    return spline.evaluate(z, spline.pieces(z, h, spline.limited(z, h, spline.slopes(z, h))), at)
