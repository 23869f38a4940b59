"""A potential's wall for a mass that is a matrix, or that does not vanish in front of the wall.

The field equations watch one number, to judge their mesh. The whole mass is evaluated afterwards.
"""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from ..transitions.planar.solved import Measures, at_profile_nodes
from ..transitions.theory import FieldFunction, Theory
from ..walls.base import Wall
from ..walls.matrix_table import MOST_FLAVOURS
from ..walls.piecewise import Pieces, Piecewise
from .arguments import Guess, as_parameters, theory_of
from .of_fields import OfFields, Signature

_PLATEAU = 1e-2  # The length of the panel that holds each vacuum's exact mass, in widths.


class Massive(Theory):
    """Its one mass is known not to vanish in the symmetric vacuum."""


class Flavoured(Theory):
    """Its `mass` is a sum over the entries of `matrix`."""

    matrix: OfFields


@dataclasses.dataclass(frozen=True)
class _WeightedSum:
    matrix: FieldFunction

    def __call__(self, fields: Array, params: PyTree) -> Array:
        m = jnp.asarray(self.matrix(fields, params))
        if m.ndim != 2 or not 0 < len(m) == m.shape[1] <= MOST_FLAVOURS:
            raise ValueError("It is no mass matrix.")
        # No symmetry makes entries cancel under these weights.
        return jnp.sum(m * np.exp(-np.arange(m.size) / m.size).reshape(m.shape))


def theory_of_any_mass(
    potential: FieldFunction,
    params: PyTree,
    symmetric: Guess,
    broken: Guess,
    mass: FieldFunction,
    higgs: FieldFunction | None,
) -> Theory:
    """A square array among the parameters is a matrix of couplings if it can be, and no batch."""
    params = as_parameters(params)
    shapes = [leaf.shape for leaf in jax.tree.leaves(params) if eqx.is_array(leaf)]
    has_square = any(len(s) == 2 and 1 < s[0] == s[1] <= MOST_FLAVOURS for s in shapes)
    errors, readings = {}, {"number": mass, "matrix": _WeightedSum(mass)}
    for name in ("matrix", "number") if has_square else readings:
        try:
            theory = theory_of(potential, params, symmetric, broken, readings[name], higgs)
        except ValueError as error:
            errors[name] = error
        else:
            return _with_matrix(theory, mass) if name == "matrix" else theory
    raise errors["number"]


def _with_matrix(theory: Theory, mass: FieldFunction) -> Flavoured:
    leaves, structure = jax.tree.flatten(theory.params)
    single = structure.unflatten(
        np.zeros(leaf.shape[leaf.ndim - rank :], leaf.dtype) if eqx.is_array(leaf) else leaf
        for leaf, rank in zip(leaves, theory.ranks, strict=False)
    )
    matrix = Signature("mass", mass).taken(theory.count, single)
    ranks = theory.ranks + tuple(map(np.ndim, jax.tree.leaves(matrix)))
    return Flavoured(**vars(theory) | {"ranks": ranks, "matrix": matrix})


def flavours_of_theory(theory: Theory) -> int | None:
    if isinstance(theory, Flavoured):
        return (theory.matrix.snapshot.shape or (1,))[0]
    return 1 if isinstance(theory, Massive) else None


class SolvedMatrix(Piecewise):
    """Arrays alone, so that the walls of all potentials share their compiled programs."""

    edges: Float[Array, " elements+1"]
    values: Float[Array, "elements nodes parts=2 n n"]
    ends: Float[Array, "side=2 parts=2 n n"]
    width: Array
    error: Array
    """Of an integral of M, as a share of its range."""

    ranks: ClassVar = {"edges": 1, "values": 5, "ends": 4}

    @property
    def flavours(self) -> int:
        return self.ends.shape[-1]

    def pieces(self) -> Pieces:
        first, last = (jnp.broadcast_to(end, self.values[:1].shape) for end in self.ends)
        values = jnp.concatenate([first, self.values, last])
        edges = jnp.hstack([self.edges[0] - _PLATEAU, self.edges, self.edges[-1] + _PLATEAU])
        error = self.error * jnp.ptp(lax.stop_gradient(values), axis=(0, 1)).ravel()
        return Pieces(
            edges, lax.complex(values[:, :, 0], values[:, :, 1]), values[:, :, 0, 0, 0], error
        )


@eqx.filter_jit
def solved_matrix(wall: Wall, found: Measures) -> SolvedMatrix:
    """Of a `PotentialWall`. One mass is in units of m₀, as ever, and a matrix in its own."""
    shape = wall.batch_shape()
    leaves, one = wall.unstacked(shape)

    def of_one(leaves: list[Array | None], found: Measures) -> tuple[Array, Array]:
        theory: Any = one(leaves).theory  # pyright: ignore[reportAttributeAccessIssue]
        is_matrix, exists = isinstance(theory, Flavoured), jnp.isfinite(found.tension)
        mass = theory.matrix if is_matrix else theory.mass
        # A model without a wall must not spoil the gradient by a parameter that others share.
        params = jax.tree.map(lambda a: _if_moving(exists, a), theory.params)
        unit = 1 if is_matrix else jnp.where(exists, found.broken_mass, 1)

        def at(fields: Array) -> Array:
            m = jnp.atleast_2d(mass(jnp.where(exists, fields, 1), params))
            return jnp.where(exists, jnp.stack([m.real, m.imag]) / unit, jnp.nan)

        return jax.vmap(jax.vmap(at))(at_profile_nodes(found.series)), jax.vmap(at)(found.vacua)

    rows = jax.tree.map(lambda a: a.reshape(-1, *a.shape[len(shape) :]), found)
    values, ends = (a.reshape(shape + a.shape[1:]) for a in jax.vmap(of_one)(leaves, rows))
    error = found.wall.error[..., :2].sum(axis=-1)
    return SolvedMatrix(found.wall.edges, values, ends, found.wall.width, error)


def _if_moving(flag: Array, leaf: PyTree) -> PyTree:
    return jnp.where(flag, leaf, lax.stop_gradient(leaf)) if eqx.is_inexact_array(leaf) else leaf
