"""Right answers that share no code with jaxwall."""

from itertools import pairwise

import mpmath
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm


def spiral(energy, mass, rate, width=1):
    """R_R→L of the Spiral wall, in mpmath's working precision. R_L→R has the opposite rate."""
    epsilon, xi, rate = mpmath.mpf(energy) * width, mpmath.mpf(mass) * width, mpmath.mpf(rate)
    k = mpmath.sqrt(epsilon**2 - xi**2)
    c = mpmath.cos(mpmath.pi * mpmath.sqrt(xi**2 - rate**2)).real
    return (mpmath.cosh(mpmath.pi * (epsilon - k + rate)) - c) / (
        mpmath.cosh(mpmath.pi * (epsilon + k + rate)) - c
    )


def spiral_delta_r(energy, mass, rate, width=1):
    return spiral(energy, mass, rate, width) - spiral(energy, mass, -rate, width)


def spiral_coefficients(energy, mass, rate):
    """Every coefficient of `scatter`, by name."""
    with mpmath.workdps(80):
        rate = mpmath.mpf(rate) * (1 + mpmath.mpf("1e-30"))  # The formula is 0/0 at ε = |rate|.
        plus, minus = spiral(energy, mass, rate), spiral(energy, mass, -rate)
        k = mpmath.sqrt(mpmath.mpf(energy) ** 2 - mpmath.mpf(mass) ** 2)
        kept, flipped = (energy + k) / (2 * k), -(energy - k) / (2 * k)
        values = {
            "r_rl": plus,
            "r_lr": minus,
            "delta_r": plus - minus,
            "t_ll": (1 - minus) * kept,
            "t_lr": (1 - minus) * flipped,
            "t_rr": (1 - plus) * kept,
            "t_rl": (1 - plus) * flipped,
        }
        return {name: float(value) for name, value in values.items()}


def spiral_table(rate, epsilon, xi):
    rows = [spiral_coefficients(float(e), float(x), rate) for e, x in zip(epsilon, xi, strict=True)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def spiral_slopes(rate, epsilon, xi):
    """∂ΔR/∂p for p = rate, ε and ξ, and the change of p that matters: a row for each point."""

    def slope(point, value, n):
        c, e, x = (p * (1 + step * (i == n)) for i, p in enumerate(point))
        return float((spiral_delta_r(e, x, c) - value) / (step * point[n]))

    with mpmath.workdps(100):
        step = mpmath.mpf("1e-35")
        points = [
            [mpmath.mpf(float(p)) for p in (rate, e, x)] for e, x in zip(epsilon, xi, strict=True)
        ]
        pairs = ((point, spiral_delta_r(*point[1:], point[0])) for point in points)
        slopes = np.array([[slope(*pair, n) for n in range(3)] for pair in pairs])
    return slopes, np.c_[np.full(len(xi), abs(rate)), epsilon - xi, np.minimum(xi, epsilon - xi)]


def spiral_sample(seed, count, dtype):
    """A rate from 1e-9 to ±6, with ε from ξ(1 + 1e-10) to 1e4, and ξ from 1e-6 to 100."""
    rng = np.random.default_rng(seed)
    xi = 10 ** rng.uniform(-6, 2, count)
    epsilon, xi = np.array([xi * (1 + 10 ** rng.uniform(-10, np.log10(1e4 / xi))), xi], dtype)
    rate = rng.choice([-6, 6]) * 10 ** -(9.8 * rng.uniform() ** 2)
    return float(rate), np.maximum(epsilon, np.nextafter(xi, np.inf)), xi


def spiral_flux(rate, width, mass, temperature, velocity):
    """The normalised flux, in mpmath's working precision, straight from its definition."""
    u, t = mpmath.mpf(velocity) or mpmath.mpf("1e-15"), mpmath.mpf(temperature)
    gamma = 1 / mpmath.sqrt(1 - u * u)

    def integrand(q):
        p = mpmath.hypot(q, mass)
        bracket = mpmath.log1p(mpmath.exp(-gamma * p * (1 - u) / t))
        bracket -= mpmath.log1p(mpmath.exp(-gamma * (p + u * q) / t))
        return q * q * bracket * spiral_delta_r(p, mass, rate, width)

    low = np.log(1e-5 * float(min(mass, 1 / width, t)))
    high = np.log(float(min(60 * (t / (gamma * (1 - u)) + mass), 30 / width)))
    logs = np.arange(round(8 * low), round(8 * high)) / 8
    return mpmath.fsum(integrand(mpmath.exp(x)) for x in logs) / (
        32 * mpmath.pi**2 * gamma**2 * u * t**2
    )


def _dirac(epsilon, m):
    return 1j * np.array([[epsilon, np.conj(m)], [-m, -epsilon]])


def _transmitted(epsilon, m):
    return np.array([1, -m / (epsilon + np.sqrt(epsilon**2 - abs(m) ** 2))], complex)


def by_scipy(shape, epsilon, xi, stops=(20, -20)):
    """(R_R→L, R_L→R) from the Dirac equation in the chiral basis, restarted at each of `stops`."""

    def reflection(shape):
        psi = _transmitted(epsilon, xi * shape(stops[0]))
        for span in pairwise(stops):
            psi = solve_ivp(
                lambda x, psi: _dirac(epsilon, xi * shape(x)) @ psi,
                span,
                psi,
                "DOP853",
                rtol=1e-13,
                atol=1e-15,
            ).y[:, -1]
        return abs(psi[1] / psi[0]) ** 2

    return reflection(shape), reflection(lambda x: np.conj(shape(x)))


def by_transfer_matrices(edges, values, epsilon, xi):
    """(R_R→L, R_L→R) of a staircase that is 0 below edges[0], and values[i] above edges[i]."""

    def reflection(values):
        psi = _transmitted(epsilon, xi * values[-1])
        for length, value in zip(np.diff(edges)[::-1], values[-2::-1], strict=True):
            psi = expm(-length * _dirac(epsilon, xi * value)) @ psi
        return abs(psi[1] / psi[0]) ** 2

    return reflection(np.asarray(values)), reflection(np.conj(values))
