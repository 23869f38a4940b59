"""Walls of several flavours, or with mass on both sides, given as a function."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, PyTree

from .custom import Custom
from .functions.batches import choices
from .functions.snapshot import Snapshot, taken
from .matrix_table import MatrixTable, flavours_of


class MassMatrix(Custom):
    """M = function(z/width, params), the matrix of ψ̄_L M ψ_R. An observable's `mass` multiplies it.

    `s_matrix`, `pressure` and `flux` take such a wall.

    Args:
        function: of one real x, in JAX. It gives a complex number or an N×N matrix, N ≤ 6, that
            tends to any constant at each end.
        params: a pytree of parameters. With a dict, fits and scans know each by its key. An array
            where the function needs one number makes a batch of walls.
        width: the unit of length of `function`.
        breaks: values of z/width at which the function or its slope jumps, as for `Custom`.
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        params: PyTree = None,
        width: ArrayLike = 1.0,
        breaks: ArrayLike | str | Sequence[ArrayLike | str] = (),
    ) -> None:
        super().__init__(function, params, width, breaks=breaks)

    @staticmethod
    def from_samples(z: ArrayLike, m: ArrayLike) -> MatrixTable:
        """The wall through samples of shape (rows,) or (rows, N, N), constant beyond them."""
        return MatrixTable(z, m)

    @property
    def flavours(self) -> int:
        return flavours_of(self.fn.snapshot.shape or (), "function")

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape n n"]:
        values = jax.vmap(lambda x: self.fn(x, self.params))(x.ravel())
        return values.astype(jnp.result_type(x, 1j)).reshape(*x.shape, *[self.flavours] * 2)

    def _of_one_wall(self, snapshot: Snapshot) -> PyTree | None:
        if _is_square(snapshot.shape):
            flavours_of(snapshot.shape or (), "function")
            return None
        leaves, tree = jax.tree.flatten(self.params)
        for batch in choices(self.params):
            single = tree.unflatten(
                np.ones((), a.dtype) if n in batch else a for n, a in enumerate(leaves)
            )
            if _is_square(shape := taken(snapshot.function, single).shape):
                flavours_of(shape or (), "function")
                return single
        try:
            shape = jax.eval_shape(lambda x: snapshot(x, self.params), 0.0).shape
        except (TypeError, ValueError, LookupError) as error:
            raise ValueError(f"function fails for one x: {error!r}") from error
        flavours_of(snapshot.shape or shape, "function")
        return None


def _is_square(shape: tuple[int, ...] | None) -> bool:
    return shape is not None and (shape == () or (len(shape) == 2 and shape[0] == shape[1]))
