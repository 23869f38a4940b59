"""Magnus's step as a Diffrax solver, and the Dirac equation as its vector field."""

from typing import Any

import diffrax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..stepper import StatelessSolver, stepped
from . import magnus
from .field import Field
from .pairs import Pair, product


class Dirac(diffrax.AbstractTerm):
    """ψ ↦ A(t) ψ."""

    field: Field

    def vf(self, t: ArrayLike, y: Pair, args: None) -> Pair:
        return product(self.field.generators([jnp.asarray(t)])[0], y)

    def contr(self, t0: Any, t1: Any, **kwargs: object) -> Any:
        return t1 - t0

    def prod(self, vf: Pair, control: ArrayLike) -> Pair:
        return vf * control


class Magnus(StatelessSolver):
    def order(self, terms: object) -> int:
        return 6

    def advance(self, term: Dirac, t: Array, y: Pair, args: None) -> Pair:
        return magnus.step(term.field.at_nodes(t), y, False)


def integrate(field: Field, steps: Array, s: Pair) -> Pair:
    """Across at least one step."""
    return stepped(Dirac(field), Magnus(), steps, 1, s, None)
