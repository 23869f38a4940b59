"""From a user's potential, mass and guesses to the solver's problem, for one wall or a batch."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from ...checks import parameter
from ...walls.custom import _as_leaf
from ...walls.functions.fingerprint import as_text
from ..of_fields import OfFields, Signature, of_one_wall
from .causes import SOLVED
from .field_equations import Model, solve
from .solved import Measures, measure

MOST_FIELDS = 8


class Theory(eqx.Module):
    params: PyTree
    guesses: tuple[Array | OfFields, ...]
    potential: OfFields
    mass: OfFields
    higgs: OfFields
    count: int = eqx.field(static=True)
    """Of the fields."""
    ranks: tuple[int, ...] = eqx.field(static=True)
    """How many axes each leaf has in one wall."""

    def batch_shapes(self) -> list[tuple[int, ...]]:
        shapes = map(np.shape, jax.tree.leaves(self))
        return [shape[: len(shape) - rank] for shape, rank in zip(shapes, self.ranks, strict=True)]

    def guessed(self) -> Array:
        origin = jnp.zeros(self.count)
        return jnp.stack([g(origin, self.params) if callable(g) else g for g in self.guesses])

    def as_text(self) -> str:
        """What its functions compute, constants too."""
        arrays, rest = eqx.partition(self, eqx.is_array)

        def values(arrays: Theory, fields: Array) -> tuple:
            t = eqx.combine(arrays, rest)
            return t.guessed(), *(f(fields, t.params) for f in (t.potential, t.mass, t.higgs))

        return as_text(values, arrays, np.zeros(self.count))


def theory_of(
    potential: Any, params: PyTree, symmetric: Any, broken: Any, mass: Any, higgs: Any
) -> Theory:
    params = jax.tree.map(_as_parameter, params)
    functions = {"potential": potential, "mass": mass, "higgs": _first if higgs is None else higgs}
    for name, function in functions.items():
        if not callable(function):
            raise ValueError(f"{name} must be a function of (fields, params), got {function!r}.")
    signatures = {name: Signature(name, function) for name, function in functions.items()}
    guesses = {
        name: Signature(name, given, True) if callable(given) else _as_guess(name, given)
        for name, given in (("symmetric", symmetric), ("broken", broken))
    }
    signatures |= {name: guess for name, guess in guesses.items() if isinstance(guess, Signature)}

    def count_for(params: PyTree) -> int:
        found = (g.result(1, params) if isinstance(g, Signature) else g for g in guesses.values())
        one, other = ((guess.shape or (0,))[-1] for guess in found)
        if one != other or not 1 <= one <= MOST_FIELDS:
            raise ValueError(
                f"symmetric and broken must each list the same 1 to {MOST_FIELDS} fields, and have "
                f"{one} and {other}."
            )
        return one

    single = of_one_wall(signatures, count_for, params)
    count = count_for(single)
    taken = {name: signature.taken(count, single) for name, signature in signatures.items()}
    rest = [taken[name] for name in functions]
    like = jax.tree.leaves((single, [taken.get(name, np.zeros(count)) for name in guesses], rest))
    given: Any = tuple(taken.get(name, guess) for name, guess in guesses.items())
    return Theory(params, given, *rest, count=count, ranks=tuple(map(np.ndim, like)))


def measured(theory: Theory, shape: tuple[int, ...]) -> Measures:
    """The walls of a theory whose batch has this shape."""
    if not shape:
        return _one(theory)
    (leaves, structure), own = jax.tree.flatten(theory), theory.batch_shapes()

    def flat(leaf: Any, batch: tuple[int, ...]) -> Any:
        rest = np.shape(leaf)[len(batch) :]
        return jnp.broadcast_to(leaf, shape + rest).reshape(-1, *rest)

    varying = [flat(a, batch) if batch else None for a, batch in zip(leaves, own, strict=True)]
    shared = [None if batch else a for a, batch in zip(leaves, own, strict=True)]
    found = _many(structure.unflatten(varying), structure.unflatten(shared))
    return jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), found)


@eqx.filter_jit
def _many(varying: Theory, shared: Theory) -> Measures:
    return jax.vmap(lambda part: _one(eqx.combine(part, shared)))(varying)


@eqx.filter_jit
def _one(theory: Theory) -> Measures:
    model = Model(_At(theory.potential, theory.params), _At(theory.mass, theory.params))
    solution = solve(model, lax.stop_gradient(theory.guessed()))

    def guarded(leaf: Any) -> Any:
        # A model without a wall must not spoil the gradient by a parameter that others share.
        if not eqx.is_inexact_array(leaf):
            return leaf
        return jnp.where(solution.status == SOLVED, leaf, lax.stop_gradient(leaf))

    return measure(solution, *jax.tree.map(guarded, (model.mass, _At(theory.higgs, theory.params))))


class _At(eqx.Module):
    function: OfFields
    params: PyTree

    def __call__(self, fields: Array) -> Array:
        return self.function(fields, self.params)


def _first(fields: Array, _: PyTree) -> Array:
    return fields[0]


def _as_parameter(value: Any) -> Any:
    """Whole numbers in a NumPy array are couplings too."""
    is_whole = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iu"
    return jnp.asarray(value, float) if is_whole else _as_leaf(value)


def _as_guess(name: str, given: Any) -> Array:
    if isinstance(given, list | tuple) and given:
        parts = [parameter(name, part) for part in given]
        return jnp.stack(jnp.broadcast_arrays(*parts), axis=-1)
    return jnp.atleast_1d(parameter(name, given))
