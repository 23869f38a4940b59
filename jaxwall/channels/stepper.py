"""Magnus's step as a Diffrax solver, and the Dirac equation as its vector field."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import numpy as np
from jaxtyping import Array

from ..solver.stepper import END, EachStep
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


class Magnus(diffrax.AbstractSolver):
    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 6

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Pair, None, dict[str, Any], None, Any]:
        y1 = magnus.step(args.at_nodes(t0), y0, False)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def integrate(field: Field, steps: Array, s: Pair) -> Pair:
    """Across at least one step."""
    # Without its own `jit`, whose cache would keep tracers.
    solution = inspect.unwrap(diffrax.diffeqsolve)(
        Dirac(),
        Magnus(),
        t0=np.zeros((), s.real.dtype),
        t1=np.full((), END, s.real.dtype),
        dt0=None,
        y0=s,
        args=field,
        stepsize_controller=EachStep(steps),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,
    )
    return solution.ys.part(0)
