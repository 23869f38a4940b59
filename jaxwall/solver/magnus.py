"""The χ field on a block of steps, and the exponential Diffrax solver that integrates it."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from . import legendre
from .field import State, chi_field, stacked, unstacked
from .fusion import fuse, row
from .mesh import BLOCK, Block
from .propagators import long_step, short_step
from .series import ORDER, Series, class_sums, logarithms, magnus_series
from .survey import MOMENTS


class Steps(NamedTuple):
    """A block, ready to integrate. Its lengths are in the inverse of the unit of ε and ξ."""

    moments: Float[Array, "steps 2 moments"]
    series: Series
    length: Float[Array, " steps"]
    """Negative, as x falls."""
    is_long: Bool[Array, " steps"]
    used: Array
    """How many have a length."""


def prepare(block: Block, moments: Array, unit: Array, dtype: Any) -> Steps:
    """With `unit` near the points' frequency, no power in the series can overflow."""
    length = -jnp.diff(block.edges) * unit
    moments = moments[..., :MOMENTS]
    series = magnus_series(moments, jnp.where(block.is_long, 0, length))
    moments, series, length = (array.astype(dtype) for array in (moments, series, length))
    return Steps(moments, series, length, block.is_long, jnp.sum(length < 0).astype(dtype))


def integrate(steps: Steps, epsilon: Array, xi: Array, y: Array) -> Array:
    """Carry the `stacked` state through a block. As one array it is copied once in a step.

    Time counts steps, from 0 to BLOCK: with constant end points Diffrax adds no host callback.
    """
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field_on_steps),
        Magnus(),
        t0=jnp.zeros((), epsilon.dtype),
        t1=jnp.full((), BLOCK, epsilon.dtype),
        dt0=None,
        y0=y,
        args=(steps, epsilon, xi),
        stepsize_controller=_EveryStep(),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,
    )
    return jnp.asarray(solution.ys)[0]


def field_on_steps(t: Any, y: Array, args: tuple[Steps, Array, Array]) -> Array:
    """The χ field, in a time that advances by one over each step."""
    steps, epsilon, xi = args
    step = jnp.floor(t)
    moments, length = steps.moments[step.astype(int)], steps.length[step.astype(int)]
    terms = enumerate(legendre.polynomials(2 * (t - step) - 1, MOMENTS))
    wall = jnp.asarray(sum(moments[:, n] * p for n, p in terms))
    return stacked(chi_field(unstacked(y), epsilon * length, xi * length, wall[0], wall[1]))


class Magnus(diffrax.AbstractSolver):
    """Integrates `field_on_steps` by exponentials, a whole step at a time."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return ORDER

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Array, None, dict[str, Array], None, Any]:
        y1 = _advance(t0.astype(jnp.uint32), y0, *args)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@jax.jit  # Diffrax traces a step several times.
def _advance(index: Array, y: Array, steps: Steps, epsilon: Array, xi: Array) -> Array:
    def long(y: Array) -> State:
        w, length = unstacked(y), steps.length[index]
        plus, minus = long_step(row(steps.moments, index), epsilon * length, xi * length)
        return fuse((plus.apply(w[0]), minus.apply(w[1])))

    def short(y: Array) -> State:
        w = unstacked(y)
        plus, minus = map(short_step, logarithms(class_sums(row(steps.series, index), epsilon, xi)))
        return fuse((plus.apply(w[0]), minus.apply(w[1])))

    return stacked(lax.cond(steps.is_long[index], long, short, y))


class _EveryStep(diffrax.AbstractStepSizeController):
    """Takes the block's steps one by one, and then skips to its end."""

    def wrap(self, direction: Any) -> "_EveryStep":
        return self

    def init(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        dt0: Any,
        args: Any,
        func: Any,
        error_order: Any,
    ) -> tuple[Array, None]:
        return t0 + 1, None

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: None,
    ) -> tuple[bool, Array, Array, bool, None, Any]:
        start = jnp.where(t1 < args[0].used, t1, BLOCK)
        return True, start, start + 1, False, None, diffrax.RESULTS.successful
