"""The phase's equation of motion, as a boundary-value problem.

θ'' + 4 (1 − ρ) θ' = 4 sin θ (b + c ρ² − e ρ + d ρ² cos θ),    θ(−∞) = 0,  θ(+∞) = θ₀.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.pieces import Sizes
from ...numerics.elements import Mesh
from ...numerics.elimination import factorise
from ...numerics.implicit import at_rest, follow, linearised
from ...numerics.iteration import epsilon, iterate
from ...numerics.newton import Iterate, first_iterate
from ...walls.base import rho
from ..causes import SOLVED, first_of
from ..rows import by_row, solved, zeros

# Edges within the wall. Beyond them elements grow to 1.4 decay lengths of θ, and cover some 35.
_CORE = 1.5 * np.sinh(np.linspace(-1, 1, 37) * np.arcsinh(3 / 1.5))
_OUTER = 1.4 * np.arange(1, 29)
_SLOWEST = 2e-3  # A tail that decays at a lower rate does not fit the mesh.
_DEGREE = 16
_MOST_STEPS = 400
_SIZES = Sizes(rows=(8,), wide=512)  # On a CPU so many fit the cache.
_TIE = 1e6  # the springs that hold θ at the ends


Couplings = tuple[Array, ...]
"""b, c, d and e."""

_FLAT = 1e-12  # A curvature this far below 0 is the rounding of a flat vacuum.


class Phase(NamedTuple):
    edges: Float[Array, " elements+1"]
    theta: Float[Array, " nodes"]
    series: Float[Array, "elements terms 1"]
    status: Array


class _Equation(NamedTuple):
    """The right-hand side is single·sin θ + double·sin 2θ, and θ₀ is `end`."""

    mesh: Mesh
    single: Array
    double: Array
    end: Array

    def residual(self, theta: Array) -> Array:
        force = self.single * jnp.sin(theta) + self.double * jnp.sin(2 * theta)
        ties = self._ties() * (theta - self.end * (self.mesh.nodes() > 0))
        motion = self.mesh.apply(self._operator(), theta[:, None])[:, 0]
        return motion + self.mesh.weights() * force + ties

    def stiffness(self, theta: Array) -> Array:
        return self.single * jnp.cos(theta) + 2 * self.double * jnp.cos(2 * theta)

    def solve(self, stiffness: Array, source: Array) -> Array:
        diagonal = (self.mesh.weights() * stiffness + self._ties())[:, None, None]
        return factorise(self.mesh, self._operator(), diagonal)(source[:, None, None])[:, 0, 0]

    def _operator(self) -> Array:
        return self.mesh.operator(-4 * rho(-self.mesh.nodes()))

    def _ties(self) -> np.ndarray:
        return np.r_[_TIE, np.zeros(len(self.single) - 2), _TIE]


def solve(*couplings: Array) -> tuple[Float[Array, "*batch elements terms 1"], Phase]:
    """θ as a Chebyshev series between each two edges. NaN unless the status is SOLVED."""
    elements = len(_CORE) - 1 + 2 * len(_OUTER)
    series, theta = zeros(elements, _DEGREE + 1, 1), zeros(elements * _DEGREE + 1)
    blank = series, Phase(zeros(elements + 1), theta, series, zeros(dtype=np.int32))
    return solved(_largest, _series, blank, *couplings, sizes=_SIZES)


def _vacuum(couplings: Couplings) -> tuple[Array, Array, Array]:
    """Whether the broken vacuum violates CP, its θ₀, and the curvature there."""
    b, c, d, e = couplings
    broken = abs(b + c - e) < -d
    cosine = jnp.where(broken, e - b - c, 0) / jnp.where(broken, d, 1)
    curvature = jnp.where(broken, -d * (1 - cosine**2), b + c - e + d)
    return broken, jnp.where(broken, jnp.arccos(cosine), 0), curvature


def _equation(couplings: Couplings, edges: Array) -> _Equation:
    b, c, d, e = couplings = tuple(value.astype(float) for value in couplings)
    modulus = rho((mesh := Mesh(edges, _DEGREE)).nodes())
    single, double = 4 * (b + c * modulus**2 - e * modulus), 2 * d * modulus**2
    return _Equation(mesh, single, double, _vacuum(couplings)[1])


@by_row
def _largest(b: Array, c: Array, d: Array, e: Array, needed: Array) -> Phase:
    """The largest solution in 0 ≤ θ ≤ π: the CP-violating one if there is any, else θ = 0."""
    b, c, d, e = couplings = tuple(value.astype(float) for value in (b, c, d, e))
    (broken, end, curvature), tolerance = _vacuum(couplings), epsilon() ** 0.55
    # Without a decaying solution on each side, nothing but θ = 0 meets the conditions there.
    decays = (b > 0) & (curvature > -_FLAT)
    true_rates = 2 * jnp.sqrt(jnp.maximum(jnp.stack([1 + b, curvature]), 0)) - np.array([2, 0])
    rates = jnp.clip(jnp.where(decays, true_rates, 2), _SLOWEST, 2)
    left, right = _CORE[-1] + jnp.log1p(0.15 * rates[:, None] * np.expm1(_OUTER)) / rates[:, None]
    edges = jnp.concatenate([-left[::-1], jnp.asarray(_CORE, float), right])

    equation = _equation(couplings, edges)
    x = equation.mesh.nodes()
    # A θ above any solution, from which the search comes down on the largest.
    rise, fall = jax.nn.sigmoid(rates[0] * x + 4), jax.nn.sigmoid(4 - rates[1] * x)
    guess = jnp.where(decays, rise * (end + (jnp.pi - end) * fall), 0)

    def step(state: Iterate[Array]) -> Iterate[Array]:
        theta = _relaxed(state.value, equation)
        size = abs(theta - state.value).max()
        goes_on = (size > tolerance) & (state.steps + 1 < _MOST_STEPS)
        return state._replace(
            value=theta, steps=state.steps + 1, converged=size <= tolerance, goes_on=goes_on
        )

    found = iterate(step, first_iterate(guess, jnp.zeros(()), needed))
    theta = jnp.where(found.value.max() <= 10 * tolerance, 0, found.value)
    series = equation.mesh.series(theta[:, None])
    status = first_of(
        ("θ: no solution", ~decays & broken),
        ("θ: slow tail", (true_rates.min() < _SLOWEST) & (theta.max() > 0)),
        ("θ: not converged", ~found.converged | ~jnp.isfinite(b + c + d + e)),
        ("θ: unresolved", jnp.abs(series[:, -2:]).max() > 2 * tolerance),
    )
    return Phase(edges, theta, jnp.where(status == SOLVED, series, jnp.nan), status)


def _relaxed(theta: Array, equation: _Equation) -> Array:
    """A damped Newton step, with a damping of its own where θ is unstable.

    Newton's method alone is drawn to θ = 0, which solves the equation even where it is unstable.
    One damping for the whole wall, as in `newton.damped`, would stall a front in a long tail.
    """
    residual, stiffness = equation.residual(theta), equation.stiffness(theta)
    size = jnp.max(jnp.abs(residual / equation.mesh.weights())[1:-1])
    damping = size + jnp.minimum(size, 1) * jnp.maximum(-stiffness, 0)
    return jnp.clip(theta - equation.solve(stiffness + damping, residual), 0, jnp.pi)


def _series(b: Array, c: Array, d: Array, e: Array, phase: Phase) -> Array:
    return follow(_response, phase, (b, c, d, e)).series


@by_row
def _response(phase: Phase, couplings: Couplings, changes: Couplings) -> Phase:
    edges, theta = phase.edges, phase.theta
    equation = _equation(couplings, edges)
    push = linearised(lambda moved: _equation(moved, edges).residual(theta), couplings, changes)[1]
    change = -equation.solve(equation.stiffness(theta), push)
    series = jnp.where(phase.status == SOLVED, equation.mesh.series(change[:, None]), 0)
    return at_rest(phase)._replace(theta=change, series=series)
