"""Each point's derivatives, with their errors."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..engine import arrays
from ..results import Result, entry_names
from ..walls.base import Wall, check_wall
from ..walls.matrix_table import MatrixTable
from ..walls.piecewise import Piecewise
from .index import declarations
from .inputs import another_discretisation, broadcast_with
from .verbs import VERBS, as_array

Named = dict[str, Array]

_CHANGE = 3.0  # The other discretisation's error may be a third of this one's, or as large.
# The value's error may change so much within a parameter's scale, and within ε − ξ.
_OF_THE_VALUE, _AT_THRESHOLD = 16.0, 3.0
_NEAR_0 = 0.03  # ΔR's error vanishes with a phase, and the slope's does not: it keeps this scale.
_OF_RTOL = 0.1  # Two discretisations may agree by chance, so a slope is never trusted further.


class Derivatives(Result):
    """An observable and its derivatives, point by point.

    Attributes:
        value: ΔR, or the observable's `value`, in its unit.
        error: of `value`.
        converged: whether `value` has met its tolerance.
        gradient: by the name of each of the wall's parameters, and of each input. It is in the
            value's unit over that one's. The axes of a parameter that is an array come last.
        gradient_error: of each, from the steps, the sampling and rounding.
    """

    value: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]
    gradient: Named
    gradient_error: Named

    def columns(self) -> dict[str, ArrayLike]:
        found: dict[str, Any] = {n: getattr(self, n) for n in ("value", "error", "converged")}
        for name, slope in self.gradient.items():
            for label, index in entry_names(f"d_{name}", slope.shape[self.value.ndim :]).items():
                found[label] = np.asarray(slope)[..., *index]
                found[f"{label}_error"] = np.asarray(self.gradient_error[name])[..., *index]
        return found


def derivatives(observable: Callable | str, wall: Wall, **arguments: Any) -> Derivatives:
    """The derivatives by all of the wall's parameters and all inputs, each with its error.

    They are those that `jax.grad` gives. The arguments broadcast, and each point gets its own.
    Works under `jit` and `vmap`. A table has no parameters. A potential's temperature moves with
    the input of that name.

    Args:
        observable: `scatter`, `flux`, `pressure` or `transport`, or its name.
        wall: the mass profile.
        arguments: the observable's own, by name.
    """
    name = str(getattr(observable, "__name__", observable))
    able = {n: own for n, own in declarations().items() if own.fact("has_slope_errors", False)}
    if name not in able:
        raise checks.unknown("observable (for derivatives)", name, able)
    verb = VERBS[able[name].loaded().__name__]
    inspect.signature(verb.function).bind(wall, **arguments)
    if arguments.get("digits") is not None:
        raise ValueError("Derivatives are taken in double precision. Leave out digits.")
    check_wall(wall)
    given = {key: arguments.pop(key) for key in verb.inputs if arguments.get(key) is not None}
    dtype = checks.working_dtype(*given.values())
    inputs = {key: as_array(key, a, verb.inputs[key].domain, dtype) for key, a in given.items()}
    for key in inputs.keys() & _parameters(wall).keys() - {"temperature"}:
        raise ValueError(
            f"{key} names both a parameter of the wall and an input. Rename the first."
        )
    broadcast_with(wall, inputs | (tolerances := _tolerances(verb.tolerances, arguments, dtype)))

    def solve(wall: Wall, numbers: Named) -> tuple[Array, tuple]:
        found = verb.function(wall, **arguments | numbers)
        return (value := getattr(found, verb.principal)), (value, found.error, found.converged)

    def slopes() -> tuple[Named, tuple]:
        return _each_point(solve, wall, inputs, tolerances)

    gradient, (value, error, converged) = slopes()
    if not checks.is_traced(value) and np.isnan(value).any():
        solve(wall, inputs | tolerances)  # It raises or warns, with the cause.
    with another_discretisation():
        other = slopes()[0]
    known = wall, inputs, error, tolerances["rtol"]
    bars = {key: slope_error(key, (gradient[key], other[key]), *known) for key in gradient}
    gradient, bars = (
        {key: _where_known(value, a[key]) for key in (*_parameters(wall), *inputs)}
        for a in (gradient, bars)
    )
    value, error, converged = map(checks.as_jax, (value, error, converged))
    return Derivatives(value, error, converged, gradient, bars)


def _parameters(wall: Wall) -> Named:
    """With those that lie deeper in a pytree, under names such as `params.0` or `phase.size`."""
    if isinstance(wall, Piecewise | MatrixTable):
        return {}
    return wall.named_parameters() | {
        f"{name}.{jax.tree_util.keystr(path, simple=True, separator='.')}": leaf
        for name, tree in wall._named().items()
        for path, leaf in jax.tree.leaves_with_path(tree)
        if path and eqx.is_inexact_array(leaf)
    }


def _tolerances(known: Mapping, arguments: dict, dtype: np.dtype) -> Named:
    given = {key: arguments.pop(key, None) for key in known}
    given = {key: known[key].default(dtype) if a is None else a for key, a in given.items()}
    return {key: as_array(key, a, checks.NON_NEGATIVE, dtype) for key, a in given.items()}


def _each_point(solve: Callable, wall: Wall, inputs: Named, fixed: Named) -> tuple[Named, tuple]:
    """In reverse, which costs the same for any number of parameters."""
    shape = np.broadcast_shapes(wall.batch_shape(), *(a.shape for a in (inputs | fixed).values()))
    leaves, one = wall.unstacked(shape)

    def at_point(leaves: list, inputs: Named, fixed: Named) -> tuple[Named, tuple]:
        moving, rest = eqx.partition(one(leaves), bool(_parameters(wall)) and eqx.is_inexact_array)

        def value(moving: Wall, inputs: Named) -> tuple:
            return solve(eqx.combine(moving, rest), inputs | fixed)

        (by_wall, slopes), found = jax.grad(value, (0, 1), has_aux=True)(moving, inputs)
        own = _parameters(by_wall)
        return own | {key: a + own[key] if key in own else a for key, a in slopes.items()}, found

    if not shape:
        return at_point(leaves, inputs, fixed)
    flat = jax.tree.map(lambda a: arrays.broadcast_to(a, shape).ravel(), (inputs, fixed))
    found = jax.vmap(at_point)(leaves, *flat)
    return jax.tree.map(lambda a: arrays.reshape(arrays.asarray(a), shape + a.shape[1:]), found)


def slope_error(
    name: str, slopes: tuple[Array, Array], wall: Wall, inputs: Named, error: Array, rtol: Array
) -> Array:
    """From two discretisations' slopes, and the value's `error`. The manual derives it."""
    given = jax.tree.map(arrays.asarray, _parameters(wall) | inputs)
    slope, other, error, rtol, width = map(arrays.asarray, (*slopes, error, rtol, wall.width))
    own = (..., *[None] * (slope.ndim - error.ndim))  # the parameter's axes

    def inverse(size: Array) -> Array:
        return 1 / arrays.where(size == 0, np.inf, abs(size))

    # How fast the wall, or the wave, changes with this number.
    if name == "velocity":
        rate = inverse(1 - given[name])
    elif name in inputs:
        rate = inverse(given[name]) + width
    elif name in wall.lengths:
        rate = inverse(width[own])
    else:
        rate = inverse(arrays.maximum(abs(given[name]), 0 if name in wall.positive else _NEAR_0))
    rate = _OF_THE_VALUE * (1 + given["mass"] * width)[own] * rate
    if name in ("energy", "mass") and "energy" in inputs:
        rate = rate + _AT_THRESHOLD * inverse(given["energy"] - given["mass"])
    return _CHANGE * abs(slope - other) + error[own] * rate + _OF_RTOL * rtol[own] * abs(slope)


def _where_known(value: Array, array: Array) -> Array:
    is_known = ~arrays.isnan(value).reshape(value.shape + (1,) * (array.ndim - value.ndim))
    return checks.as_jax(arrays.where(is_known, array, np.nan))
