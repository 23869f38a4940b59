"""Many energies on one wall: above every mass the amplitudes are smooth, and few need solving.

The sorted energies lie in rows. Each round solves at Chebyshev nodes across blocks of rows, and
leaves what it cannot interpolate to the next. The last solves the energies themselves, so that
under `jit` one copy of the solver serves all.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree
from numpy.polynomial import chebyshev

from ..engine import arrays
from ..engine.blocks import in_bands, padded
from ..engine.stages import frozen, has_tangent, scan, when
from ..engine.tiles import choose, filled, only_where
from ..numerics.iteration import part

FEWEST = 128
"""Energies in a row."""
_ROUNDS = (32, 64), (8, 32), (1, 16)  # the rows in a block, and its nodes
_MOST_NODES = _ROUNDS[0][1]
_MAGNIFIED = 3.7  # Lebesgue's constant of the nodes: how much their errors may grow between them.
_TAIL = 3  # The error is twice the sum of so many last terms.
_SLOPE_ERROR = 1e-6  # of an echo in a derivative, as a share of its size
_IN_CACHE = 2  # rows. The weights of all at once would take more memory than the results.
_ON_A_NODE = 1e-100  # in place of a distance of 0, by which the weights would divide


class Entries(NamedTuple):
    """What is kept of each energy."""

    parts: Float[Array, "*shape 2 sector out in"]
    """The real and the imaginary one of the amplitudes."""
    masses: Float[Array, "*shape channels"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]


class Smoothness(NamedTuple):
    bound: ArrayLike
    """On the amplitudes' errors. It is infinite where they may not be smooth in the energy."""
    echo: ArrayLike
    """The phase of a wave from as far off as a derivative of the wall may reflect it."""


class _Round(NamedTuple):
    first: Int[Array, " rows"]
    last: Int[Array, " rows"]
    """Those of each row's block."""
    nodes: Float[Array, " nodes"]
    """From 0 to 1. Spare ones have no weight."""
    weights: Float[Array, " nodes"]
    """Of the barycentric formula."""
    tail: Float[Array, "terms nodes"]
    """From the values to the last terms of their series."""
    is_last: Array


def interpolated(
    solve: Callable[[Array, Array], tuple[Entries, Smoothness]],
    judged: Callable[[Array, Array], tuple[Array, Array]],
    blank: Entries,
    energy: Array,
    wall: PyTree,
) -> Entries:
    """The entries of each energy, which are like `blank`.

    Args:
        solve: takes energies, of which it skips NaN, and the share of the tolerance to meet.
        judged: gives `error` and `converged`, from `parts` and the error of each amplitude.
        blank: the entries of one energy.
        energy: at least `FEWEST`.
        wall: that which `solve` solves.
    """
    flat, count = arrays.ravel(energy), energy.size // FEWEST
    order, length = arrays.argsort(constant(flat)), -(-flat.size // count)
    rows = arrays.take(flat, padded(order, count * length)).reshape(count, length)
    known, is_varied = constant(rows), has_tangent(wall)

    def taken(round: _Round, found: Entries, is_left: Array) -> tuple[Entries, Array]:
        low = arrays.take(known[:, :1], round.first, axis=0)
        high = arrays.take(known[:, -1:], round.last, axis=0)
        # The first row of a block holds its nodes.
        seen, spare = arrays.cumsum(is_left), (0, length - _MOST_NODES)
        is_first = (round.first == np.arange(count)) & (seen[round.last] > seen - is_left)
        wanted = is_first[:, None] & (round.is_last | arrays.pad(round.weights != 0, spare))
        nodes = low + (high - low) * arrays.pad(round.nodes, spare)
        asked = arrays.where(wanted, arrays.where(round.is_last, rows, nodes), np.nan)
        share = arrays.where(round.is_last, 1, 1 / (1 + _MAGNIFIED))
        solved = only_where(wanted, lambda own: solve(own, share), asked)

        def between(first: Array, places: Array) -> tuple[Entries, Array]:
            at_nodes = part(solved, np.s_[first, :_MOST_NODES])
            own = functools.partial(_between, round, judged, is_varied)
            return in_bands(own, _IN_CACHE, *at_nodes, places)

        places = (known - low) / arrays.where(high > low, high - low, 1)
        new, is_good = when(
            ~round.is_last,
            lambda: only_where(is_left, between, round.first, places),
            (solved[0], is_left),
        )
        return choose(is_left & is_good, new, found), is_left & ~is_good

    def step(state: tuple[Entries, Array], own: tuple[_Round, Array]) -> tuple[Entries, Array]:
        return when(own[1] & state[1].any(), lambda: taken(own[0], *state), state)

    # The series' error says nothing of its slope, so a derivative by the energies solves them all.
    rounds = _rounds(count)
    start = filled(blank, known), arrays.ones(count, bool)
    found, _ = scan(step, start, (rounds, rounds.is_last | ~has_tangent(energy)))
    return part(found, divmod(arrays.argsort(order).reshape(energy.shape), length))


def constant(array: ArrayLike) -> Array:
    """Without derivatives, and if possible in NumPy."""
    return arrays.asarray(frozen(array))


def _between(
    round: _Round,
    judged: Callable,
    is_varied: Array,
    solved: Entries,
    smoothness: Smoothness,
    places: Float[Array, "rows length"],
) -> tuple[Entries, Bool[Array, " rows"]]:
    """From each row's nodes to its energies, and whether all of those meet the tolerance."""
    is_node, distance = round.weights != 0, places[..., None] - round.nodes
    weights = round.weights / arrays.where(distance == 0, _ON_A_NODE, distance)
    weights /= weights.sum(axis=-1, keepdims=True)
    bound, echo = (arrays.where(is_node, a, 0) for a in smoothness)
    values = choose(is_node & (bound < np.inf), solved.parts, 0.0).reshape(*bound.shape, -1)
    parts = (weights @ values).reshape(places.shape + solved.parts.shape[2:])

    terms = (round.tail @ constant(values)).reshape(len(values), _TAIL, *parts.shape[2:])
    tail = arrays.hypot(terms[:, :, 0], terms[:, :, 1]).sum(axis=1, keepdims=True)
    own = _MAGNIFIED * arrays.fmin(bound, 1).max(axis=1).reshape(-1, 1, 1, 1, 1)
    error, converged = judged(constant(parts), own + 2 * tail)
    is_resolved = 2 * abs(arrays.exp(1j * echo) @ round.tail.T).sum(axis=1) < _SLOPE_ERROR
    is_good = converged.all(axis=1) & (bound < np.inf).all(axis=1) & (is_resolved | ~is_varied)
    masses = arrays.repeat(solved.masses[:, :1], places.shape[1], axis=1)
    return Entries(parts, masses, error, converged), is_good


@functools.lru_cache(maxsize=8)
def _rounds(count: int) -> _Round:
    """For so many rows, along a first axis. The last block of each round takes the odd rows."""

    def one(height: int, size: int, is_last: bool = False) -> tuple:
        first = np.minimum(np.arange(count) // height, count // height - 1) * height
        last = np.where(first == first[-1], count, first + height) - 1
        # These nodes include the ends, so no energy lies nearer to a threshold than they do.
        nodes, weights = chebyshev.chebpts2(size), (-1.0) ** np.arange(size)
        weights[[0, -1]] /= 2
        tail = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))[-_TAIL:]
        spread = np.eye(size, _MOST_NODES)
        return first, last, (1 + nodes) / 2 @ spread, weights @ spread, tail @ spread, is_last

    rounds = [one(*own) for own in _ROUNDS if own[0] <= count] + [one(*_ROUNDS[-1], is_last=True)]
    return _Round._make(map(np.array, zip(*rounds, strict=True)))
