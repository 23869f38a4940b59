"""The paper's cases (ii) and (iii)."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from ..checks import is_traced, warn
from ..engine.recent import kept_beside
from ..numerics.elements import evaluate
from ..transitions.causes import SOLVED, reason
from ..transitions.planar import phase_equation
from ..walls.base import Wall, rho


class PhasedKink(Wall):
    """A kink whose phase is a Chebyshev series between each two edges. Arrays alone."""

    edges: Float[Array, " elements+1"]
    series: Float[Array, "elements terms 1"]
    width: Array

    ranks: ClassVar = {"edges": 1, "series": 3}
    opaque: ClassVar = False

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        return rho(x) * jnp.exp(1j * _theta(self.edges, self.series, x))

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return rho(x)

    def named_parameters(self) -> dict[str, Array]:
        return {"width": self.width}


class Dynamical(Wall):
    """m/m₀ = ρ exp(iθ), where θ solves its equation of motion in a two-doublet potential:

        θ'' + 4 (1 − ρ) θ' = 4 sin θ (b + c ρ² − e ρ + d ρ² cos θ),    θ(−∞) = 0,  θ(+∞) = θ₀.

    Here ρ = (1 + tanh x)/2 and x = z/width. cos θ₀ = −(b + c − e)/d if d < 0 and that has a root,
    else θ₀ = 0. The CP-violating solution with θ ≥ 0 is taken. If there is none, the wall is the
    real kink, and a warning says so. The equation and both presets are reconstructions: the paper
    prints neither.
    """

    b: Array
    c: Array
    d: Array
    e: Array
    width: Array

    kind: ClassVar = "dynamical"
    presets: ClassVar = {
        "case-ii": {"b": 7.0, "c": 3.0, "d": -3 / math.cos(1), "e": 7.0},
        "case-iii": {"b": 3.0, "c": 12.2, "d": -2.0, "e": 12.2},
    }
    opaque: ClassVar = False

    def __init__(
        self, b: ArrayLike, c: ArrayLike, d: ArrayLike, e: ArrayLike, width: ArrayLike = 1.0
    ) -> None:
        self._take(b=b, c=c, d=d, e=e, width=width)
        values = (self.b, self.c, self.d, self.e)
        if is_traced(values) or any(value.ndim for value in values):
            return
        b, c, d, e = map(float, values)
        if abs(b + c - e) < -d:  # θ₀ > 0, so there is nothing to find out
            return
        if not np.any(self._solution()[0]):
            warn(
                f"Only θ = 0 solves the equation of motion for b = {b:g}, c = {c:g}, d = {d:g}, "
                f"e = {e:g}: the wall conserves CP, and ΔR = 0. A CP-violating branch needs b > 0, "
                "b + c − e + d > 0, and b + (c + d) ρ² − e ρ well below 0 within the wall."
            )

    def theta(self, z: ArrayLike) -> Float[Array, "*shape"]:
        """The phase θ(z)."""
        if any(value.ndim for value in (self.b, self.c, self.d, self.e)):
            raise ValueError("θ is known for one wall at a time. For many walls use jax.vmap.")
        series, phase = self._solution()
        if not is_traced(phase):
            self._raise_for(phase)
        return _theta(phase.edges, series, jnp.asarray(z) / self.width)

    def shape(self, x: Float[Array, "*shape"]) -> Complex[Array, "*shape"]:
        return self.prepared().shape(x)

    def prepared(self) -> PhasedKink:
        series, phase = self._solution()
        return PhasedKink(phase.edges, series, self.width)

    def higgs_shape(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return rho(x)

    def diagnose(self) -> None:
        self._raise_for(self._solution()[1])

    def _solution(self) -> tuple[Array, phase_equation.Phase]:
        return kept_beside(self, lambda: phase_equation.solve(self.b, self.c, self.d, self.e))

    def _raise_for(self, phase: phase_equation.Phase) -> None:
        if phase.status != SOLVED:
            values = ", ".join(f"{name} = {float(getattr(self, name)):g}" for name in "bcde")
            why = reason(phase.status)
            raise ValueError(f"The phase's equation has no usable solution for {values}: {why}.")


@jax.jit
def _theta(edges: Array, series: Array, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    dtype = jnp.result_type(x, 1.0)
    return evaluate(edges.astype(dtype), series.astype(dtype), x)[..., 0]
