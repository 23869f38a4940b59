"""Walls that are polynomials on known panels already, and so need no search."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from ..engine import arrays
from ..printing import brief, is_concrete
from ..profile import series_of, value_at
from .base import Wall


class Pieces(NamedTuple):
    """The values at `profile.NODES` of each panel, as NumPy's or JAX's arrays.

    A matrix has two more axes in `m`, an `error` for each of `entries_of`, and no use for `h`.
    """

    edges: Float[Any, " panels+1"]
    m: Complex[Any, "panels nodes"]
    h: Float[Any, "panels nodes"]
    error: Float[Any, "fgh=3"]
    """∫ dx of how far these are from the true wall."""
    ripple: Float[Any, "panels fgh=3"] | None = None
    """The size of a further error, which oscillates within each panel."""

    def padded(self, size: int) -> "Pieces":
        spare = size - len(self.m)
        m, h = (
            arrays.concatenate([a, arrays.broadcast_to(a[-1, -1], (spare, *a.shape[1:]))])
            for a in (self.m, self.h)
        )
        ripple = None if self.ripple is None else arrays.pad(self.ripple, ((0, spare), (0, 0)))
        return Pieces(arrays.pad(self.edges, (0, spare), "edge"), m, h, self.error, ripple)


def entries_of(m: Complex[Array, "*shape n n"]) -> Float[Array, "*shape components"]:
    """As a profile holds them."""
    flat = m.reshape(*m.shape[:-2], -1)
    return jnp.concatenate([flat.real, flat.imag], axis=-1)


class Piecewise(Wall):
    opaque: ClassVar = False

    @abc.abstractmethod
    def pieces(self) -> Pieces:
        """Of one wall, from where it is 0 to where it is constant. NaN if it is no wall."""

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        m = self.pieces().m
        parts = self._at(x, entries_of(m if self.flavours else m[..., None, None]))
        return lax.complex(*jnp.split(parts, 2, axis=-1)).reshape(jnp.shape(x) + m.shape[2:])

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self._at(x, self.pieces().h[..., None])[..., 0]

    def named_parameters(self) -> dict[str, Array]:
        return {}

    def _at(self, x: Array, values: Float[Array, "panels nodes components"]) -> Array:
        return value_at(jnp.asarray(self.pieces().edges), series_of(jnp.asarray(values)), x)


class Sampled(Piecewise):
    """Arrays alone, in one of a few sizes, so that all tables share their compiled programs."""

    given: Pieces
    higgs_vev: Array | None
    rise: Array
    width: Array

    def __repr__(self) -> str:
        return f"Sampled(width={brief(self.width, 8)})" if is_concrete(self.width) else "Sampled(…)"

    def pieces(self) -> Pieces:
        return self.given

    def own_higgs_vev(self) -> Array | None:
        return self.higgs_vev

    def rise_position(self) -> Array:
        return self.rise
