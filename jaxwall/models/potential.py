"""The wall that a model's potential makes."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, PyTree

from ..checks import is_traced
from ..engine.recent import kept_beside
from ..numerics.elements import evaluate_each
from ..printing import brief
from ..transitions.causes import SOLVED, reason
from ..transitions.planar.field_equations import solve
from ..transitions.planar.solved import MASSIVE, Measures, SolvedWall
from ..transitions.theory import FieldFunction, Theory
from ..walls.base import Wall
from .arguments import Guess
from .matrices import (
    Flavoured,
    Massive,
    SolvedMatrix,
    flavours_of_theory,
    solved_matrix,
    theory_of_any_mass,
)
from .of_fields import TEMPERATURES


def _result(name: str, doc: str) -> Any:
    return property(lambda wall: jnp.asarray(getattr(wall._checked(), name)), doc=doc)


class PotentialWall(Wall):
    """The steady wall of least tension: φ'' − η φ' = ∇V, from one vacuum to the other.

    Its `width` is that of the kink which is as steep as the Higgs field, whose middle is at z = 0.
    The functions are kept as they are now, with the values of the globals that they read.

    Args:
        potential: V(fields, params), a JAX function of 1 to 8 real fields with canonical kinetic
            terms, at the temperature of the transition.
        params: a pytree. With a dict, fits and scans know each parameter by its key. An array
            where the functions need one number makes a batch of walls. A row of a data frame
            is taken as a dict. A key `temperature` or `T` is taken for the temperature.
        symmetric: a rough guess of the fields in the symmetric vacuum, or a function of `params`.
        broken: the same for the broken vacuum.
        mass: the fermion's complex mass(fields, params). For `s_matrix`, `pressure` and `flux`
            it need not vanish in the symmetric vacuum, and may be an N×N matrix, N ≤ 6.
        higgs: the Higgs field for `transport`, higgs(fields, params). By default the first field.

    Raises:
        ValueError: with the cause, if there is no such wall. Traced or in a batch, it is NaN.
    """

    theory: Theory

    positive: ClassVar = ()
    opaque: ClassVar = False

    def __init__(
        self,
        potential: FieldFunction,
        params: PyTree = None,
        *,
        symmetric: Guess,
        broken: Guess,
        mass: FieldFunction,
        higgs: FieldFunction | None = None,
    ) -> None:
        self.theory = theory_of_any_mass(potential, params, symmetric, broken, mass, higgs)
        self.__check_init__()
        if self.batch_shape() or is_traced(self.theory):
            return
        if self._checked().status == MASSIVE and not self.flavours:
            self.theory = Massive(**vars(self.theory))

    vacua: ClassVar = _result("vacua", "The fields in the symmetric and in the broken vacuum.")
    friction: ClassVar = _result("friction", "η = (V_symmetric − V_broken)/tension.")
    tension: ClassVar = _result("tension", "∫ φ'² dz.")
    error: ClassVar = _result("error", "Of the fields and of m, as a share of their ranges.")
    mirror: ClassVar = _result(
        "mirror",
        "1 if this is one of two mirror solutions: that whose phase falls towards the broken "
        "side, so that Δθ > 0. The other has the opposite ΔR and n_B/s. 0 if there is no other.",
    )

    @property
    def width(self) -> Array:  # pyright: ignore[reportIncompatibleVariableOverride]
        return jnp.asarray(self._checked().wall.width)

    @property
    def flavours(self) -> int | None:
        return flavours_of_theory(self.theory)

    @property
    def broken_mass(self) -> Array:
        """m₀, the `mass` for an observable: |m| when broken, or in front if that is 0.

        A matrix keeps its own unit, so for it this is 1.
        """
        mass = jnp.asarray(self._checked().broken_mass)
        return 1 + 0 * mass if isinstance(self.theory, Flavoured) else mass

    @property
    def params(self) -> PyTree:
        return self.theory.params

    @property
    def converged(self) -> Array:
        """Whether the wall exists, and was found."""
        return jnp.asarray(_exists(self.measures().status))

    def fields(self, z: ArrayLike) -> Float[Array, "*shape fields"]:
        """φ(z), with the fields along the last axis."""
        found = self._checked()
        return evaluate_each(found.wall.edges, found.series, jnp.asarray(z) / found.wall.width)

    def __call__(self, z: ArrayLike) -> Complex[Array, "*shape"]:
        return _call(self.prepared(), jnp.asarray(z))

    def __str__(self) -> str:
        if is_traced(self.theory):
            return repr(self)
        found = self.measures()
        names = "friction", "tension"
        mass = self.broken_mass if self.flavours else found.broken_mass
        rows = {"width": brief(found.wall.width, 8), "broken_mass": brief(mass, 8)}
        rows |= {name: brief(getattr(found, name), 8) for name in names}
        rows |= {"error": brief(found.error, 2), "converged": brief(self.converged, 0)}
        return "\n".join([repr(self), *(f"  {name:<11}  {text}" for name, text in rows.items())])

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        return self.prepared().shape(x)

    def prepared(self) -> SolvedWall | SolvedMatrix:
        found = self._checked()
        if self.flavours:
            return solved_matrix(self, found)
        if not (is_traced(found.status) or found.status.ndim) and found.status == MASSIVE:
            raise ValueError(
                f"The potential's wall is massive on both sides: {reason(MASSIVE)}. "
                "If that is meant, s_matrix, pressure and flux take it."
            )
        return found.wall

    def for_channels(self, if_traced: bool) -> Wall:
        found = self._checked()
        is_massive = if_traced if is_traced(found.status) else np.any(found.status == MASSIVE)
        return solved_matrix(self, found) if self.flavours or is_massive else self

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.prepared().higgs_shape(x)

    def own_higgs_vev(self) -> Array:
        return self._checked().wall.own_higgs_vev()

    def rise_position(self) -> Array:
        return self._checked().wall.rise

    def diagnose(self) -> None:
        if not is_traced(self.theory):
            self._checked()

    def batch_shapes(self) -> list[tuple[int, ...]]:
        return self.theory.batch_shapes()

    def _named(self) -> dict[str, Any]:
        params = self.params
        named = params._asdict() if hasattr(params, "_asdict") else params
        return named if isinstance(named, dict) else {"params": params}

    def given_inputs(self) -> dict[str, Array]:
        """The inputs of the observables that the model itself fixes."""
        named = self.named_parameters()
        found = [named[name] for name in TEMPERATURES if name in named]
        return {"mass": self.broken_mass} | ({"temperature": found[0]} if found else {})

    def measures(self) -> Measures:
        self.batch_shape()  # names parameters that do not broadcast
        return kept_beside(self.theory, lambda: solve(self.theory))

    def _checked(self) -> Measures:
        found = self.measures()
        if not (is_traced(found.status) or found.status.ndim or _exists(found.status)):
            named = self.named_parameters().items()
            values = [f"{n} = {np.asarray(a):g}" for n, a in named if not (a.ndim or is_traced(a))]
            place = f" for {', '.join(values)}" if values else ""
            raise ValueError(f"The potential has no wall{place}: {reason(found.status)}.")
        return found


def _exists(status: Array) -> Array:
    return (status == SOLVED) | (status == MASSIVE)


_call = jax.jit(Wall.__call__)
