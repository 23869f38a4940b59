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
from ...numerics.elimination import Factors, factorise
from ...numerics.implicit import at_rest, follow, linearised
from ...numerics.iteration import epsilon, iterate
from ...numerics.newton import Iterate, Schedule, damped, first_iterate
from ...walls.base import rho
from ..causes import SOLVED, first_of
from ..rows import by_row, solved, zeros

# Edges within the wall. Beyond them elements grow to 1.4 decay lengths of θ, and cover some 35.
_CORE = 1.5 * np.sinh(np.linspace(-1, 1, 37) * np.arcsinh(3 / 1.5))
_OUTER = 1.4 * np.arange(1, 29)
_SLOWEST = 2e-3  # A tail that decays at a lower rate does not fit the mesh.
_DEGREE = 16
_SCHEDULE = Schedule(longest=0.5, steady=0.25, fastest_rise=1.5, most_steps=400)  # in radians
_SIZES = Sizes(rows=(8,), wide=512)  # On a CPU so many fit the cache.
_TIE = 1e6  # the springs that hold θ at the ends


Couplings = tuple[Array, ...]
"""b, c, d and e."""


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

    def factors(self, theta: Array, damping: Array | float = 0.0) -> Factors:
        stiffness = self.single * jnp.cos(theta) + 2 * self.double * jnp.cos(2 * theta) + damping
        diagonal = self.mesh.weights() * stiffness + self._ties()
        return factorise(self.mesh, self._operator(), diagonal[:, None, None])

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

    def step(state: Iterate[Array]) -> Iterate[Array]:
        factors = equation.factors(theta := state.value, state.damping)
        change = -factors(equation.residual(theta)[:, None, None])[:, 0, 0]
        moved = jnp.clip(theta + _SCHEDULE.share(abs(change).max()) * change, 0, jnp.pi)
        new = damped(_SCHEDULE, state, moved, size := abs(change).max(), factors.is_stable)
        converged = factors.is_stable & (size < tolerance) & (state.damping < tolerance)
        return new._replace(converged=converged, goes_on=new.goes_on & ~converged)

    found = iterate(step, first_iterate(guess, jnp.ones(()), decays & needed))
    theta = jnp.where(found.value.max() <= 10 * tolerance, 0, found.value)
    series = equation.mesh.series(theta[:, None])
    status = first_of(
        ("θ: no solution", ~decays & broken),
        ("θ: slow tail", (true_rates.min() < _SLOWEST) & (theta.max() > 0)),
        ("θ: not converged", decays & ~found.converged | ~jnp.isfinite(b + c + d + e)),
        ("θ: unresolved", jnp.abs(series[:, -2:]).max() > 2 * tolerance),
    )
    return Phase(edges, theta, jnp.where(status == SOLVED, series, jnp.nan), status)


def _series(b: Array, c: Array, d: Array, e: Array, phase: Phase) -> Array:
    return follow(_response, phase, (b, c, d, e)).series


@by_row
def _response(phase: Phase, couplings: Couplings, changes: Couplings) -> Phase:
    equation = _equation(couplings, phase.edges)
    push = linearised(lambda c: _equation(c, phase.edges).residual(phase.theta), couplings, changes)
    theta = -equation.factors(phase.theta)(push[1][:, None, None])[:, 0]
    series = jnp.where(phase.status == SOLVED, equation.mesh.series(theta), 0)
    return at_rest(phase)._replace(theta=theta[:, 0], series=series)
