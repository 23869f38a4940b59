"""From a user's potential, mass, guesses and parameters to a `Theory`."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from ..checks import parameter, real
from ..engine import arrays
from ..transitions.theory import MOST_FIELDS, FieldFunction, Theory
from ..walls.custom import as_leaf
from .of_fields import Signature, of_one_wall

Guess = ArrayLike | Sequence[ArrayLike] | Callable[[PyTree], ArrayLike | Sequence[ArrayLike]]


def theory_of(
    potential: FieldFunction,
    params: PyTree,
    symmetric: Guess,
    broken: Guess,
    mass: FieldFunction,
    higgs: FieldFunction | None,
) -> Theory:
    params = as_parameters(params)
    functions = {"potential": potential, "mass": mass, "higgs": _first if higgs is None else higgs}
    for name, function in functions.items():
        if not callable(function):
            raise ValueError(f"{name} must be a function of (fields, params), got {function!r}.")
    signatures = {name: Signature(name, function) for name, function in functions.items()}
    guesses = {
        name: Signature(name, given, True) if callable(given) else as_guess(name, given)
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
    given: tuple = tuple(taken.get(name, guess) for name, guess in guesses.items())
    return Theory(params, given, *rest, count=count, ranks=tuple(map(np.ndim, like)))


def _first(fields: Array, _: PyTree) -> Array:
    return fields[0]


def as_parameters(params: PyTree) -> PyTree:
    """A row of a table is a dict, and a column is an array."""
    if jax.tree_util.all_leaves([params]):
        if names := getattr(getattr(params, "dtype", None), "names", None):
            params = {name: params[name] for name in names}
        elif hasattr(params, "keys"):
            params = {name: params[name] for name in params.keys()}  # noqa: SIM118
    return jax.tree.map(_as_parameter, params)


def _as_parameter(value: PyTree) -> PyTree:
    if hasattr(value, "__array__") and not isinstance(value, jax.Array):
        value = np.asarray(value)
        if value.dtype.kind not in "biufc":  # text, such as a model's name
            return tuple(value.ravel().tolist()) if value.ndim else value.item()
        # Whole numbers in a NumPy array are couplings too.
        return jnp.asarray(value.astype(float) if value.dtype.kind in "iu" else value)
    try:
        hash(None if eqx.is_array(value) else value)
    except TypeError:
        raise ValueError(
            f"params holds a {type(value).__name__}, whose numbers JAX cannot reach. Make params "
            "a dict of numbers and arrays, as vars(params) does for an object."
        ) from None
    return as_leaf(value)


def as_guess(name: str, given: PyTree) -> Array:
    if isinstance(given, list | tuple) and given:
        parts = arrays.broadcast_arrays(*(real(name, part) for part in given))
        given = arrays.stack(parts, axis=-1)
    return parameter(name, arrays.atleast_1d(real(name, given)))
