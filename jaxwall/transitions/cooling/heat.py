"""V and its derivatives at given fields and temperatures: all that each model compiles."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

from ...engine import arrays
from ...engine.blocks import by_columns
from ..local import nudge
from ..rows import by_row
from ..theory import Theory

_MANY = 148  # One program serves any number of points. These hold a bubble and its two vacua.
_FEW = 2  # In a batch, two phases are worth a program of their own.


class Heat(NamedTuple):
    value: Float[Array, "*points"]
    gradient: Float[Array, "*points fields"]
    hessian: Float[Array, "*points fields fields"]
    warming: Float[Array, "*points"]
    """∂V/∂T."""
    drift: Float[Array, "*points fields"]
    """∂∇V/∂T."""
    bend: Float[Array, "*points"]
    """∂²V/∂T²."""
    higgs: Float[Array, "*points"]


def heat(theory: Theory, points: Float[Any, "rows *points fields"], temperature: Any) -> Heat:
    """`temperature` has the first axes of the points."""
    shape = points.shape[:-1]
    temperature = temperature.reshape(temperature.shape + (1,) * (points.ndim - temperature.ndim))
    both = arrays.concatenate([points, arrays.broadcast_to(temperature, (*shape, 1))], axis=-1)
    flat = both.reshape(len(points), -1, theory.count + 1)
    is_few = len(flat) > 1 and flat.shape[1] <= _FEW
    found = by_columns(_heat, theory, flat, _FEW if is_few else _MANY)
    return Heat._make(array.reshape(shape + array.shape[2:]) for array in found)


@by_row
def _heat(theory: Theory, points: Array) -> Heat:
    def potential(point: Array) -> Array:
        return theory.potential(point[:-1], theory.params | {"temperature": point[-1]})

    def slopes(point: Array) -> tuple[Array, tuple[Array, Array]]:
        found = jax.value_and_grad(potential)(point)
        return found[1], found

    def at(point: Array) -> Heat:
        point += nudge(point)
        second, (value, first) = jax.jacfwd(slopes, has_aux=True)(point)
        higgs = abs(theory.higgs(point[:-1], theory.params | {"temperature": point[-1]}))
        by_fields = first[:-1], second[:-1, :-1]
        return Heat(value, *by_fields, first[-1], second[:-1, -1], second[-1, -1], higgs)

    return jax.vmap(at)(points)
