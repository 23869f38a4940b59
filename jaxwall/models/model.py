"""A potential at all temperatures."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .. import checks
from ..parameters import Parametrised
from ..printing import brief
from ..transitions.theory import MOST_FIELDS, FieldFunction, Reheated, Theory
from .arguments import Guess, as_guess, as_parameters, theory_of
from .of_fields import TEMPERATURES
from .potential import PotentialWall


class Model(Parametrised):
    """A potential at all temperatures, for `transition`, `bounce` and `baryogenesis`.

    Args:
        potential: V(fields, params), as for `PotentialWall`. It finds `"temperature"` in `params`.
        params: a dict of couplings. An array where the functions need one number makes a batch.
        vacuum: a rough guess of today's fields, or a function of `params` that gives one.
        mass: the top's complex mass(fields, params). Only `baryogenesis` needs it.
        higgs: the Higgs field, higgs(fields, params). By default the first field.
        degrees: g, the relativistic states whose pressure V leaves out.
    """

    theory: Theory
    degrees: Array
    has_mass: bool = eqx.field(static=True)

    _words: ClassVar = "model", "coupling"

    def __init__(
        self,
        potential: FieldFunction,
        params: Mapping[str, Any] | None = None,
        *,
        vacuum: Guess,
        mass: FieldFunction | None = None,
        higgs: FieldFunction | None = None,
        degrees: ArrayLike = 106.75,
    ) -> None:
        given = as_couplings(params)
        if not callable(vacuum):
            vacuum = as_guess("vacuum", vacuum)
            is_zero = not checks.is_traced(vacuum) and not np.any(vacuum, axis=-1).all()
            if is_zero or vacuum.shape[-1] > MOST_FIELDS:
                raise ValueError(
                    f"vacuum must list today's 1 to {MOST_FIELDS} fields, with the Higgs field on, "
                    f"as in [246, 0]. Got {brief(vacuum, 6)}."
                )
            if higgs is None and not checks.is_traced(vacuum) and not np.all(vacuum[..., 0]):
                raise ValueError(
                    f"The first field is 0 in the vacuum {brief(vacuum, 6)}, so it cannot be the "
                    "Higgs field. Name that, as in higgs=lambda fields, params: fields[1]."
                )
        self.has_mass = mass is not None
        self.degrees = checks.parameter("degrees", degrees, checks.POSITIVE)
        functions = _massless if mass is None else mass, higgs
        self.theory = theory_of(potential, given | {"temperature": 0.0}, vacuum, vacuum, *functions)
        self.batch_shape()

    @property
    def params(self) -> dict[str, Any]:
        return {name: value for name, value in self.theory.params.items() if name != "temperature"}

    def batch_shapes(self) -> list[tuple[int, ...]]:
        return [*self.theory.batch_shapes(), self.degrees.shape]

    def _named(self) -> dict[str, Any]:
        return self.params

    def prepared(self) -> "Model":
        """With all that follows from the couplings alone, which a verb works out once."""
        return self

    def check_vacua(self, fields: Array, temperature: Array) -> None:
        """Warn if these minima are unstable along fields that the model leaves out.

        Their first axis runs over minima, and the next over the batch. NaN stands for none.
        """


def as_couplings(params: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(given := as_parameters({} if params is None else params), dict):
        raise ValueError(f"params must be a dict of couplings, got {params!r:.60}.")
    if "temperature" in given:
        raise ValueError("params must not hold a temperature: the model finds its own.")
    for name, value in given.items():
        if eqx.is_inexact_array(value) and not jnp.iscomplexobj(value):
            checks.real(name, value)
    return given


def wall_between(model: Model, vacua: Array, temperature: Array) -> PotentialWall:
    """The planar wall between two vacua that are known. The broken one may lie higher."""
    old, guesses = model.theory, (vacua[..., 0, :], vacua[..., 1, :])
    before, within = (len(jax.tree.leaves(tree)) for tree in (old.params, old.guesses))
    ranks = (*old.ranks[:before], 1, 1, *old.ranks[before + within :])
    params, functions = (
        old.params | {"temperature": temperature},
        (old.potential, old.mass, old.higgs),
    )
    wall = object.__new__(PotentialWall)  # Its constructor would take the functions anew.
    object.__setattr__(
        wall, "theory", Reheated(params, guesses, *functions, count=old.count, ranks=ranks)
    )
    return wall


def check_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ValueError(
            f"model must be a Model, got {model!r:.60}. One is jaxwall.named_model('real-singlet')."
        )
    return model


def _massless(fields: Array, _: PyTree) -> Array:
    return 0 * fields[0]


class Kind(NamedTuple):
    """A model with a name. Its file enters it in `KINDS`."""

    make: Callable[[dict], Model]
    defaults: Mapping[str, float]


KINDS: dict[str, Kind] = {}


def defaults_of(wall: type[PotentialWall]) -> dict[str, float]:
    """Those of its couplings."""
    arguments = list(inspect.signature(wall.__init__).parameters.values())[1:]
    return {a.name: a.default for a in arguments if a.name not in TEMPERATURES}
