"""Right answers for several flavours, which share no code with jaxwall."""

from itertools import pairwise

import mpmath
import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu


def reflection(energy, first, second):
    """Off m = first + (second − first) ρ(z), where both channels are open."""
    with mpmath.workdps(40):
        energy, first, second = map(mpmath.mpmathify, (energy, first, second))
        p, q = (mpmath.sqrt(energy**2 - abs(m) ** 2) for m in (first, second))
        c = mpmath.cos(mpmath.pi * abs(second - first))
        return float(
            (mpmath.cosh(mpmath.pi * (p - q)) - c) / (mpmath.cosh(mpmath.pi * (p + q)) - c)
        )


def free_gas(mass, temperature):
    def integrand(p):
        return p * p * np.log1p(np.exp(-np.hypot(p, mass / temperature)))

    return 2 * temperature**4 / np.pi**2 * quad(integrand, 0, np.inf, epsabs=0, epsrel=1e-12)[0]


def random_matrices(seed, count, flavours):
    parts = np.random.default_rng(seed).normal(size=(2, count, flavours, flavours))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2 * flavours)


def probabilities(matrix, energy, stops=range(-18, 19), is_stepped=False):
    """[sector, out, in], from transfer matrices between `stops`, joined in one linear system."""
    sectors = matrix, lambda x: matrix(x).conj().T
    return np.array([_sector(m, energy, list(stops), is_stepped) for m in sectors])


def _sector(matrix, energy, stops, is_stepped):
    n = len(matrix(0.0))
    size, one = 2 * n, energy * np.eye(n)

    def field(x):
        m = matrix(x)
        return 1j * np.block([[one, m.conj().T], [-m, -one]])

    def transfer(a, b):
        if is_stepped:
            return expm((b - a) * field((a + b) / 2))
        start = np.eye(size, dtype=complex).ravel()
        slope = lambda x, y: (field(x) @ y.reshape(size, size)).ravel()  # noqa: E731
        end = solve_ivp(slope, (a, b), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        return end.reshape(size, size)

    def waves(x):
        u, masses, adjoint = np.linalg.svd(matrix(x))
        u, masses, v = u[:, ::-1], masses[::-1], adjoint.conj().T[:, ::-1]
        if masses.max() < 1e-13:
            u = v = np.eye(n)
        k = np.sqrt(energy**2 - masses**2 + 0j)
        beta, norm = -masses / (energy + k), np.sqrt((energy + k) / (2 * k))
        return np.vstack([v, beta * u]) * norm, np.vstack([beta * v, u]) * norm, energy > masses

    left, right = waves(stops[0] - 1.0), waves(stops[-1] + 1.0)
    # The unknowns are ψ at each stop, and then the waves that leave.
    count = size * len(stops)
    system, given = np.zeros((count + size,) * 2, complex), np.zeros((count + size, size), complex)
    system[:count, :count] = np.eye(count)
    for number, span in enumerate(pairwise(stops)):
        at = size * number
        system[at + size : at + 2 * size, at : at + size] = -transfer(*span)
    system[:size, count : count + n], given[:size, :n] = -left[1], left[0]
    system[count:, count - size : count] = np.eye(size)
    system[count:, count + n :], given[count:, n:] = -right[0], right[1]
    is_open = np.r_[left[2], right[2]]
    return abs(splu(csc_array(system)).solve(given)[count:]) ** 2 * np.outer(is_open, is_open)
