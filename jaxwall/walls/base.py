"""What every wall provides."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from .. import checks

Profile = Callable[[Float[Array, "*shape"]], Complex[Array, "*shape"]]


def rho(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The kink (1 + tanh x)/2, in a form that keeps its digits in the symmetric phase."""
    return jax.nn.sigmoid(2 * x)


class Wall(eqx.Module):
    """A mass profile m(z)/m₀: 0 as z → −∞, of modulus 1 as z → +∞.

    A wall is a pytree whose leaves are its parameters. A subclass declares them as fields,
    `width` among them, and defines `shape`.
    """

    width: eqx.AbstractVar[Array]

    kind: ClassVar[str | None] = None
    """The wall's name on the command line and in files."""
    presets: ClassVar[Mapping[str, Mapping[str, float]]] = {}
    """Further names, each for fixed values of some parameters."""
    positive: ClassVar[tuple[str, ...]] = ("width",)
    """The parameters that must stay above zero."""
    lengths: ClassVar[tuple[str, ...]] = ()
    """The other parameters that are lengths: a fit measures them in widths."""
    opaque: ClassVar[bool] = True
    """Whether the solver must search the shape for narrow features."""

    @abc.abstractmethod
    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        """m/m₀ at x = z/width, element by element."""

    def __call__(self, z: ArrayLike) -> Complex[Array, "*shape"]:
        """m(z)/m₀."""
        return self.shape(jnp.asarray(z) / self.width)

    def __check_init__(self) -> None:
        for name, value in self.named_parameters().items():
            if not jnp.iscomplexobj(value):
                checks.real(name, value, self.parameter_domain(name))

    def prepared_shape(self) -> Profile:
        """`shape`, with any costly preparation done once: the solver calls it many times."""
        return self.shape

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """h/h₀ at x = z/width. It is |m|/m₀ unless the wall knows better."""
        m = self.shape(x)
        square = m.real**2 + m.imag**2
        return jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))

    def own_higgs_vev(self) -> Array | None:
        """h₀, if the wall was made from a Higgs field that has a unit."""
        return None

    def spline_knots(self) -> Float[Array, " knots"]:
        """The x, ascending, at which the pieces of a spline join. The solver need not stop."""
        return jnp.zeros(0)

    def break_points(self) -> Float[Array, " breaks"]:
        """The x at which the shape or its slope jumps. The solver ends a step at each."""
        return jnp.zeros(0)

    def roughness_terms(self) -> Float[Array, " terms"]:
        """Terms whose squares add up to the roughness that a fit penalises."""
        return jnp.zeros(0)

    def diagnose(self) -> None:
        """Raise, if this concrete wall knows why its shape is not finite."""

    def other_readings(self) -> tuple["Wall", ...]:
        """Other walls that the data behind this concrete one allow as well. A formula has none."""
        return ()

    def parameter_domain(self, name: str) -> checks.Domain:
        return checks.POSITIVE if name in self.positive else checks.FINITE

    def named_parameters(self) -> dict[str, Array]:
        """The parameters by name, as fits and scans address them."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if eqx.is_inexact_array(value)}

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """This wall with the named parameters changed, and all others as they are."""
        known = self.named_parameters()
        for name in values:
            if name not in known:
                raise checks.unknown(f"parameter of {type(self).__name__}", name, known)
        new = [jnp.asarray(value, known[name].dtype) for name, value in values.items()]
        return eqx.tree_at(lambda wall: [wall._leaf(name) for name in values], self, new)

    def _leaf(self, name: str) -> Any:
        return getattr(self, name)
