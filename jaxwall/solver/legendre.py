"""Legendre series on [−1, 1]."""

from typing import Any

import numpy as np
from jaxtyping import Array
from numpy.polynomial import legendre


def polynomials(u: Array, count: int) -> list[Any]:
    """P₀(u), P₁(u), …, as separate arrays so that their users fuse."""
    values: list[Any] = [1.0, u]
    for n in range(1, count - 1):
        values.append((2 * n + 1) / (n + 1) * u * values[n] - n / (n + 1) * values[n - 1])
    return values


def lobatto_nodes(count: int) -> np.ndarray:
    """Nodes that include both ends, so that no jump can hide between a node and an edge."""
    return -np.cos(np.linspace(0, np.pi, count))


def to_values(nodes: np.ndarray, count: int) -> np.ndarray:
    """The matrix from `count` coefficients to values at `nodes`."""
    return legendre.legvander(nodes, count - 1)


def to_coefficients(nodes: np.ndarray) -> np.ndarray:
    """The matrix from values at `nodes` to the coefficients of their interpolant."""
    return np.linalg.inv(to_values(nodes, len(nodes)))


def to_integrals(nodes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The matrix from values at `nodes` to integrals from −1 to each of `ends`."""
    return to_values(ends, len(nodes) + 1) @ legendre.legint(to_coefficients(nodes), lbnd=-1)
