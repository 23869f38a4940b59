"""ΔR of kinks, by default of Δθ = −π, by other integrators. They share no code with jaxwall.

Each integrates the real form of the equations, both sectors at once, over the shortest range that
its accuracy allows. None estimates its own error.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

Span = tuple[float, float]
Contender = Callable[[np.ndarray, np.ndarray, Span, float], np.ndarray]


def _slope(w: Sequence, epsilon: Any, f: Any, g: Any) -> list:
    """f and g include ξ. The pairs of w are the real and imaginary parts of each sector."""
    plus, minus = epsilon + g, epsilon - g
    slopes = []
    for n, (p, q) in enumerate([(plus, minus)] * 2 + [(minus, plus)] * 2):
        slopes += [f * w[2 * n] - p * w[2 * n + 1], q * w[2 * n] - f * w[2 * n + 1]]
    return slopes


def _kink(xp: Any, x: Any, xi: Any) -> tuple[Any, Any]:
    rho = (1 + xp.tanh(x)) / 2
    return -xi * rho * xp.cos(np.pi * rho), -xi * rho * xp.sin(np.pi * rho)


def _start(epsilon: np.ndarray, xi: np.ndarray) -> np.ndarray:
    k = np.sqrt((epsilon - xi) * (epsilon + xi))
    return np.stack([1 + 0 * k, xi / epsilon, 0 * k, -k / epsilon] * 2)


def _delta_r(w: np.ndarray) -> np.ndarray:
    upper, lower = w[0::4] + 1j * w[2::4], w[1::4] + 1j * w[3::4]
    plus, minus = np.abs((upper - 1j * lower) / (upper + 1j * lower)) ** 2
    return plus - minus


def by_scipy(epsilon: np.ndarray, xi: np.ndarray, span: Span, tolerance: float) -> np.ndarray:
    def one(w: np.ndarray, epsilon: float, xi: float) -> np.ndarray:
        def field(x: float, w: np.ndarray) -> list:
            return _slope(w.tolist(), epsilon, *_kink(math, x, xi))

        return solve_ivp(field, span, w, "DOP853", rtol=tolerance, atol=tolerance).y[:, -1]

    ends = map(one, _start(epsilon, xi).T, epsilon.tolist(), xi.tolist())
    return _delta_r(np.transpose(list(ends)))


def by_diffrax(epsilon: np.ndarray, xi: np.ndarray, span: Span, tolerance: float) -> np.ndarray:
    # Under vmap all wait for the slowest, so like points go together.
    order, delta_r = np.argsort(epsilon), np.empty_like(epsilon)
    points = _start(epsilon, xi).T[order], epsilon[order], xi[order]
    delta_r[order] = _delta_r(np.asarray(_dopri8(points, span, tolerance)).T)
    return delta_r


@jax.jit
def _dopri8(points: tuple, span: Span, tolerance: float) -> jax.Array:
    def one(point: tuple) -> jax.Array:
        w, epsilon, xi = point
        term = diffrax.ODETerm(lambda x, w, _: jnp.stack(_slope(w, epsilon, *_kink(jnp, x, xi))))
        controller = diffrax.PIDController(rtol=tolerance, atol=tolerance)
        return diffrax.diffeqsolve(
            term, diffrax.Dopri8(), *span, -0.2, w, stepsize_controller=controller, throw=False
        ).ys[0]

    on_cpu = jax.default_backend() == "cpu"
    return jax.lax.map(one, points, batch_size=64 if on_cpu else len(points[0]))


def by_heyoka(
    epsilon: np.ndarray, xi: np.ndarray, span: Span, tolerance: float, phases: Any = None
) -> np.ndarray:
    """With `phases`, each lane has a wall of its own, and the program is still compiled once."""
    integrator = _taylor(tolerance, phases is not None)
    size, state, parameters = integrator.batch_size, integrator.state, integrator.pars
    w, given = _start(epsilon, xi), np.stack([epsilon, xi] + [phases] * (phases is not None))
    for start in range(0, len(xi), size):
        part = slice(start, start + size)
        state[:], parameters[:] = w[:, part], given[:, part]
        integrator.set_time(span[0])
        integrator.propagate_until(span[1])
        w[:, part] = state
    return _delta_r(w)


@cache
def _taylor(tolerance: float, any_phase: bool, size: int = 8) -> Any:
    w, xi = heyoka.make_vars(*(f"w{n}" for n in range(8))), heyoka.par[1]
    if any_phase:
        rho = (1 + heyoka.tanh(heyoka.time)) / 2
        theta = heyoka.par[2] * (1 - rho)
        wall = xi * rho * heyoka.cos(theta), xi * rho * heyoka.sin(theta)
    else:
        wall = _kink(heyoka, heyoka.time, xi)
    system = list(zip(w, _slope(w, heyoka.par[0], *wall), strict=True))
    return heyoka.taylor_adaptive_batch(system, np.zeros((8, size)), tol=tolerance, fast_math=True)
