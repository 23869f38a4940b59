"""A table's Higgs field, carried over to the rows that were kept of its mass."""

import numpy as np

from ... import checks
from ...engine import arrays as xp
from . import spline
from .reduction import reduce_rows
from .samples import Samples
from .spline import Values


def higgs_rows(z: Values, higgs: object, rows: Samples) -> tuple[Values, Values]:
    """The field at `rows.z`, and at +∞ or else 0. It is made positive in the broken phase."""
    h = checks.real("higgs", higgs).astype(z.dtype)
    if h.shape != z.shape:
        raise ValueError(
            f"higgs must have one value for each z: got shape {h.shape} for {z.shape}."
        )
    z = xp.where(rows.mirrored, -z, z)
    vacuum = xp.sum(xp.where(z == np.inf, h, 0)) / xp.maximum(xp.sum(z == np.inf), 1)
    if not checks.is_traced(z, h, rows):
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


def _resampled(z: Values, h: np.ndarray, at: np.ndarray) -> Values:
    finite = np.isfinite(z)
    z, group, counts = np.unique(z[finite], return_inverse=True, return_counts=True)
    h = np.bincount(group, h[finite]) / counts
    if not h.any():
        return np.zeros_like(at)
    return spline.through(*reduce_rows(z, h), at)
