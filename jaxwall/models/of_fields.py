"""A user's functions of fields and parameters, as snapshots, and which parameters are a batch."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, PyTree

from ..checks import real_type, warn
from ..walls.custom import Function
from ..walls.functions.batches import choices
from ..walls.functions.snapshot import Snapshot
from ..walls.matrix_table import flavours_of

TEMPERATURES = "temperature", "T"
"""The names of a parameter that is taken for the temperature."""


@jax.tree_util.register_dataclass
class OfFields(Function):
    """`function(fields, params)`."""

    def __call__(self, x: Array, params: PyTree = None) -> Array:
        return super().__call__(jnp.zeros(()), (x, params))


@dataclasses.dataclass(frozen=True)
class Signature:
    """Gives a function the arguments of a snapshot, and knows what it must return."""

    name: str
    function: Callable
    is_guess: bool = False
    spelt: str = ""
    """The arguments of the user's own function, if `function` stands in for it."""

    def __call__(self, _: Array, arguments: tuple[Array, PyTree]) -> Array:
        value = self.function(arguments[1]) if self.is_guess else self.function(*arguments)
        if value is None:
            raise ValueError(f"{self.name} returns None.")
        return jnp.asarray(value) * jnp.ones(())

    def result(self, count: int, params: PyTree) -> jax.ShapeDtypeStruct:
        """The shape and type of its value for `count` fields."""
        call = f"{self.name}({self.spelt or ('params' if self.is_guess else 'fields, params')})"
        try:
            return eqx.filter_eval_shape(lambda a: self(a[0], a), (np.zeros(count), params))
        except jax.errors.JAXTypeError:
            raise ValueError(
                f"JAX cannot follow {call}: write it with jax.numpy, not NumPy or math, and with "
                "jax.numpy.where in the place of `if`."
            ) from None
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            fields = (
                "" if self.is_guess or self.spelt else f" for the {count} fields of the guesses"
            )
            raise ValueError(f"{call} fails{fields}: {error!r}") from error

    def check(self, count: int, params: PyTree) -> None:
        found = self.result(count, params)
        if self.name == "mass" and len(found.shape) == 2:
            flavours_of(found.shape, "mass")
        is_complex = found.dtype.kind == "c" and self.name != "mass"
        if found.shape != (count,) * self.is_guess or is_complex:
            kind = "number" if self.name == "mass" else "real number"
            wanted = f"one {kind}" + f" for each of the {count} fields" * self.is_guess
            raise ValueError(
                f"{self.name} must return {wanted}, got {found.dtype} of shape {found.shape}."
            )

    def taken(self, count: int, params: PyTree) -> OfFields:
        arguments = np.zeros(count, real_type()), params
        snapshot = Snapshot(self, arguments)
        return OfFields(snapshot, snapshot.take(arguments))


@functools.lru_cache(maxsize=16)
def at_random(snapshot: Snapshot, size: float, count: int) -> np.ndarray:
    """The values with `count` random fields of this size, and with twice those. All else is random.

    They show a function's form, even while its own parameters are traced.
    """
    assert snapshot.program is not None
    program, random = snapshot.program, np.random.default_rng(0)
    types: list = program.in_avals
    x, fields, *rest = (np.asarray(random.uniform(0.3, 0.9, a.shape), a.dtype) for a in types)
    both = jax.vmap(lambda fields: core.jaxpr_as_fun(program)(x, fields, *rest)[0])
    fields = fields * np.where(np.arange(len(fields)) < count, [[size], [2 * size]], 1)
    return np.asarray(jax.jit(both).lower(fields).compile()(fields))


def of_one_wall(signatures: Mapping[str, Signature], count: Callable, params: PyTree) -> PyTree:
    """Stand-ins for one wall's parameters.

    An array is a batch if the functions need one number there, or take one for a temperature.
    """
    pairs, structure = jax.tree.flatten_with_path(params)
    names = [jax.tree_util.keystr(path, simple=True) or "params" for path, _ in pairs]
    given = {n: leaf.shape for n, (_, leaf) in enumerate(pairs) if eqx.is_array(leaf)}

    def stand_ins(shapes: dict[int, tuple]) -> PyTree:
        return structure.unflatten(
            np.zeros(shapes[n], leaf.dtype) if n in shapes else leaf
            for n, (_, leaf) in enumerate(pairs)
        )

    def fault(shapes: dict[int, tuple]) -> ValueError | None:
        try:
            fields = count(single := stand_ins(shapes))
            for signature in signatures.values():
                signature.check(fields, single)
        except ValueError as error:
            return error

    arrays = [n for n, shape in given.items() if shape]
    errors = []
    for batch in (), *choices(params):
        if not (error := fault(shapes := given | dict.fromkeys(batch, ()))):
            break
        errors.append(error)
    else:
        raise errors[0]

    # The functions take these arrays, but would take a number too: they sum over them.
    loose = [n for n in arrays if shapes[n] and not fault(shapes | {n: ()})]
    shapes |= {n: () for n in loose if names[n] in TEMPERATURES}
    for shape in {shapes[n] for n in loose if math.prod(shapes[n]) > 1}:
        group = [n for n in loose if shapes[n] == shape]
        # If no other length will do, the array runs over the fields, or over a list in the code.
        if not fault(shapes | dict.fromkeys(group, tuple(size + 1 for size in shape))):
            warn(
                f"The functions sum over the array {', '.join(names[n] for n in group)}, so it "
                "belongs to one wall, and makes no batch. For a wall at each value use jax.vmap. "
                "If the sum is meant, pass a list, and make it an array within the function."
            )
    return stand_ins(shapes)
