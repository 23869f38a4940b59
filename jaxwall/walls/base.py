"""What every wall provides."""

import abc
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from .. import checks
from ..parameters import Parametrised

Profile = Callable[[Float[Array, "*shape"]], Complex[Array, "*shape"]]

# Equinox makes a pytree of each bound method. For these that would be a third of a small call.
_BOOKKEEPING = {
    *("batch_shape", "batch_shapes", "named_parameters", "parameter_domain", "prepared"),
    *("_check_breaks", "_named", "_take", "_of_one_wall", "_switches", "__dict__", "opaque"),
    *("for_channels", "flavours"),
}


def rho(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The kink (1 + tanh x)/2, in a form that keeps its digits in the symmetric phase."""
    return jax.nn.sigmoid(2 * x)


class Wall(Parametrised):
    """A mass profile m(z)/m₀: 0 as z → −∞, of modulus 1 as z → +∞.

    A wall is a pytree whose leaves are its parameters. A subclass declares them as fields,
    `width` among them, and defines `shape` for one wall. A field annotated as `Array` is one
    number: an array in its place makes a batch of walls, which broadcasts with other arguments.
    """

    width: eqx.AbstractVar[Array]

    kind: ClassVar[str | None] = None
    """The wall's name on the command line and in files."""
    presets: ClassVar[Mapping[str, Mapping[str, float]]] = {}
    """Further names, each for fixed values of some parameters."""
    positive: ClassVar[tuple[str, ...]] = ("width",)
    ranks: ClassVar[Mapping[str, int]] = {}
    """How many axes the other fields have in one wall. Any before them run over a batch."""
    opaque: ClassVar[bool] = True
    """Whether the solver must search the shape for narrow features."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str, /) -> Any:
            return (object if name in _BOOKKEEPING else eqx.Module).__getattribute__(self, name)

    @property
    def flavours(self) -> int | None:
        """N, if `shape` gives N×N matrices with any constant ends, along two last axes."""
        return None

    @abc.abstractmethod
    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        """m/m₀ at x = z/width, element by element."""

    def __call__(self, z: ArrayLike) -> Complex[Array, "*shape"]:
        """m(z)/m₀."""
        x = jnp.asarray(z) / self.width
        if not self.batch_shape():
            return self.shape(x)
        shape = np.broadcast_shapes(x.shape, self.batch_shape())
        leaves, one = self.unstacked(shape)
        each = jax.vmap(lambda leaves, x: one(leaves).shape(x))
        values = each(leaves, jnp.broadcast_to(x, shape).ravel())
        return values.reshape(shape + values.shape[1:])

    def __check_init__(self) -> None:
        for name, value in self.named_parameters().items():
            if not jnp.iscomplexobj(value):
                checks.real(name, value, self.parameter_domain(name))

    def batch_shapes(self) -> list[tuple[int, ...]]:
        shapes = []
        for field in dataclasses.fields(self):
            rank = self.ranks.get(field.name, 0 if field.type is Array else None)
            if not field.metadata.get("static"):
                for shape in map(np.shape, jax.tree.leaves(getattr(self, field.name))):
                    shapes.append(() if rank is None else shape[: len(shape) - rank])
        return shapes

    def unstacked(
        self, shape: tuple[int, ...]
    ) -> tuple[list[Array | None], Callable[[list[Array | None]], Self]]:
        """For `vmap`: the leaves that vary, broadcast to `shape` and flat, and the way back."""
        leaves, structure = jax.tree.flatten(self)

        def flat(leaf: ArrayLike, own: tuple[int, ...]) -> Array | None:
            rest = np.shape(leaf)[len(own) :]
            return (
                jnp.broadcast_to(leaf, shape + rest).reshape(math.prod(shape), *rest)
                if own
                else None
            )

        def one(row: list[Array | None]) -> Self:
            return structure.unflatten(
                a if b is None else b for a, b in zip(leaves, row, strict=True)
            )

        return list(map(flat, leaves, self.batch_shapes())), one

    def prepared(self) -> "Wall":
        """This wall in the form that compiles best. Only the solvers see it."""
        return self

    def for_channels(self, if_traced: bool) -> "Wall":
        """As a wall with `flavours`, if its mass turns out not to vanish in front of it.

        Under `jit` that is not known yet, and `if_traced` says whether to allow for it.
        """
        return self

    def prepared_shape(self) -> Profile:
        """`shape`, with any costly preparation done once: the solver calls it many times."""
        return self.prepared().shape

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """h/h₀ at x = z/width. It is |m|/m₀ unless the wall knows better."""
        m = self.shape(x)
        square = m.real**2 + m.imag**2
        return jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))

    def prepared_fields(self) -> Callable[[Array], tuple[Array, Array]]:
        """`shape` and `higgs_shape` together, with any costly preparation done once."""
        shape = self.prepared_shape()
        return lambda x: (shape(x), self.higgs_shape(x))

    def own_higgs_vev(self) -> Array | None:
        """h₀, if the wall was made from a Higgs field that has a unit."""
        return None

    def rise_position(self) -> Array:
        """About the x at which |m| is half of m₀. For an `opaque` wall the solver searches."""
        return jnp.zeros(())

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


def check_one_flavour(count: int | None, what: str) -> None:
    """Raise for a wall that has `flavours`."""
    if count:
        why = "may be massive on both sides: its mass does not vanish there, or need not"
        why = f"is a {count}×{count} mass matrix" if count > 1 else why
        raise ValueError(
            f"{what} one flavour that is massless in front of the wall, and this wall {why}. "
            "s_matrix, pressure and flux take it."
        )


def check_wall(wall: object) -> None:
    """Raise unless this is a wall, with its concrete parameters in range."""
    if not isinstance(wall, Wall):
        raise checks.not_a_wall(wall)
    wall.__check_init__()  # Pytree operations make walls without their constructor.
