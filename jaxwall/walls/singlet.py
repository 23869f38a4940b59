"""The wall of a Higgs field and a singlet, coupled to the fermion at dimension five."""

from typing import ClassVar

from jaxtyping import Array, ArrayLike, Complex, Float

from .base import Wall, rho


class Singlet(Wall):
    """m/m₀ = ρ(z/width) · (1 + i·strength·(1 − ρ((z − offset)/singlet_width))).

    This is a mass y h (1 + i s/Λ)/√2, with `strength` = s/Λ in the symmetric phase.
    `singlet_width` starts equal to `width` unless given, and is a parameter of its own after that.
    """

    strength: Array
    offset: Array
    width: Array
    singlet_width: Array

    kind: ClassVar = "singlet"
    positive: ClassVar = ("width", "singlet_width")
    lengths: ClassVar = ("offset",)
    opaque: ClassVar = False

    def __init__(
        self,
        strength: ArrayLike,
        offset: ArrayLike = 0.0,
        width: ArrayLike = 1.0,
        singlet_width: ArrayLike | None = None,
    ) -> None:
        singlet_width = width if singlet_width is None else singlet_width
        self._take(strength=strength, offset=offset, width=width, singlet_width=singlet_width)

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        singlet = rho((self.offset - x * self.width) / self.singlet_width)
        return rho(x) * (1 + 1j * self.strength * singlet)

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return rho(x)
