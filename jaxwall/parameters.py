"""What walls and models share: parameters by name, which may be a batch."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from . import checks
from .printing import brief, is_concrete


class Parametrised(eqx.Module):
    positive: ClassVar[tuple[str, ...]] = ()
    """The parameters that must stay above zero."""
    lengths: ClassVar[tuple[str, ...]] = ()
    """The other parameters that are lengths: a fit measures them in widths."""
    _words: ClassVar = "wall", "parameter"

    @abc.abstractmethod
    def batch_shapes(self) -> list[tuple[int, ...]]:
        """For each leaf, the shape of its axes that run over the batch."""

    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch: () for one wall or model."""
        try:
            return np.broadcast_shapes(*self.batch_shapes())
        except ValueError:
            shapes = ", ".join(f"{n} {a.shape}" for n, a in self.named_parameters().items())
            owner, word = self._words
            raise ValueError(f"The {owner}'s {word}s do not broadcast: {shapes}.") from None

    def check_single(self, user: str = "This") -> None:
        """Raise for a batch."""
        if shape := self.batch_shape():
            raise ValueError(
                f"{user} needs one {self._words[0]}, and got a batch of shape {shape}."
            )

    def parameter_domain(self, name: str) -> checks.Domain:
        return checks.POSITIVE if name in self.positive else checks.FINITE

    def named_parameters(self) -> dict[str, Array]:
        """The parameters by name, as fits and scans address them."""
        return {name: value for name, value in self._named().items() if eqx.is_inexact_array(value)}

    def with_parameters(self, values: Mapping[str, ArrayLike]) -> Self:
        """This one with the named parameters changed, and all others as they are."""
        known = self.named_parameters()
        for name in values:
            if name not in known:
                raise checks.unknown(f"{self._words[1]} of {type(self).__name__}", name, known)

        def leaves(own: Self) -> list:
            named = own._named()
            return [named[name] if name in named else getattr(own, name) for name in values]

        new = [jnp.asarray(value, known[name].dtype) for name, value in values.items()]
        return eqx.tree_at(leaves, self, new)

    def __repr__(self) -> str:
        values = self.named_parameters()
        if not values or not all(map(is_concrete, values.values())):
            return super().__repr__()
        shown = ", ".join(f"{name}={brief(value, 8)}" for name, value in values.items())
        return f"{type(self).__name__}({self._label()}{shown})"

    def _take(self, **given: object) -> None:
        """In a constructor: these become the fields of their names."""
        vars(self).update(checks.parameters(**given))

    def _named(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _label(self) -> str:
        """What the parameters do not say, to be printed before them."""
        return ""
