"""A Diffrax term and solver for any equation dw = ±Σ Gₖ uₖ(x) w dx, with traceless 2×2 Gₖ.

The uₖ are its controls. One step of Diffrax is a block of steps in x, whose propagators are
computed side by side: a device then has wide work, and few decisions to take.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..plumbing.fusion import fuse
from .step import MOMENTS, ORDER, Propagator, propagators
from .traceless import ZERO, Traceless, combine

Controls = Sequence[Sequence[Float[Array, "steps *batch"]]]
"""For each control, h times its Legendre coefficients on each step. Those left out are 0."""

_END = 2.0**14


class Scaled(NamedTuple):
    """The solutions for +A and −A are `w / scale`. Under a thick barrier they would overflow."""

    w: Float[Array, "sign=2 2 2 *batch"]
    scale: Float[Array, "sign=2 *batch"]


class LinearTerm(diffrax.AbstractTerm):
    """Time counts blocks. `generators(*args)` gives the Gₖ, and `controls(block)` the uₖ."""

    generators: Callable[..., Sequence[Traceless]]
    controls: Callable[[Array], Controls]

    def vf(self, t: Any, y: Scaled, args: Any) -> tuple[Sequence[Traceless], Scaled]:
        return self.generators(*args), y

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Controls:
        return self.controls(jnp.asarray(t0, jnp.int32))

    def prod(self, vf: tuple[Sequence[Traceless], Scaled], control: Controls) -> Scaled:
        generators, (w, scale) = vf
        matrix = combine((moments[0].sum(axis=0) for moments in control), generators)
        return Scaled(jnp.array([matrix.apply(w[0]), (-matrix).apply(w[1])]), 0 * scale)


def step_propagators(generators: Sequence[Traceless], controls: Controls) -> Sequence[Propagator]:
    padded = ([*moments, *[ZERO] * (MOMENTS - len(moments))] for moments in controls)
    return propagators([combine(moment, generators) for moment in zip(*padded, strict=True)])


class ConstantPerturbation(diffrax.AbstractSolver):
    """Integrates a `LinearTerm`."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return ORDER

    def init(self, terms: Any, t0: Any, t1: Any, y0: Scaled, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Scaled, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Scaled, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Scaled, None, dict[str, Scaled], None, Any]:
        y1 = _cross_block(terms.vf(t0, y0, args)[0], terms.contr(t0, t1), y0)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@jax.jit  # Diffrax traces a step several times.
def _cross_block(generators: Sequence[Traceless], controls: Controls, y: Scaled) -> Scaled:
    # By a power of two, so that a block of empty steps changes no digit.
    size = abs(y.w[:, 0, 0]) + abs(y.w[:, 0, 1]) + abs(y.w[:, 1, 0]) + abs(y.w[:, 1, 1])
    factors = jnp.where(size > 2.0**12, 2.0**-24, jnp.ones_like(size))
    ends = []
    for sign, steps in enumerate(fuse(step_propagators(generators, controls))):
        w = [[entry * factors[sign] for entry in row] for row in y.w[sign]]
        for n in range(len(steps.diagonal)):
            w = jax.tree.map(lambda array, n=n: array[n], steps).apply(w)
        ends.append((w, y.scale[sign] * factors[sign]))
    w, scale = (jnp.stack(jax.tree.leaves(part)) for part in zip(*fuse(ends), strict=True))
    return Scaled(w.reshape(y.w.shape), scale)


class _EachBlock(diffrax.AbstractStepSizeController):
    """Takes `blocks` steps of 1, and skips to the end: a traced end would compile for longer."""

    blocks: Array

    def wrap(self, direction: Any) -> "_EachBlock":
        return self

    def init(self, terms: Any, t0: Any, *_: Any) -> tuple[Array, None]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return t0 + 1, None

    def adapt_step_size(self, t0: Any, t1: Any, *_: Any) -> tuple:  # pyright: ignore[reportIncompatibleMethodOverride]
        start = jnp.where(t1 < self.blocks, t1, _END)
        return True, start, start + 1, False, None, diffrax.RESULTS.successful


def integrate(term: LinearTerm, blocks: Array, w: Array, args: Any) -> Scaled:
    """Across at least 1, and fewer than 2¹⁴ blocks."""
    # Without its own `jit`, whose cache would keep the tracers that the controls close over.
    solution = inspect.unwrap(diffrax.diffeqsolve)(
        term,
        ConstantPerturbation(),
        t0=np.zeros((), w.dtype),
        t1=np.full((), _END, w.dtype),
        dt0=None,
        y0=Scaled(w, jnp.ones_like(w[:, 0, 0])),
        args=args,
        stepsize_controller=_EachBlock(blocks),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,  # With no limit on the steps, and none rejected, nothing can fail.
    )
    return jax.tree.map(lambda saved: saved[0], solution.ys)
