"""Errors of fitted parameters, and the combinations that the data leave open."""

from typing import NamedTuple

import numpy as np

from .coordinates import Coordinates

RESOLUTION = 1e-7
"""A singular value below this share of the largest is lost in the Jacobian's own error."""

_INVOLVED = 1e-3
_NAMED = 0.03  # A parameter with a smaller share of a direction is left out of its name.
_HUGE = 1e100  # Its square is still finite.


class Uncertainty(NamedTuple):
    covariance: np.ndarray
    """Infinite in the rows and columns of parameters that are not determined."""
    undetermined: tuple[str, ...]


def uncertainty(
    coordinates: Coordinates, y: np.ndarray, jacobian: np.ndarray, noise: float, floor: float
) -> Uncertainty:
    """From the Jacobian of residuals whose errors are `noise`. Slopes below `floor` are none."""
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    blind = strengths <= max(RESOLUTION * strengths[0], floor)
    spread = noise / np.where(blind, 1, strengths)
    # An error as large as the parameters themselves is past where a linear estimate holds.
    vague = ~blind & (spread > 1)
    shares = np.where(blind, 0, np.minimum(spread.astype(float), _HUGE))[:, None] * directions
    variances = shares**2
    is_open = (np.abs(directions[blind]) > _INVOLVED).any(axis=0)
    is_open |= variances[vague].sum(axis=0) > variances[~vague].sum(axis=0)

    stretch = coordinates.stretch(y)
    covariance = (shares * stretch).T @ (shares * stretch)
    covariance[is_open] = covariance[:, is_open] = np.inf
    names = (_name(coordinates, stretch, direction) for direction in directions[blind | vague])
    return Uncertainty(covariance, tuple(names))


def _name(coordinates: Coordinates, stretch: np.ndarray, direction: np.ndarray) -> str:
    """A direction, in the parameters' own units: `a − 0.5·b` stands for δa = 1, δb = −0.5."""
    order = np.argsort(-np.abs(direction).round(6), kind="stable")
    order = order[np.abs(direction[order]) >= _NAMED * np.abs(direction).max()]
    weights = direction * np.where(coordinates.is_log, 1, stretch)
    terms = []
    for index in order[:6]:
        weight, label = weights[index] / weights[order[0]], coordinates.labels[index]
        label = f"ln {label}" if coordinates.is_log[index] and len(order) > 1 else label
        size = f"{abs(weight):.3g}·".removeprefix("1·")
        terms.append(f"{'−' if weight < 0 else '+'} {size}{label}")
    return " ".join(terms).removeprefix("+ ") + (" + …" if len(order) > 6 else "")
