"""A user's functions of fields and parameters, as snapshots, and which parameters are a batch."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..walls.functions.snapshot import Snapshot


class OfFields(eqx.Module):
    """`function(fields, params)`, with the tracers that it closes over."""

    snapshot: Snapshot = eqx.field(static=True)
    captured: tuple[Array, ...]

    def __call__(self, fields: Array, params: PyTree) -> Array:
        return self.snapshot(jnp.zeros(()), (fields, params), self.captured)


@dataclasses.dataclass(frozen=True)
class Signature:
    """Gives a function the arguments of a snapshot, and knows what it must return."""

    name: str
    function: Callable[..., Any]
    is_guess: bool = False

    def __call__(self, _: Array, arguments: tuple[Array, PyTree]) -> Array:
        value = self.function(arguments[1]) if self.is_guess else self.function(*arguments)
        if value is None:
            raise ValueError(f"{self.name} returns None.")
        return jnp.asarray(value) * jnp.ones(())

    def result(self, count: int, params: PyTree) -> Any:
        """The shape and type of its value for `count` fields."""
        call = f"{self.name}(params)" if self.is_guess else f"{self.name}(fields, params)"
        try:
            return eqx.filter_eval_shape(lambda a: self(a[0], a), (np.zeros(count), params))
        except jax.errors.JAXTypeError:
            raise ValueError(
                f"JAX cannot follow {call}: write it with jax.numpy, not NumPy or math, and with "
                "jax.numpy.where in the place of `if`."
            ) from None
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            fields = "" if self.is_guess else f" for the {count} fields of the guesses"
            raise ValueError(f"{call} fails{fields}: {error!r}") from error

    def check(self, count: int, params: PyTree) -> None:
        found = self.result(count, params)
        is_complex = found.dtype.kind == "c" and self.name != "mass"
        if found.shape != (count,) * self.is_guess or is_complex:
            kind = "number" if self.name == "mass" else "real number"
            wanted = f"one {kind}" + f" for each of the {count} fields" * self.is_guess
            raise ValueError(
                f"{self.name} must return {wanted}, got {found.dtype} of shape {found.shape}."
            )

    def taken(self, count: int, params: PyTree) -> OfFields:
        arguments = np.zeros(count, jnp.result_type(float)), params
        snapshot = Snapshot(self, arguments)
        return OfFields(snapshot, snapshot.take(arguments))


def of_one_wall(signatures: Mapping[str, Signature], count: Callable, params: PyTree) -> PyTree:
    """Stand-ins for one wall's parameters. An array is a batch if the functions need it to be."""
    leaves, structure = jax.tree.flatten(params)
    arrays = [n for n, leaf in enumerate(leaves) if eqx.is_array(leaf) and leaf.ndim]
    sizes = range(len(arrays) + 1) if len(arrays) <= 6 else (0, 1, len(arrays))
    errors = []
    for batch in itertools.chain(*(itertools.combinations(arrays, size) for size in sizes)):
        single = structure.unflatten(
            np.zeros(() if n in batch else leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf
            for n, leaf in enumerate(leaves)
        )
        try:
            for signature in signatures.values():
                signature.check(count(single), single)
            return single
        except ValueError as error:
            errors.append(error)
    raise errors[0]
