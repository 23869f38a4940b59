"""The transport equations in NumPy and SciPy, for speed, and sharing nothing with jaxwall.

They are in their strong form, with the averages taken over p and y as the literature has them.
Units are T = 1, and ζ = −z.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import solve_bvp
from scipy.linalg import solve_banded
from scipy.optimize import brentq
from scipy.special import expit, zeta

# 𝒟 of t, t̄, b and H; Γ_y, Γ_m/x², Γ_H/m_W², Γ_ss, c_H; κ; and the three numbers of Γ_ws.
UPDATED = (
    (7.1, 7.6, 7.1, 14),
    (5.9e-3, 0.52, 1.5, 2.7e-3, 1.5),
    (0.912,) * 3 + (0.685,),
    (8e-7, 1.7, 37),
)


class Case(NamedTuple):
    """`mass` gives m and its first two derivatives by ζ. The wall lies near ζ = 0."""

    mass: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
    higgs: Callable[[np.ndarray], np.ndarray]
    width: float
    v: float
    moments: int
    rates: tuple = UPDATED
    reach: float = 12
    """Of the mesh, in diffusion lengths."""


def singlet(strength: float, width: float, mass: float, vev: float, v: float, moments: int) -> Case:
    def profile(at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rho = expit(-2 * at / width)
        slope = -2 / width * rho * (1 - rho)
        bend, by_rho = -2 / width * (1 - 2 * rho) * slope, 1 + 1j * strength * (1 - 2 * rho)
        m = rho * (1 + 1j * strength * (1 - rho))
        return mass * m, mass * by_rho * slope, mass * (by_rho * bend - 2j * strength * slope**2)

    return Case(profile, lambda at: vev * expit(-2 * at / width), width, v, moments)


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def averages(x: np.ndarray, v: float, moments: int, nodes: int) -> np.ndarray:
    """Rows D₀ … D_n, K₀ … K_{n−1}, then x² times Q_l, Q⁸_l, Q⁹_l and R̄. Columns are x."""
    gamma, (t, dt), x = 1 / np.sqrt(1 - v**2), _gauss(nodes), x[:, None]
    kink, scale = gamma * v * x, 0.05 + x / 4
    span, (s, ds) = np.log(1 + 30 / scale), _gauss(2 * nodes)
    beyond = scale * np.exp(span * s**2)  # Both pieces crowd towards R̄'s logarithm.
    p = np.hstack([kink * (1 - t**3), kink + beyond - scale])
    dp = np.hstack([kink * 3 * t**2 * dt, beyond * span * 2 * s * ds])
    w = np.sqrt(p**2 + x**2)
    f = expit(-w)
    logarithm = np.log(np.abs(p - v * w) / (p + v * w))
    r = np.sum(dp * p / w * f * logarithm, axis=1) / (4 * gamma**2 * np.sum(dp * p**2 * f, axis=1))
    p, dp, w, f, mass = (a[..., None] for a in (p, dp, w, f, x))
    split = np.minimum(v * w / p, 1)
    y = np.concatenate([split - (split + 1) * t**2, split + (1 - split) * t**2], axis=2)
    dy = np.concatenate([(split + 1) * 2 * t * dt, (1 - split) * 2 * t * dt], axis=2)
    pz, energy = gamma * (y * p - v * w), gamma * (w - v * y * p)
    df, measure = f * (f - 1), -3 / (np.pi**2 * gamma) * dp * p**2 / w * dy
    ddf, spin = df * (2 * f - 1), measure * (w / p) * pz / (pz**2 + mass**2)
    full, ninth = measure * energy, spin * (df / energy - gamma * ddf) / (4 * energy)
    kinds = np.stack([full * df, -full * f, measure * ddf / 2, spin * df / 2, ninth], axis=1)
    powers = np.empty((len(x), moments + 1, y[0].size))
    powers[:, 0], ratio = 1, (pz / energy).reshape(len(x), -1)
    for order in range(moments):
        np.multiply(powers[:, order], ratio, out=powers[:, order + 1])
    d, k, *forces = (kinds.reshape(len(x), 5, -1) @ powers.transpose(0, 2, 1)).transpose(1, 2, 0)
    return np.vstack([d, k[:-1], x.T**2 * np.vstack([*(force[:-1] for force in forces), r])])


def _equations(case: Case, nodes: int) -> Callable:
    """From ζ to M, s and the weights of μ_L, where u' = M u + s. u runs over species, then l."""
    v, n = case.v, case.moments
    diffusion, (yukawa, flip, damping, strong, c_higgs), kappa, _ = case.rates
    boost, top = v / np.sqrt(1 - v**2), 1.2 * abs(case.mass(np.array([-1e9]))[0][0])
    roots = chebyshev.chebpts1(nodes + 4)
    table = averages(top * ((roots + 1) / 2) ** 2, v, n, nodes).T
    series = np.linalg.solve(chebyshev.chebvander(roots, nodes + 3), table)
    y, dy = _gauss(40)
    y = 2 * y - 1
    light = (dy * (1 - v * y)) @ np.vander((y - v) / (1 - v * y), n + 1, increasing=True)
    light_d = np.outer([1, 2], light)
    light_k = np.outer([9, 12], light[:-1]) * zeta(3) / np.pi**2
    t, right, b, higgs = np.eye(4)
    species, lower = np.arange(4), np.arange(1, n)
    yukawas = sum(np.outer(q - right + c_higgs * higgs, q - right + higgs) for q in (t, b))

    def at(place: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        m, dm, ddm = case.mass(place)
        square, count = np.abs(m) ** 2, len(place)
        rise, twist = 2 * (m.conj() * dm).real, (m.conj() * dm).imag
        values = chebyshev.chebvander(2 * np.sqrt(np.abs(m) / top) - 1, nodes + 3) @ series
        values[:, 2 * n + 1 :] /= (square + 1e-300)[:, None]
        top_d, top_k, q, q8, q9, r = np.split(values, np.cumsum([n + 1, n, n, n, n]), axis=1)
        d, k = np.empty((count, 4, n + 1)), np.empty((count, 4, n))
        d[:, :2], d[:, 2:], k[:, :2], k[:, 2:] = top_d[:, None], light_d, top_k[:, None], light_k
        total = d[..., 2] / (d[..., 0] * diffusion)
        collisions = (
            yukawa * yukawas
            + np.multiply.outer(flip * square, np.outer(t - right, t - right))
            + np.multiply.outer(total[:, 3], np.outer(t - b, t - b))
            + np.multiply.outer(damping * (0.325 * case.higgs(place)) ** 2, np.outer(higgs, higgs))
        )
        sphaleron = strong * (9 * d[..., 0] * (1 - higgs) + t - right + b)
        weight = k * np.array(kappa)[:, None]
        # Right-hand sides, with the source as one more column.
        rows = np.zeros((count, 4, n, 4 * n + 1))
        rows[..., :-1:n] = weight[..., None] * collisions[:, :, None]
        axial = weight[..., :2] * (t - right + b)[:, None]
        rows[:, :, :2, :-1:n] += axial[..., None] * sphaleron[:, None, None]
        source = boost * ((m.conj() * ddm).imag[:, None] * q8 - (rise * twist)[:, None] * q9)
        for a in species:
            rows[:, a, lower, a * n + lower] -= kappa[a] * total[:, a, None]
            if a < 2:
                rows[:, a, :, a * n] -= boost * rise[:, None] * q
                rows[:, a, lower, a * n + lower] -= lower * rise[:, None] * r
                rows[:, a, :, -1] = (1 - 2 * a) * source
        slopes = np.empty_like(rows)
        slopes[:, :, 0] = -(rows[:, :, -1] + v * rows[:, :, -2])
        slopes[:, :, 0] /= (d[..., -1] + v * d[..., -2])[..., None]
        slopes[:, :, 1:] = rows[:, :, :-1] + d[..., 1:-1, None] * slopes[:, :, :1]
        slopes = slopes.reshape(count, 4 * n, -1)
        return slopes[..., :-1], slopes[..., -1], 2 * d[..., 0] * (1 - higgs) + (t + b) / 2

    return at


def mesh(case: Case, cells: int) -> tuple[np.ndarray, Callable]:
    """Even steps in s, and ζ(s), with a node on the corner of Γ_ws."""
    most, prefactor, exponent = case.rates[3]
    level = np.log(prefactor / most) / exponent
    corner = brentq(lambda at: case.higgs(at) - level, -20 * case.width, 20 * case.width)
    span = np.arcsinh(
        (case.reach * max(case.rates[0]) / case.v + 60 * case.moments) / case.width * 2
    )
    return np.linspace(-span, span, cells + 1), lambda s: corner + case.width / 2 * np.sinh(s)


def baryons(case: Case, s: np.ndarray, place: Callable, left: np.ndarray) -> float:
    """With μ_L linear between the nodes, and Γ_ws, which is far sharper, on a finer grid."""
    most, prefactor, exponent = case.rates[3]
    parts = np.r_[np.linspace(s[0], -1.5, 30), np.linspace(-1.5, 0, len(s))[1:-1], s[len(s) // 2 :]]
    at = place(parts)
    rate = np.minimum(most, prefactor * np.exp(-exponent * case.higgs(at)))
    scale = 45 / 4 * np.sqrt(1 - case.v**2) / case.v
    lost = scale * np.r_[0, np.cumsum(np.diff(at) * (rate[1:] + rate[:-1]) / 2)]
    made = np.interp(parts, s, left) * rate * np.exp(-lost)
    return -9 * scale / (np.pi**2 * 106.75) * np.trapezoid(made, at)


def _box(case: Case, equations: Callable, cells: int) -> float:
    s, place = mesh(case, cells)
    size, step, n = 4 * case.moments, np.diff(place(s))[:, None], case.moments
    matrix, source, weights = equations(place((s[1:] + s[:-1]) / 2))
    half = size // 2
    band = half + size - 1
    bands, right = np.zeros((2 * band + 1, cells + 1, size)), np.zeros((cells + 1) * size)
    matrix *= -step[..., None] / 2
    for column in range(size):
        first = band + half - column
        bands[first : first + size, :-1, column] = matrix[..., column].T
        bands[first - size : first, 1:, column] = matrix[..., column].T
    bands[band + half, :-1] -= 1
    bands[band - half, 1:] += 1
    # The even moments vanish at both ends.
    ends = np.arange(half)
    bands[band - ends, 0, 2 * ends] = bands[band + half - ends, -1, 2 * ends] = 1
    right[half:-half] = (step * source).ravel()
    bands = bands.reshape(len(bands), -1)
    u = solve_banded((band, band), bands, right, overwrite_ab=True, check_finite=False)
    mu = u.reshape(cells + 1, 4, n)[..., 0]
    return baryons(case, s, place, np.sum(_between(weights) * mu, axis=1))


def _between(middles: np.ndarray) -> np.ndarray:
    padded = np.vstack([middles[:1], middles, middles[-1:]])
    return (padded[1:] + padded[:-1]) / 2


def banded(case: Case, cells: int, nodes: int) -> float:
    """The box scheme on `cells` and on twice as many, with Richardson's rule."""
    equations = _equations(case, nodes)
    return (4 * _box(case, equations, 2 * cells) - _box(case, equations, cells)) / 3


def collocation(case: Case, tolerance: float, nodes: int) -> float:
    """`solve_bvp`, with the exact Jacobian."""
    equations, (s, place), n = _equations(case, nodes), mesh(case, 60), case.moments
    cached = cache(lambda key: equations(np.frombuffer(key)))
    size = np.abs(cached(place(s).tobytes())[1]).max() * case.width or 1.0

    def slope(at: np.ndarray, u: np.ndarray) -> np.ndarray:
        matrix, source, _ = cached(at.tobytes())
        return np.einsum("pij,jp->ip", matrix, u) + source.T / size

    even = np.eye(4 * n)[::2]
    solution = solve_bvp(
        slope,
        lambda a, b: np.r_[a[::2], b[::2]],
        place(s),
        np.zeros((4 * n, len(s))),
        fun_jac=lambda at, _: cached(at.tobytes())[0].transpose(1, 2, 0),
        bc_jac=lambda *_: (np.vstack([even, 0 * even]), np.vstack([0 * even, even])),
        tol=tolerance,
        max_nodes=10**4,
    )

    def total(cells: int) -> float:
        s = mesh(case, cells)[0]
        weights = equations(place(s))[2]
        left = np.sum(weights * solution.sol(place(s))[::n].T, axis=1)
        return size * baryons(case, s, place, left)

    return (4 * total(400) - total(200)) / 3
