"""A Diffrax solver for ψ' = A(t) ψ that carries the S-matrix of the stretch behind it.

ψ = (a, b) would grow as a closed channel does, and swamp the open ones. Between the massless waves
a and b the S-matrix is unitary, whatever the mass. It has the blocks [[r, t'], [t, r']].
"""

import inspect
import math
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..solver.stepper import _END, _EachStep
from .matrices import blocks, identity, inverse, quarters, times

_NODES = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])  # Gauss's
_TAYLOR = np.array([1 / math.factorial(n) for n in range(16)]).reshape(4, 4)

Generator = Callable[[Array, Any], Array]
"""A(t, args), for several t along a first axis."""


def extended(s: Array, transfer: Array) -> Array:
    """The S-matrix with one more stretch at its right end."""
    (r, back, t, far), (aa, ab, ba, bb) = quarters(s), quarters(transfer)
    over = inverse(times(ba, far) + bb)
    far, back, turned = times(times(aa, far) + ab, over), times(back, over), times(ba, t)
    return blocks([[r - times(back, turned), back], [times(aa, t) - times(far, turned), far]])


@jax.jit  # Diffrax traces a step several times.
def _magnus(a: Array, s: Array) -> Array:
    """A step of order 6 and length 1: Blanes, Casas and Ros's, from A at Gauss's nodes."""

    def bracket(a: Array, b: Array) -> Array:
        return times(a, b) - times(b, a)

    mean, slope = a[1], math.sqrt(15) / 3 * (a[2] - a[0])
    bend = 10 / 3 * (a[2] + a[0] - 2 * a[1])
    first = bracket(mean, slope)
    second = slope - bracket(mean, 2 * bend + first) * (1 / 60)
    x = mean + bend * (1 / 12) + bracket(first - 20 * mean - bend, second) * (1 / 240)
    # Taylor's series of order 16, by Paterson and Stockmeyer's rule.
    powers = [identity(x), x, square := times(x, x), times(square, x)]
    fourth = times(square, square)
    total = fourth * (1 / math.factorial(16))
    for n, row in enumerate(_TAYLOR[::-1].tolist()):
        total = times(fourth, total) if n else total
        total += sum(c * power for c, power in zip(row, powers, strict=True))
    return extended(s, total)


def step(generator: Generator, t: Any, s: Array, args: Any) -> Array:
    """From t to t + 1. Diffrax wants its state real, so s is the pair of its parts."""
    s = _magnus(generator(t + jnp.asarray(_NODES, s.dtype), args), lax.complex(*s))
    return jnp.stack([s.real, s.imag])


class Dirac(diffrax.AbstractTerm):
    """The vector field ψ ↦ A(t) ψ."""

    generator: Generator

    def vf(self, t: Any, y: Array, args: Any) -> Array:
        slope = times(self.generator(jnp.atleast_1d(t), args)[0], lax.complex(*y))
        return jnp.stack([slope.real, slope.imag])

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return t1 - t0

    def prod(self, vf: Array, control: Any) -> Array:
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
    ) -> tuple[Array, None, dict[str, Any], None, Any]:
        y1 = step(terms.term.generator, t0, y0, args)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def integrate(generator: Generator, steps: Array, s: Array, args: Any) -> Array:
    """Across at least one step."""
    # Without its own `jit`, whose cache would keep tracers.
    solution = inspect.unwrap(diffrax.diffeqsolve)(
        Dirac(generator),
        Magnus(),
        t0=np.zeros((), s.dtype),
        t1=np.full((), _END, s.dtype),
        dt0=None,
        y0=s,
        args=args,
        stepsize_controller=_EachStep(steps),
        adjoint=diffrax.ForwardMode(),
        max_steps=None,
        throw=False,
    )
    return solution.ys[0]
