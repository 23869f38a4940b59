"""Real traceless 2×2 matrices, entry by entry, so that each operation vectorises over a batch."""

import dataclasses
import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import jax


@jax.tree_util.register_static
class _Zero:
    """A zero that costs no arithmetic. A compiler must keep 0·x, since x might be NaN."""

    def __add__(self, other: Any) -> Any:
        return other

    def __sub__(self, other: Any) -> Any:
        return -other

    def __mul__(self, _: object = None) -> "_Zero":
        return self

    __radd__ = __rsub__ = __add__
    __rmul__ = __neg__ = __mul__


ZERO: Any = _Zero()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Traceless:
    """The matrix [[a, b − c], [b + c, −a]]. A product of two is `dot` plus `cross`."""

    a: Any
    b: Any
    c: Any
    lower: Any
    """b + c, carried along, for where the two all but cancel."""

    @classmethod
    def of(cls, a: Any, b: Any, c: Any) -> "Traceless":
        return cls(a, b, c, b + c)

    def __add__(self, other: "Traceless") -> "Traceless":
        return Traceless(*map(operator.add, vars(self).values(), vars(other).values()))

    def __mul__(self, factor: Any) -> "Traceless":
        return Traceless(*(entry * factor for entry in vars(self).values()))

    def __neg__(self) -> "Traceless":
        return Traceless(*(-entry for entry in vars(self).values()))

    def square(self) -> Any:
        return self.a * self.a + (self.b - self.c) * self.lower

    def dot(self, other: "Traceless") -> Any:
        """Half the trace of the product."""
        return self.a * other.a + self.b * other.b - self.c * other.c

    def cross(self, other: "Traceless") -> "Traceless":
        """Half the commutator."""
        a, b, c, p, q, r = self.a, self.b, self.c, other.a, other.b, other.c
        return Traceless.of(b * r - c * q, c * p - a * r, b * p - a * q)

    def entries(self, diagonal: Any = ZERO) -> list[list[Any]]:
        """Of diagonal·1 + self."""
        return [[diagonal + self.a, self.b - self.c], [self.lower, diagonal - self.a]]


def combine(factors: Iterable[Any], matrices: Sequence[Traceless]) -> Traceless:
    terms = (matrix * factor for factor, matrix in zip(factors, matrices, strict=True))
    return functools.reduce(operator.add, terms)
