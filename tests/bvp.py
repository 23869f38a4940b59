"""A wall by SciPy's collocation, which shares no code with jaxwall."""

from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_bvp
from scipy.special import expit

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Reference(NamedTuple):
    fields: Any
    friction: float
    tension: float


def by_scipy(gradient, z, guess, friction, tolerance=1e-8):
    """φ'' − η φ' = gradient(φ), between the ends of `guess`, which has a row for each field.

    Fields and widths are of order 1. The wall is held where ∫ e^{−z²} d·(φ − its mean) dz = 0,
    with d the difference of the ends.
    """
    n, d, mean = len(guess), guess[:, -1] - guess[:, 0], (guess[:, -1:] + guess[:, :1]) / 2

    def equations(z, y, p):
        hold = np.exp(-(z**2)) * (d @ (y[:n] - mean))
        return np.vstack([y[n:-1], p[0] * y[n:-1] + gradient(y[:n]), hold])

    def ends(left, right, _):
        return np.r_[left[:n] - guess[:, 0], right[:n] - guess[:, -1], left[-1], right[-1]]

    start = np.vstack([guess, np.gradient(guess, z, axis=1), 0 * z])
    found = solve_bvp(equations, ends, z, start, [friction], tol=tolerance, max_nodes=50_000)
    if not found.success:
        return Reference(None, np.nan, np.nan)
    halves = np.diff(found.x)[:, None] / 2
    slopes = found.sol(found.x[:-1, None] + halves * (_NODES + 1))[n:-1]
    tension = np.sum(slopes**2 * halves * _WEIGHTS)
    return Reference(lambda z: found.sol(z)[:n], found.p[0], tension)


def singlet_models(count):
    """Seeded couplings of `real-singlet` with both vacua, a barrier, and the broken phase lower."""
    random, models = np.random.default_rng(0), []
    while len(models) < count:
        t, portal, mu2_s = random.uniform([50, 0.1, 1e3], [135, 3, 4e4])
        model = {"temperature": t, "lambda_hs": portal, "mu2_s": mu2_s}
        model["lambda_s"] = 10 ** random.uniform(-1.3, 0.7)
        (m2_h, m2_s), (h2, s2) = _squares(**model)
        stable = min(h2, s2, m2_h + portal * s2 / 2, m2_s + portal * h2 / 2) > 0
        if stable and m2_h * h2 < m2_s * s2:
            models.append(model)
    return models


def singlet_by_scipy(model, tolerance=1e-8, nodes=81):
    """From two kinks of the best width. Fields are shares of their vacua, and z is in widths."""
    m2, squares = _squares(**model)
    (h, s), portal = np.sqrt(squares), model["lambda_hs"]
    quartics = np.array([[0.129, portal / 2], [portal / 2, model["lambda_s"]]])
    barrier = (portal * h**2 * s**2 / 4 - (m2 @ squares) * 5 / 4) / 12
    width = np.sqrt((h**2 + s**2) / (6 * barrier))
    m2, quartics = m2[:, None] * width**2, quartics * (h * width) ** 2
    vacua = np.array([[0, 1], [s / h, 0]])
    friction = 3 * (m2[1, 0] * s**2 - m2[0, 0] * h**2) / (4 * (h**2 + s**2))
    lightest = (m2 + (quartics @ vacua**2) * (1 + 2 * (vacua > 0))).min(axis=0)
    reach = np.arcsinh(26 / (np.sqrt(friction**2 + lightest) + friction * np.array([0, -1])))
    z = np.sinh(np.linspace(-reach[0], reach[1], nodes))
    guess = np.array([expit(2 * z), s / h * expit(-2 * z)])
    found = by_scipy(lambda f: f * (m2 + quartics @ f**2), z, guess, friction, tolerance)
    return Reference(
        lambda x: found.fields(x) / np.array([[1], [s / h]]),
        found.friction / width,
        found.tension * h**2 / width,
    )


def _squares(temperature, lambda_hs, lambda_s, mu2_s):
    thermal = np.array([0.3925 + lambda_hs / 24, lambda_s / 4 + lambda_hs / 6]) * temperature**2
    m2 = thermal - [7812, mu2_s]
    return m2, -m2 / [0.129, lambda_s]
