"""Magnus's step as a Diffrax solver, and the Dirac equation as its vector field."""

from typing import Any

import diffrax
from jaxtyping import Array

from ..solver.stepper import StatelessSolver, stepped
from . import magnus
from .field import Field
from .pairs import Pair, product


class Dirac(diffrax.AbstractTerm):
    """ψ ↦ A(t) ψ, for the `Field` that is its argument."""

    def vf(self, t: Any, y: Pair, args: Field) -> Pair:
        return product(args.generators([t])[0], y)

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return t1 - t0

    def prod(self, vf: Pair, control: Any) -> Pair:
        return vf * control


class Magnus(StatelessSolver):
    def order(self, terms: Any) -> int:
        return 6

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Pair, None, dict[str, Any], None, Any]:
        y1 = magnus.step(args.at_nodes(t0), y0, False)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def integrate(field: Field, steps: Array, s: Pair) -> Pair:
    """Across at least one step."""
    return stepped(Dirac(), Magnus(), steps, s, field)
