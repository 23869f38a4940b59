"""A Diffrax term and solver for any equation dw = ±Σ Gₖ uₖ(x) w dx, with traceless 2×2 Gₖ.

The uₖ are its controls. Time counts steps, and the state may hold many panels, which are crossed
side by side: a device then has wide work, and few steps to take in sequence.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.fusion import fuse
from .step import ORDER, Controls, Scaled, step_propagators
from .traceless import Traceless, combine

_END = 2.0**14


class LinearTerm(diffrax.AbstractTerm):
    """`generators(*args)` gives the Gₖ, and `controls(step)` the uₖ."""

    generators: Callable[..., Sequence[Traceless]]
    controls: Callable[[Array], Controls]

    def vf(self, t: Any, y: list[Scaled], args: Any) -> tuple[Sequence[Traceless], list[Scaled]]:
        return self.generators(*args), y

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Controls:
        return self.controls(jnp.asarray(t0))

    def prod(self, vf: tuple[Sequence[Traceless], list[Scaled]], control: Controls) -> list[Scaled]:
        matrix = combine((moments[0] for moments in control), vf[0])
        pairs = zip((matrix, -matrix), vf[1], strict=True)
        return [Scaled(a.times(y.w), 0 * y.shifts) for a, y in pairs]


class StatelessSolver(diffrax.AbstractSolver):
    """A subclass has `order` and `step`."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


class ConstantPerturbation(StatelessSolver):
    """Integrates a `LinearTerm`. The state is the solutions for +A and for −A."""

    def order(self, terms: Any) -> int:
        return ORDER

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[list[Scaled], None, dict[str, Any], None, Any]:
        y1 = _step(terms.vf(t0, y0, args)[0], terms.contr(t0, t1), y0)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@jax.jit  # Diffrax traces a step several times.
def _step(generators: Sequence[Traceless], controls: Controls, y: list[Scaled]) -> list[Scaled]:
    pairs = zip(step_propagators(generators, controls), map(Scaled.bounded, y), strict=True)
    return fuse([Scaled(step.apply(w), shifts) for step, (w, shifts) in pairs])


class _EachStep(diffrax.AbstractStepSizeController):
    """Takes `steps` steps of 1, and skips to the end: a traced end would compile for longer."""

    steps: Array

    def wrap(self, direction: Any) -> "_EachStep":
        return self

    def init(self, terms: Any, t0: Any, *_: Any) -> tuple[Array, None]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return t0 + 1, None

    def adapt_step_size(self, t0: Any, t1: Any, *_: Any) -> tuple:  # pyright: ignore[reportIncompatibleMethodOverride]
        start = jnp.where(t1 < self.steps, t1, _END)
        return True, start, start + 1, False, None, diffrax.RESULTS.successful


def integrate(term: LinearTerm, steps: Array, start: list[Scaled], args: Any) -> list[Scaled]:
    return stepped(term, ConstantPerturbation(), steps, start, args)


def stepped(term: Any, solver: StatelessSolver, steps: Array, start: Any, args: Any) -> Any:
    """Across at least 1, and fewer than 2¹⁴ steps."""
    dtype = jax.tree.leaves(start)[0].dtype
    # Without its own `jit`, whose cache would keep the tracers that the controls close over.
    solution = inspect.unwrap(diffrax.diffeqsolve)(
        term,
        solver,
        t0=np.zeros((), dtype),
        t1=np.full((), _END, dtype),
        dt0=None,
        y0=start,
        args=args,
        stepsize_controller=_EachStep(steps),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,  # With no limit on the steps, and none rejected, nothing can fail.
    )
    return jax.tree.map(lambda saved: saved[0], solution.ys)
