"""A very long table, reduced to the rows that its shape needs."""

import heapq
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from .spline import Values

MOST_ROWS = 2500
_TOLERANCE = 1e-10
_KEPT_WHOLE = 12
# A least-squares cubic is at its most accurate on the four Gauss points.
_NODES = legendre.leggauss(4)[0]
_WORST = 1e-3  # If the samples run out, a larger misfit is refused and a smaller one is kept.


class _Stretch(NamedTuple):
    priority: float
    start: int
    stop: int
    z: np.ndarray
    m: np.ndarray


def reduce_rows(z: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most MOST_ROWS samples of least-squares cubics, which average noise away.

    The stretch that its cubic fits worst is halved, until each fits to within its own noise. A
    narrow feature ends up in stretches so short that they keep their rows.
    """
    if len(z) <= MOST_ROWS:
        return z, m
    unit = np.abs(m).max()
    m = m / unit
    edges = np.linspace(0, len(z), 9).astype(int).tolist()
    heap = [_fit(z, m, edges[i], edges[i + 1]) for i in range(8)]
    heapq.heapify(heap)
    count = sum(len(stretch.z) for stretch in heap)
    while heap[0].priority < -_TOLERANCE:
        if count > MOST_ROWS - 2 * _KEPT_WHOLE:
            if heap[0].priority < -_WORST:
                raise ValueError(
                    f"The profile has more structure than {MOST_ROWS} samples can hold: near "
                    f"|z| = {abs(heap[0].z[0]):.6g} they would miss it by {-heap[0].priority:.1g} "
                    "of its height. Smooth it, or give it as a function to Custom."
                )
            break
        worst = heapq.heappop(heap)
        middle = (worst.start + worst.stop) // 2
        for half in _fit(z, m, worst.start, middle), _fit(z, m, middle, worst.stop):
            heapq.heappush(heap, half)
            count += len(half.z)
        count -= len(worst.z)
    heap.sort(key=lambda stretch: stretch.start)
    return np.concatenate([s.z for s in heap]), unit * np.concatenate([s.m for s in heap])


def thin_rows(z: Values, m: Values) -> tuple[Values, Values]:
    """MOST_ROWS of the rows, closest where m changes most: for traced samples, of fixed shape."""
    if len(z) <= MOST_ROWS:
        return z, m
    path = jnp.pad(jnp.cumsum(jnp.abs(jnp.diff(m)) ** 0.5), (1, 0))
    path = path / path[-1] + np.linspace(0, 0.25, len(z))
    spare = len(z) - MOST_ROWS
    order = np.arange(MOST_ROWS)
    # Counting only the rows skipped so far keeps the chosen ones distinct.
    skipped = jnp.clip(jnp.searchsorted(path, np.linspace(0, 1.25, MOST_ROWS)) - order, 0, spare)
    rows = order + jnp.maximum.accumulate(jnp.where(order == MOST_ROWS - 1, spare, skipped))
    return z[rows], m[rows]


def _fit(z: np.ndarray, m: np.ndarray, start: int, stop: int) -> _Stretch:
    first, last = start == 0, stop == len(z)
    z, m = z[start:stop], m[start:stop]
    if len(z) <= _KEPT_WHOLE:
        return _Stretch(0.0, start, stop, z, m)
    centre, half = (z[-1] + z[0]) / 2, (z[-1] - z[0]) / 2
    basis = legendre.legvander((z - centre) / half, 5)
    gram, moments = basis.T @ basis, m @ basis
    cubic = np.linalg.lstsq(gram[:4, :4], moments[:4])[0]
    quintic = np.linalg.lstsq(gram, moments)[0]
    residual = m - basis[:, :4] @ cubic
    # Noise changes from row to row and shape does not; a mean of moduli ignores a lone spike.
    noise = np.abs(np.diff(residual, 4)).mean() / 6
    misfit = max(
        np.abs(residual).max() - 5 * noise,
        np.abs(quintic[4:]).max() - 12 * noise / np.sqrt(len(z)),
        # Noise can hide a misfit that the spline through the nodes would show.
        1e-4 * (np.abs(cubic[1:]).sum() - 0.02 - 12 * noise / np.sqrt(len(z))),
        # No cubic is to be trusted inside a hole in the table.
        np.diff(z).max() / half - 0.5,
    )
    nodes = np.concatenate([[-1.0] * first, _NODES, [1.0] * last])
    return _Stretch(-misfit, start, stop, centre + half * nodes, legendre.legval(nodes, cubic))
