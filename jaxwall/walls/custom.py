"""A wall given as a function."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float, PyTree

from ..checks import as_jax, is_traced, real_type, unknown, warn
from .base import Wall
from .functions import jumps
from .functions.batches import of_one_wall
from .functions.snapshot import Snapshot


@jax.tree_util.register_dataclass  # Each stage flattens it, which for a module is done in Python.
@dataclasses.dataclass(frozen=True)
class Function:
    """A snapshot, with the tracers that its function closes over under jit, vmap or grad."""

    snapshot: Snapshot = dataclasses.field(metadata={"static": True})
    captured: tuple[Array, ...]

    def __call__(self, x: Array, params: PyTree = None) -> Array:
        return jnp.asarray(self.snapshot(x, params, self.captured))

    def __repr__(self) -> str:
        return repr(self.snapshot)


class Custom(Wall):
    """m/m₀ = fn(z/width) or fn(z/width, params), for any JAX function of one real number.

    The wall keeps `fn` as it is now, with the values of the globals that it reads.

    Args:
        fn: tends to 0 as its argument goes to −∞, and to a constant of modulus 1 at +∞.
        params: a pytree of parameters. With a dict, fits and scans know each by its key. Arrays
            whose axes come out in the value of `fn` make a batch of walls.
        width: the unit of length of `fn`.
        breaks: values of z/width at which `fn` or its slope jumps, as numbers or as the names of
            parameters. The solver finds a few jumps by itself; name them if they are many or
            enclose a very narrow feature.
    """

    fn: Function
    params: PyTree
    width: Array
    breaks: Float[Array, " breaks"]
    named_breaks: tuple[str, ...] = eqx.field(static=True, init=False, repr=False)

    def __init__(
        self,
        fn: Callable[..., ArrayLike],
        params: PyTree = None,
        width: ArrayLike = 1.0,
        *,
        breaks: ArrayLike | str | Sequence[ArrayLike | str] = (),
    ) -> None:
        if not callable(fn):
            raise ValueError(f"fn must be a function, fn(x) or fn(x, params), got {fn!r}.")
        self.params = jax.tree.map(as_leaf, params)
        snapshot = Snapshot(fn.snapshot.function if isinstance(fn, Function) else fn, self.params)
        captured = snapshot.take(self.params)
        if (single := self._of_one_wall(snapshot)) is not None:
            snapshot = Snapshot(snapshot.function, single)
            captured = snapshot.take(single)
        self.fn = Function(snapshot, captured)
        given: Any = [breaks] if isinstance(breaks, str) else breaks
        listed = given if isinstance(given, list | tuple) else ()
        self.named_breaks = tuple(item for item in listed if isinstance(item, str))
        numbers = [item for item in listed if not isinstance(item, str)] if listed else given
        self._take(width=width, breaks=numbers)
        self.breaks = self.breaks.reshape(-1)
        self._check_breaks()

    def _of_one_wall(self, snapshot: Snapshot) -> PyTree | None:
        """Stand-ins for one wall's parameters, if those given may be a batch."""
        return of_one_wall(snapshot.function, self.params) if snapshot.shape else None

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        def at(x: Array) -> Array:
            value = self.fn(x, self.params)
            if value.shape != ():
                raise ValueError(
                    f"fn must return one number for one x, got shape {value.shape}. "
                    "A matrix makes a wall by jaxwall.MassMatrix."
                )
            return value.astype(jnp.result_type(x, 1j))

        return jax.vmap(at)(x.ravel()).reshape(x.shape)

    def batch_shapes(self) -> list[tuple[int, ...]]:
        leading = self.fn.snapshot.leading_axes(self.params)
        # In a stack of walls, what each has captured is stacked too.
        breaks, width = self.breaks.shape[:-1], self.width.shape
        return [*(breaks for _ in self.fn.captured), *leading, width, breaks]

    def _label(self) -> str:
        return f"{self.fn!r}, "

    def break_points(self) -> Float[Array, " breaks"]:
        named = self.named_parameters()
        given = jnp.concatenate([*(named[n].ravel() for n in self.named_breaks), self.breaks])
        arguments = self.fn.snapshot.arguments(self.params, self.fn.captured)
        found = [] if arguments is None else [s for s in self._switches() if s.g]
        if not (found or self.named_breaks):
            return self.breaks
        # The function's own jumps come first: a number in `breaks` then yields to one that moves.
        parts = [jumps.roots(switch, arguments or ()) for switch in found]
        places = jnp.concatenate([*(roots for roots, _, _ in parts), given])
        exists = jnp.concatenate([*(flags for _, flags, _ in parts), jnp.ones(given.size, bool)])
        places = jumps.each_once(places, exists)
        if self.named_breaks or all(switch.linear for switch in found):
            return places
        too_many = jnp.stack([overflows for _, _, overflows in parts]).any()
        return jumps.without_slope(places, jnp.where(too_many, jnp.nan, 1).astype(places.dtype))

    def _named(self) -> dict[str, Any]:
        named = self.params if isinstance(self.params, dict) else {"params": self.params}
        return named | {"width": self.width}

    def _switches(self) -> list[jumps.Switch]:
        program = self.fn.snapshot.program
        return [] if program is None else jumps.switches(program)

    def _check_breaks(self) -> None:
        named = self.named_parameters()
        places = [name for name in named if name != "width" and not jnp.iscomplexobj(named[name])]
        for name in self.named_breaks:
            if not places:
                raise ValueError(f"breaks names {name!r}, but params holds no real parameter.")
            if name not in places:
                raise unknown("parameter in breaks", name, places)
        is_told = self.named_breaks or is_traced(self.breaks)
        if not is_told and any(switch.g is None for switch in self._switches()):
            warn(
                "fn searches or loops on x and on a parameter. If a jump moves with that "
                'parameter, its slope is missed unless you name it, as in breaks=["place"].'
            )


def as_leaf(value: PyTree) -> PyTree:
    """Numbers become arrays, so that they are differentiable and a new value never recompiles."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return as_jax(value, real_type())
    return jnp.asarray(value) if eqx.is_array(value) or isinstance(value, complex) else value
