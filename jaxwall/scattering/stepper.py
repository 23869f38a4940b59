"""Our step as a Diffrax solver, and a mesh of equal steps for any solver."""

import inspect
from collections.abc import Callable
from typing import ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .field import Wave
from .step import ORDER, across_block

_END = 2.0**14


class StatelessSolver(diffrax.AbstractSolver):
    """A subclass has `order` and `advance`."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable] = diffrax.LocalLinearInterpolation

    def advance(self, term: PyTree, t: Array, y: PyTree, args: PyTree) -> PyTree:
        raise NotImplementedError

    def init(self, terms: PyTree, t0: ArrayLike, t1: ArrayLike, y0: PyTree, args: PyTree) -> None:
        return None

    def func(self, terms: PyTree, t0: ArrayLike, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: PyTree,
        t0: ArrayLike,
        t1: ArrayLike,
        y0: PyTree,
        args: PyTree,
        solver_state: None,
        made_jump: object,
    ) -> tuple[PyTree, None, dict[str, PyTree], None, diffrax.RESULTS]:
        y1 = _advanced(self, terms.term, t0, y0, args)  # Diffrax wraps the term, to reverse time.
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@jax.jit  # Diffrax traces a step several times.
def _advanced(solver: StatelessSolver, *arguments: PyTree) -> PyTree:
    return solver.advance(*arguments)


class ConstantPerturbation(StatelessSolver):
    """For a linear term with a `series`. It takes a block of steps at once, `steps` to a unit."""

    steps: Array

    def order(self, terms: PyTree) -> int:
        return ORDER

    def advance(self, term: PyTree, t: Array, y: Wave, args: PyTree) -> Wave:
        return across_block(term.series(t, self.steps, args), y)


class _Evenly(diffrax.AbstractStepSizeController):
    """Takes `count` steps of one `size`, and skips to the end. A traced end adds a callback."""

    count: Array
    size: Array

    def wrap(self, direction: PyTree) -> "_Evenly":
        return self

    def init(self, terms: PyTree, t0: ArrayLike, *_: object) -> tuple[Array, Array]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.size + t0, jnp.int32(1)

    def adapt_step_size(self, *arguments: PyTree) -> tuple:  # pyright: ignore[reportIncompatibleMethodOverride]
        taken = arguments[-1]
        start = jnp.where(taken < self.count, taken * self.size, _END)
        return True, start, start + self.size, False, taken + 1, diffrax.RESULTS.successful


def stepped(
    term: PyTree,
    solver: diffrax.AbstractSolver,
    count: Array,
    size: ArrayLike,
    start: PyTree,
    args: PyTree,
) -> PyTree:
    """The state after `count` steps from t = 0, or after one if that is 0. They end before 2¹⁴."""
    dtype = jax.tree.leaves(start)[0].dtype
    # Without its own `jit`, whose cache would keep the tracers of a caller's transformation.
    solution = inspect.unwrap(diffrax.diffeqsolve)(
        term,
        solver,
        t0=np.zeros((), dtype),
        t1=np.full((), _END, dtype),
        dt0=None,
        y0=start,
        args=args,
        stepsize_controller=_Evenly(count, jnp.asarray(size, dtype)),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,  # With no limit on the steps, and none rejected, nothing can fail.
    )
    return jax.tree.map(lambda saved: saved[0], solution.ys)
