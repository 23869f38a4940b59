"""The phase's equation of motion, as a boundary-value problem.

θ'' + 4 (1 − ρ) θ' = 4 sin θ (b + c ρ² − e ρ + d ρ² cos θ),    θ(−∞) = 0,  θ(+∞) = θ₀.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...engine.pieces import Sizes
from ...engine.tasks import Task, run
from ...numerics.elements import Mesh
from ...numerics.elimination import factorise
from ...numerics.iteration import epsilon
from ...walls.base import rho
from ..rows import by_row, with_lane, without_lane, zeros

SOLVED, NO_SOLUTION, SLOW_TAIL, NOT_CONVERGED, UNRESOLVED = range(5)

# Edges within the wall. Beyond them elements grow to 1.4 decay lengths of θ, and cover some 35.
_CORE = 1.5 * np.sinh(np.linspace(-1, 1, 37) * np.arcsinh(3 / 1.5))
_OUTER = 1.4 * np.arange(1, 29)
_SLOWEST = 2e-3
_DEGREE = 16
_MOST_STEPS = 400
_TIE = 1e6  # the springs that hold θ at the ends


Couplings = tuple[Array, ...]
"""b, c, d and e."""


class Phase(NamedTuple):
    edges: Float[Array, " elements+1"]
    theta: Float[Array, " nodes"]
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
    return run(_PhaseEquation(), couplings, [value.shape for value in couplings], None)


@dataclasses.dataclass(frozen=True)
class _PhaseEquation(Task):
    @property
    def sizes(self) -> Sizes:
        return Sizes(rows=(8,), wide=512)  # On a CPU so many fit the cache.

    def blank(self, walls: Couplings, points: None) -> tuple[Array, Phase]:
        elements = len(_CORE) - 1 + 2 * len(_OUTER)
        notes = zeros(elements + 1), zeros(elements * _DEGREE + 1), zeros(dtype=np.int32)
        return zeros(elements, _DEGREE + 1, 1), Phase(*notes)

    def solve(self, walls: Couplings, points: None, wanted: Any) -> tuple[Array, Phase]:
        return with_lane(_largest(walls))

    def replay(self, walls: Couplings, points: None, wanted: Any, notes: Phase) -> Array:
        return with_lane(_replayed(walls, without_lane(notes)))

    def gradient(
        self, walls: Couplings, points: None, wanted: Any, notes: Phase, weights: Array
    ) -> tuple[Couplings, None]:
        return _backwards(walls, *without_lane((notes, weights))), None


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
def _largest(couplings: Couplings) -> tuple[Array, Phase]:
    """The largest solution in 0 ≤ θ ≤ π: the CP-violating one if there is any, else θ = 0."""
    b, c, d, e = couplings = tuple(value.astype(float) for value in couplings)
    (broken, end, curvature), tolerance = _vacuum(couplings), epsilon() ** 0.55
    # Without a decaying solution on each side, nothing but θ = 0 meets the conditions there.
    decays = (b > 0) & (curvature > -1e-12)
    true_rates = 2 * jnp.sqrt(jnp.maximum(jnp.stack([1 + b, curvature]), 0)) - np.array([2, 0])
    rates = jnp.clip(jnp.where(decays, true_rates, 2), _SLOWEST, 2)
    left, right = _CORE[-1] + jnp.log1p(0.15 * rates[:, None] * np.expm1(_OUTER)) / rates[:, None]
    edges = jnp.concatenate([-left[::-1], jnp.asarray(_CORE, float), right])

    equation = _equation(couplings, edges)
    x = equation.mesh.nodes()
    # A θ above any solution, from which the search comes down on the largest.
    rise, fall = jax.nn.sigmoid(rates[0] * x + 4), jax.nn.sigmoid(4 - rates[1] * x)
    guess = jnp.where(decays, rise * (end + (jnp.pi - end) * fall), 0)

    def step(state: tuple) -> tuple:
        theta = _relax(state[0], equation)
        return theta, abs(theta - state[0]).max(), state[2] + 1

    theta, change, _ = lax.while_loop(
        lambda state: (state[1] > tolerance) & (state[2] < _MOST_STEPS), step, (guess, jnp.inf, 0)
    )
    theta = jnp.where(theta.max() <= 10 * tolerance, 0, theta)
    series = equation.mesh.series(theta[:, None])
    status = jnp.select(
        [
            ~decays & broken,
            (true_rates.min() < _SLOWEST) & (theta.max() > 0),
            ~(change <= tolerance) | ~jnp.isfinite(b + c + d + e),
            jnp.abs(series[:, -2:]).max() > 2 * tolerance,
        ],
        [NO_SOLUTION, SLOW_TAIL, NOT_CONVERGED, UNRESOLVED],
        SOLVED,
    ).astype(jnp.int32)
    return jnp.where(status == SOLVED, series, jnp.nan), Phase(edges, theta, status)


def _relax(theta: Array, equation: _Equation) -> Array:
    """An implicit step of the gradient flow, which lengthens into Newton's as the residual falls.

    Newton's method alone is drawn to θ = 0, which solves the equation even where it is unstable.
    """
    residual, stiffness = equation.residual(theta), equation.stiffness(theta)
    size = jnp.max(jnp.abs(residual / equation.mesh.weights())[1:-1])
    damping = size + jnp.minimum(size, 1) * jnp.maximum(-stiffness, 0)
    return jnp.clip(theta - equation.solve(stiffness + damping, residual), 0, jnp.pi)


def _series(couplings: Couplings, phase: Phase) -> Array:
    equation = _equation(couplings, phase.edges)
    series = equation.mesh.series(_root(equation, phase.theta)[:, None])
    return jnp.where(phase.status == SOLVED, series, jnp.nan)


@by_row
def _replayed(couplings: Couplings, phase: Phase) -> Array:
    return _series(couplings, phase)


@by_row
def _backwards(couplings: Couplings, phase: Phase, weights: Array) -> Couplings:
    (found,) = jax.vjp(lambda couplings: _series(couplings, phase), couplings)[1](weights)
    return tuple(jnp.where(phase.status == SOLVED, value, 0) for value in found)


@jax.custom_jvp
def _root(equation: _Equation, theta: Array) -> Array:
    """`theta`, which solves the equation, and follows it by the implicit-function rule."""
    return theta


@_root.defjvp
def _root_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    equation, theta = primals[0], _root(*primals)

    def residual(moved: _Equation) -> Array:
        return moved._replace(mesh=equation.mesh).residual(theta)

    change = jax.jvp(residual, primals[:1], tangents[:1])[1]
    return theta, -equation.solve(equation.stiffness(theta), change)
