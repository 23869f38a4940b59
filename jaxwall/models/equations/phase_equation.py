"""The phase's equation of motion, as a boundary-value problem.

θ'' + 4 (1 − ρ) θ' = 4 sin θ (b + c ρ² − e ρ + d ρ² cos θ),    θ(−∞) = 0,  θ(+∞) = θ₀.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, Float

from ...walls.base import rho
from .elements import Mesh, evaluate
from .elimination import factorise

SOLVED, NO_SOLUTION, SLOW_TAIL, NOT_CONVERGED, UNRESOLVED = range(5)

# Edges within the wall. Beyond them elements grow to 1.4 decay lengths of θ, and cover some 35.
_CORE = 1.5 * np.sinh(np.linspace(-1, 1, 37) * np.arcsinh(3 / 1.5))
_OUTER = 1.4 * np.arange(1, 29)
_SLOWEST = 2e-3
_DEGREE = 16
_TIE = 1e6  # the springs that hold θ at the ends


class Phase(NamedTuple):
    """θ(x) as a Chebyshev series between each two edges. NaN unless `status` is SOLVED."""

    edges: Float[Array, " elements+1"]
    series: Float[Array, "elements terms 1"]
    status: Array

    def __call__(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        dtype = jnp.result_type(x, 1.0)
        return evaluate(self.edges.astype(dtype), self.series.astype(dtype), x)[..., 0]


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


@jax.jit
def solve(b: Array, c: Array, d: Array, e: Array) -> Phase:
    """The largest solution in 0 ≤ θ ≤ π: the CP-violating one if there is any, else θ = 0."""
    b, c, d, e = (jnp.asarray(value, float) for value in (b, c, d, e))
    broken = abs(b + c - e) < -d
    cosine = jnp.where(broken, e - b - c, 0) / jnp.where(broken, d, 1)
    end = jnp.where(broken, jnp.arccos(cosine), 0)
    curvature = jnp.where(broken, -d * (1 - cosine**2), b + c - e + d)
    # Without a decaying solution on each side, nothing but θ = 0 meets the conditions there.
    decays = (b > 0) & (curvature > -1e-12)
    squares = jax.lax.stop_gradient(jnp.stack([1 + b, curvature]))
    true_rates = 2 * jnp.sqrt(jnp.maximum(squares, 0)) - np.array([2, 0])
    rates = jnp.clip(jnp.where(decays, true_rates, 2), _SLOWEST, 2)
    left, right = _CORE[-1] + jnp.log1p(0.15 * rates[:, None] * np.expm1(_OUTER)) / rates[:, None]
    edges = jnp.concatenate([-left[::-1], jnp.asarray(_CORE, float), right])

    mesh = Mesh(edges, _DEGREE)
    modulus = rho(x := mesh.nodes())
    equation = _Equation(mesh, 4 * (b + c * modulus**2 - e * modulus), 2 * d * modulus**2, end)
    # A θ above any solution, from which the search comes down on the largest.
    rise, fall = jax.nn.sigmoid(rates[0] * x + 4), jax.nn.sigmoid(4 - rates[1] * x)
    guess = jnp.where(decays, rise * (end + (jnp.pi - end) * fall), 0)
    theta, converged = _root(equation, guess)

    series = mesh.series(theta[:, None])
    status = jnp.select(
        [
            ~decays & broken,
            (true_rates.min() < _SLOWEST) & (theta.max() > 0),
            ~converged | ~jnp.isfinite(b + c + d + e),
            jnp.abs(series[:, -2:]).max() > 2 * _tolerance(theta),
        ],
        [NO_SOLUTION, SLOW_TAIL, NOT_CONVERGED, UNRESOLVED],
        SOLVED,
    )
    return Phase(edges, series * jnp.where(status == SOLVED, 1, jnp.nan), status)


def _tolerance(theta: Array) -> float:
    return float(jnp.finfo(theta.dtype).eps) ** 0.55


def _relax(theta: Array, equation: _Equation) -> Array:
    """An implicit step of the gradient flow, which lengthens into Newton's as the residual falls.

    Newton's method alone is drawn to θ = 0, which solves the equation even where it is unstable.
    """
    residual, stiffness = equation.residual(theta), equation.stiffness(theta)
    size = jnp.max(jnp.abs(residual / equation.mesh.weights())[1:-1])
    damping = size + jnp.minimum(size, 1) * jnp.maximum(-stiffness, 0)
    return jnp.clip(theta - equation.solve(stiffness + damping, residual), 0, jnp.pi)


@jax.custom_jvp
def _root(equation: _Equation, guess: Array) -> tuple[Array, Array]:
    tolerance = _tolerance(guess)
    solver = optx.FixedPointIteration(rtol=0.0, atol=tolerance)
    found = optx.fixed_point(_relax, solver, guess, equation, max_steps=400, throw=False)
    theta = jnp.where(found.value.max() <= 10 * tolerance, 0, found.value)
    return theta, found.result == optx.RESULTS.successful


@_root.defjvp
def _root_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The implicit-function rule. Optimistix has one too, but with a host callback."""
    equation = primals[0]
    theta, converged = _root(*primals)

    def residual(moved: _Equation) -> Array:
        return moved._replace(mesh=equation.mesh).residual(theta)

    change = jax.jvp(residual, primals[:1], tangents[:1])[1]
    tangent = -equation.solve(equation.stiffness(theta), change)
    return (theta, converged), (tangent, np.zeros((), jax.dtypes.float0))
