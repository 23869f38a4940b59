"""A wall of unknown shape, for fitting."""

from collections.abc import Sequence
from functools import cache
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from ..checks import parameter
from .base import Wall, rho

_MOST_KNOTS = 1000


class FreeForm(Wall):
    """m/m₀ = ρ exp(μ + iθ): the kink, with cubic splines for its phase and its log-modulus.

    The knots are evenly spaced in u = tanh(z / 2 width), from z = −∞ on. One more lies at z = +∞,
    where both splines are 0.

    Args:
        phase: θ at the knots. By default 0.
        modulus: μ at the knots. By default 0.
        width: the kink's.
        knots: how many there are, if neither array says.
    """

    phase: Float[Array, " knots"]
    modulus: Float[Array, " knots"]
    width: Array

    kind: ClassVar = "free-form"
    ranks: ClassVar = {"phase": 1, "modulus": 1}
    opaque: ClassVar = False

    def __init__(
        self,
        phase: ArrayLike | Sequence[float] | None = None,
        modulus: ArrayLike | Sequence[float] | None = None,
        width: ArrayLike = 1.0,
        *,
        knots: int = 12,
    ) -> None:
        given = {"phase": phase, "modulus": modulus}
        arrays = {
            name: parameter(name, value) for name, value in given.items() if value is not None
        }
        shapes = {array.shape[-1:] for array in arrays.values()} or {(knots,)}
        shape = shapes.pop()
        if shapes or not shape or shape[0] not in range(3, _MOST_KNOTS + 1):
            raise ValueError(
                f"phase and modulus must each hold one number for each of 3 to {_MOST_KNOTS} "
                f"knots, got {' and '.join(map(str, [shape, *shapes]))}."
            )
        self.phase, self.modulus = (arrays.get(name, jnp.zeros(int(shape[0]))) for name in given)
        self.width = parameter("width", width)

    def theta(self, z: ArrayLike) -> Float[Array, "*shape"]:
        """The phase θ(z)."""
        return _evaluate(_cubics(self.phase), jnp.asarray(z) / self.width)

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        cubics = _cubics(self.modulus) + 1j * _cubics(self.phase)
        return rho(x) * jnp.exp(_evaluate(cubics, x))

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return rho(x)

    def spline_knots(self) -> Float[Array, " knots"]:
        return 2 * jnp.arctanh(jnp.linspace(-1, 1, self.phase.size + 1)[1:-1])

    def roughness_terms(self) -> Float[Array, " terms"]:
        spacing = 2 / self.phase.size
        splines = jnp.pad(jnp.stack([self.phase, self.modulus]), ((0, 0), (0, 1)))
        return jnp.diff(splines, 2).ravel() / spacing**1.5


@cache
def _spline_matrix(count: int) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(count + 1), np.eye(count + 1)[:, :-1]).c


def _cubics(values: Array) -> Float[Array, "4 knots"]:
    return jnp.matmul(jnp.asarray(_spline_matrix(values.size), float), values, precision="highest")


def _evaluate(cubics: Array, x: Array) -> Array:
    place = rho(x / 2) * cubics.shape[1]
    piece = jnp.clip(place.astype(int), 0, cubics.shape[1] - 1)
    t = place - piece
    return ((cubics[0, piece] * t + cubics[1, piece]) * t + cubics[2, piece]) * t + cubics[3, piece]
