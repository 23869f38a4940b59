"""The eigenvalues and axes of many small symmetric matrices at once, with no derivatives.

Jacobi's rotations never mix uncoupled rows, however their sizes differ. Here half of the rows meet
the other half at each step, as in a tournament, so that the loop is short and has no index.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from ..engine.fusion import once

_MOST_SWEEPS = 16  # Four rows take about five.
_NEGLIGIBLE = 32  # So many roundings of its two diagonal entries, an entry is left as it is.


@custom_vmap
def diagonalised(matrices: Float[Array, "n n batch"]) -> tuple[Array, Array]:
    """The eigenvalues, each in the row that it comes from, and the axes as columns."""
    size, half = len(matrices), (len(matrices) + 1) // 2
    matrices = jnp.pad(matrices, [(0, size % 2)] * 2 + [(0, 0)])
    seats, eye = np.arange(2 * half), np.eye(2 * half)[..., None]
    ring = np.r_[seats[1:half], seats[: half - 1 : -1]]
    seats[ring] = np.roll(ring, 1)

    def turns(first: Array, second: Array, mixing: Array) -> Array:
        return abs(mixing) > _NEGLIGIBLE * jnp.finfo(mixing.dtype).eps * (abs(first) + abs(second))

    def step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        m, pairs = state[0], np.arange(half)
        first, second, mixing = (
            m[pairs, pairs],
            m[pairs + half, pairs + half],
            m[pairs, pairs + half],
        )
        gap, is_turned = (second - first) / 2, turns(first, second, mixing)
        root = gap + jnp.where(gap < 0, -1, 1) * jnp.hypot(gap, mixing)
        tangent = jnp.where(is_turned, mixing, 0) / jnp.where(is_turned, root, 1)
        cosine = 1 / jnp.sqrt(1 + tangent**2)
        own, other = jnp.tile(cosine, (2, 1)), jnp.vstack([-cosine * tangent, cosine * tangent])
        own, other = once((own[seats], other[seats]))

        def rotated(a: Array) -> Array:
            return own[:, None] * a[seats] + other[:, None] * a[(seats + half) % (2 * half)]

        return rotated(rotated(m).swapaxes(0, 1)), rotated(state[1])

    def goes_on(state: tuple) -> Array:
        sweeps, (m, _) = state
        diagonal = jnp.diagonal(m).T
        return (sweeps < _MOST_SWEEPS) & turns(diagonal[:, None], diagonal, m * (1 - eye)).any()

    def sweep(state: tuple) -> tuple:
        return state[0] + 1, lax.fori_loop(0, 2 * half - 1, step, state[1])

    start = matrices, jnp.zeros_like(matrices) + eye.astype(matrices.dtype)
    m, axes = lax.while_loop(goes_on, sweep, (0, start))[1]
    return jnp.diagonal(m).T[:size], axes[:size, :size].swapaxes(0, 1)


@diagonalised.def_vmap
def _batch_last(_: int, __: list[bool], matrices: Array) -> tuple[tuple, tuple[bool, bool]]:
    """`vmap` would put its axis first, where a CPU cannot vectorise it."""
    last = jnp.moveaxis(matrices, 0, -1)
    found = diagonalised(last.reshape(*last.shape[:2], -1))
    shaped = (array.reshape(array.shape[:-1] + last.shape[2:]) for array in found)
    return tuple(jnp.moveaxis(array, -1, 0) for array in shaped), (True, True)
