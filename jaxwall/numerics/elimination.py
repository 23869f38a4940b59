"""(operator + stiffness) y = source on spectral elements, solved directly.

Each element is solved apart, and then the joints, so the cost is linear in their number. There is
no pivoting, so the pivots are all positive just if no perturbation lowers the energy.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..engine.fusion import once
from .elements import Mesh, contract, joined
from .matrices import invert
from .tridiagonal import Pivot, eliminate, substitute


class Factors(NamedTuple):
    """Call it to solve for several sources at once. The first three have the elements last."""

    inverse: Array
    following: Array
    """Inside an element, y = inverse·source − following·(the values at its two ends)."""
    to_ends: Array
    joints: Pivot
    is_stable: Array
    is_stable_inside: Array
    """Whether each element is, with its ends held."""

    def negative_modes(self) -> Array:
        """How many there are, by Sylvester's law. An unstable element counts as too many."""
        blocks = self.joints.inverse.matrix
        count = jnp.where(self.is_stable_inside, 0, blocks.size)
        while blocks.shape[1]:
            count += jnp.sum(blocks[:, 0, 0] < 0)
            blocks = blocks[:, 1:, 1:] - blocks[:, 1:, :1] * blocks[:, :1, 1:] / blocks[:, :1, :1]
        return count

    def __call__(self, source: Float[Array, "nodes fields sources"]) -> Array:
        elements, (_, n, count) = self.inverse.shape[-1], source.shape
        degree = len(source) // elements
        inner = source[:-1].reshape(elements, degree * n, count)[:, n:]
        driven = _product(self.inverse, once(jnp.moveaxis(inner, 0, -1)))
        pull = jnp.moveaxis(once(_on_each_field(self.to_ends, driven)), -1, 0)
        right = source[::degree] - _padded(pull[:, :n], 0, 1) - _padded(pull[:, n:], 1, 0)
        joints = substitute(self.joints, right.mT, _product).mT
        ends = jnp.moveaxis(jnp.concatenate([joints[:-1], joints[1:]], axis=1), 0, -1)
        inner = jnp.moveaxis(jnp.subtract(*once((driven, _product(self.following, ends)))), -1, 0)
        return joined(joints, inner.reshape(elements, degree - 1, n, count))


def factorise(mesh: Mesh, operator: Array, stiffness: Float[Array, "nodes n n"]) -> Factors:
    """Those of `mesh.apply(operator, y)` + stiffness·y."""
    degree, n = mesh.degree, stiffness.shape[-1]
    # Each `once` keeps a transposition apart from the arithmetic, which can then be vectorised.
    operator = once(jnp.moveaxis(operator, 0, -1))
    inside, ends = slice(1, -1), slice(None, None, degree)

    def block(nodes: slice, diagonal: Array | float = 0.0) -> Array:
        full = operator[nodes, None, nodes, None] * np.eye(n)[:, None, :, None] + diagonal
        return full.reshape(len(full) * n, -1, operator.shape[-1])

    local = once(jnp.moveaxis(mesh.by_element(stiffness)[:, inside], 0, -1))[:, :, None]
    inverse, least = invert(block(inside, local * np.eye(degree - 1)[:, None, :, None, None]))
    by_nodes = inverse.reshape(len(inverse), degree - 1, 1, n, -1)
    following = contract(by_nodes, operator[inside, ends, None], 1).reshape(len(inverse), 2 * n, -1)
    to_ends = operator[ends, inside]
    coupling = jnp.moveaxis(once(block(ends) - _on_each_field(to_ends, following)), -1, 0)
    diagonal = stiffness[ends] + _padded(coupling[:, :n, :n], 0, 1)
    diagonal += _padded(coupling[:, n:, n:], 1, 0)
    lower, upper = _padded(coupling[:, n:, :n], 1, 0), _padded(coupling[:, :n, n:], 0, 1)
    step = partial(eliminate, times=_product, invert=invert)
    joints = lax.scan(step, jnp.zeros((n, n)), once((lower.mT, diagonal.mT, upper.mT)))[1]
    is_stable = jnp.concatenate([least, joints.inverse.least_pivot]).min() > 0
    return Factors(inverse, following, to_ends, joints, is_stable, least.min() > 0)


def _product(a: Array, b: Array) -> Array:
    """Over the first two axes."""
    return contract(a[:, :, None], b, 1)


def _on_each_field(operator: Array, values: Array) -> Array:
    """The product with an operator that mixes nodes alone."""
    by_nodes = values.reshape(operator.shape[1], -1, values.shape[-1])
    return _product(operator, by_nodes).reshape(-1, *values.shape[1:])


def _padded(blocks: Array, before: int, after: int) -> Array:
    return jnp.pad(blocks, ((before, after), (0, 0), (0, 0)))
