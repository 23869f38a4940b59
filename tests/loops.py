"""A Higgs sector at one loop in NumPy and SciPy. It shares no code with jaxwall.

    model = two_doublets(m12=…, l1=…, …, tan_beta=…)     or     singlets(count, mu2_h=…, …)
    model(fields, temperature), model.vacuum, model.counterterms

`fields` has any axes in front, with which the temperature broadcasts. Their order is that of
`higgs_sector`: h and the singlets, or Re and Im of √2 Φ₁⁰ and of √2 Φ₂⁰.
"""

import functools

import numpy as np
from scipy import interpolate, optimize, special

V, M_W, M_Z, M_T, M_B = 246.21965, 80.385, 91.1876, 172.5, 4.92
G = np.array([2 * M_W] * 3 + [2 * np.sqrt(M_Z**2 - M_W**2)]) / V
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], np.eye(2)])


def integral(y, sign):
    """Re J_b (sign 1) or J_f (−1), by tanh-sinh quadrature between the singularities."""
    u = np.linspace(-3.2, 3.2, 257)
    share = special.expit(np.pi * np.sinh(u))
    weights = np.pi * np.cosh(u) * share * (1 - share) * (u[1] - u[0])
    root = np.sqrt(max(-y, 0))
    poles = np.arange(0 if sign > 0 else np.pi, root, 2 * np.pi)
    edges = np.unique([0, root, root + 3, root + 90, *np.sqrt(root**2 - poles**2)])
    k = edges[:-1, None] + np.diff(edges)[:, None] * share
    energy = np.sqrt(k**2 + y + 0j)
    inside = abs(np.expm1(-energy) if sign > 0 else 1 + np.exp(-energy))
    return sign * np.sum(np.diff(edges)[:, None] * weights * k**2 * np.log(inside + 1e-300))


@functools.cache
def _splines(sign):
    """In x = √y, and for y < 0 in a variable that smooths the cusps at x = 2πn."""
    x = np.linspace(0, 1, 1200) ** 2 * 60
    positive = interpolate.make_interp_spline(x, [integral(a * a, sign) for a in x], 5)
    if sign < 0:
        return positive, None
    u = np.linspace(0, 8, 3201)
    x = 2 * np.pi * (np.floor(u) + np.sin(np.pi / 2 * (u % 1)) ** 2)
    return positive, interpolate.CubicSpline(u, [integral(-a * a, sign) for a in x])


def thermal(y, sign):
    positive, negative = _splines(sign)
    x = np.sqrt(abs(y))
    found = np.where(x < 60, positive(np.minimum(x, 60)), 0)
    if (below := y < 0).any():
        turns = x[below] / (2 * np.pi)
        near = negative(np.minimum(np.floor(turns) + 2 / np.pi * np.arcsin(np.sqrt(turns % 1)), 8))
        # Far out, the first order of Hankel's expansion: there T⁴ J is a tiny share of V.
        if (is_far := turns > 8).any():
            n, far = np.arange(1, 40)[:, None], x[below][is_far]
            terms = np.cos(n * far + 5 * np.pi / 4) - 15 / 8 * np.sin(n * far + 5 * np.pi / 4) / (
                n * far
            )
            near[is_far] = -np.sqrt(np.pi / 2) * far**1.5 * np.sum(terms / n**2.5, axis=0)
        found[below] = near
    return found


def _cold(m2, constant):
    return m2**2 * (np.log(abs(m2) / V**2 + 1e-300) - constant) / (64 * np.pi**2)


class Model:
    """V_tree = Σ coupling · Π (x·Qx), with none, one or two quadratic forms Q in each product.

    x has Re φ⁺, Im φ⁺, Re φ⁰ and Im φ⁰ of each doublet, times √2, and then the singlets.
    """

    def __init__(self, doublets, terms, couplings, today, neutral, shifted, daisies):
        self.doublets, self.terms, self.couplings = doublets, terms, couplings
        self.today, self.neutral, self.daisies = today, neutral, daisies
        self.vacuum, size = today[neutral], len(today)
        self.gauge = np.zeros((4, 4, size, size))
        for a, b, d in np.ndindex(4, 4, doublets):
            product = G[a] * G[b] * PAULI[a] @ PAULI[b] / 2
            self.gauge[a, b] += form(size, d, d, product)
        own = form(size, doublets - 1, doublets - 1)
        self.quarks = np.array([M_T, M_B])[:, None, None] ** 2 * own / (today @ own @ today)
        self.bare, self.quartic = self._tensors(couplings)
        trace = np.einsum("iikl->kl", self.quartic) / 2 + 3 * np.einsum("aakl->kl", self.gauge)
        self.debye = 2 * (trace + 6 * self.quarks.sum(axis=0)) / 24

        self.counterterms = {}
        if shifted:
            effects = [self._hessian(today, *self._tensors({name: 1})).ravel() for name in shifted]
            wanted = -self._cold_hessian().ravel()
            shifts = np.linalg.lstsq(np.transpose(effects), wanted)[0]
            np.testing.assert_allclose(shifts @ effects, wanted, atol=1e-7 * abs(wanted).max())
            self.counterterms = dict(zip(shifted, shifts, strict=True))

    def __call__(self, fields, temperature):
        fields = np.asarray(fields, float)
        x = np.zeros((*fields.shape[:-1], len(self.today)))
        x[..., self.neutral] = fields
        return self.whole(x, temperature)

    def whole(self, x, temperature):
        """At any x, charged or not."""
        t = np.asarray(temperature, float)[..., None]
        scalars = self._hessian(x, self.bare, self.quartic)
        gauge, quarks = (
            np.einsum(
                "...ij,kij->...k", x[..., None] * x[..., None, :], q.reshape(-1, *q.shape[-2:])
            )
            for q in (self.gauge, self.quarks)
        )
        gauge = gauge.reshape(*x.shape[:-1], 4, 4)

        def both(m2, constant, sign=1):
            hot = t**4 / (2 * np.pi**2) * thermal(m2 / np.where(t > 0, t, 1) ** 2, sign)
            return np.sum(sign * _cold(m2, constant) + hot, axis=-1)

        total = 12 * both(quarks, 1.5, -1)
        for name, products in self.terms.items():
            coupling = self.couplings.get(name, 0) + self.counterterms.get(name, 0)
            for factor, *forms in products:
                total = total + coupling * factor * np.prod(
                    [np.sum(x @ q * x, -1) for q in forms], 0
                )
        longitudinal = (10 + self.doublets) / 6 * np.diag(G**2)
        for m2, debye, others, c in (scalars, self.debye, 0, 1.5), (gauge, longitudinal, 2, 5 / 6):
            bare = np.linalg.eigvalsh(m2)
            dressed = np.linalg.eigvalsh(m2 + t[..., None] ** 2 * debye) if self.daisies else bare
            if self.daisies == "parwani":
                total = total + both(dressed, c) + (others * both(bare, c) if others else 0)
            else:
                rings = np.maximum(dressed, 0) ** 1.5 - np.maximum(bare, 0) ** 1.5
                total = total + (1 + others) * both(bare, c) - np.sum(t * rings, -1) / (12 * np.pi)
        return total

    def _tensors(self, couplings):
        """The second and the fourth derivatives of the tree at the origin."""
        size = len(self.today)
        second, fourth = np.zeros((size,) * 2), np.zeros((size,) * 4)
        for name, coupling in couplings.items():
            for factor, *forms in self.terms[name]:
                if len(forms) == 1:
                    second += 2 * coupling * factor * forms[0]
                    continue
                pair = np.multiply.outer(*forms) + np.multiply.outer(*forms[::-1])
                pair = pair + pair.transpose(0, 2, 1, 3) + pair.transpose(0, 3, 2, 1)
                fourth += 4 * coupling * factor * pair
        return second, fourth

    @staticmethod
    def _hessian(x, second, fourth):
        return second + np.tensordot(x[..., None] * x[..., None, :], fourth, 2) / 2

    def _cold_hessian(self):
        x, total = self.today, 0
        quarks = np.einsum("ab,aij->abij", np.eye(2), self.quarks)
        for at_origin, q, states, constant in (
            (self.bare, self.quartic / 2, 1, 1.5),
            (0, self.gauge, 3, 5 / 6),
            (0, quarks, -12, 1.5),
        ):
            m2, axes = np.linalg.eigh(at_origin + q @ x @ x)
            m2 = np.where(abs(m2) < 1e-4, 0, m2)
            q = np.einsum("ca,db,cdij->abij", axes, axes, q, optimize=True)
            log = np.log(np.where(m2 == 0, V**2, abs(m2)) / V**2)
            gap = m2[:, None] - m2
            is_equal = abs(gap) < 1e-4
            quotient = ((m2 * log)[:, None] - m2 * log) / np.where(is_equal, 1, gap)
            divided = np.where(is_equal, log + 1, quotient) + 0.5 - constant
            first = np.einsum("a,aaij->ij", m2 * (log + 0.5 - constant), 2 * q)
            second = np.einsum("ab,abi,abj->ij", divided, 2 * q @ x, 2 * q @ x)
            total = total + states * (first + second) / (32 * np.pi**2)
        return total


def form(size, left, right, matrix=PAULI[3]):
    """Q, with x·Qx = Re Φ_left† matrix Φ_right."""
    parts = np.kron(np.eye(2), [1, 1j]) / np.sqrt(2)
    q = np.zeros((size, size))
    q[4 * left : 4 * left + 4, 4 * right : 4 * right + 4] = (parts.conj().T @ matrix @ parts).real
    return (q + q.T) / 2


def singlets(count=1, *, daisies="arnold-espinosa", on_shell=True, **couplings):
    """Of mu2_h, lambda_h, mu2_s, lambda_s and lambda_hs. Today the singlets are 0."""
    a, s2 = form(4 + count, 0, 0), np.diag([0] * 4 + [1] * count)
    terms = {"mu2_h": [(-1, a)], "lambda_h": [(1, a, a)], "mu2_s": [(-1 / 2, s2)]}
    terms |= {"lambda_s": [(1 / 4, s2, s2)], "lambda_hs": [(1 / 2, a, s2)]}
    today = np.sqrt(couplings["mu2_h"] / couplings["lambda_h"]) * np.eye(4 + count)[2]
    shifted = ["mu2_h", "lambda_h", "mu2_s"][: 3 if count else 2] if on_shell else []
    return Model(1, terms, couplings, today, [2, *range(4, 4 + count)], shifted, daisies)


def two_doublets(*, l1, l2, l3, l4, l5, l5i=0.0, m12, tan_beta, daisies="arnold-espinosa"):
    """On shell, with the quarks on the second."""
    a, b, re, im = form(8, 0, 0), form(8, 1, 1), form(8, 0, 1), form(8, 0, 1, -1j * np.eye(2))
    terms = {"m11": [(1, a)], "m22": [(1, b)], "m12": [(-2, re)], "m12i": [(2, im)]}
    terms |= {"l1": [(1 / 2, a, a)], "l2": [(1 / 2, b, b)], "l3": [(1, a, b)]}
    terms |= {"l4": [(1, re, re), (1, im, im)], "l5": [(1, re, re), (-1, im, im)]}
    terms |= {"l5i": [(-2, re, im)], "l6i": [(-2, a, im)]}
    v1, v2 = V * np.array([1, tan_beta]) / np.hypot(1, tan_beta)
    couplings = {"l1": l1, "l2": l2, "l3": l3, "l4": l4, "l5": l5, "l5i": l5i, "l6i": 0.0}
    couplings |= {
        "m11": m12 * tan_beta - l1 * v1**2 / 2 - (l3 + l4 + l5) * v2**2 / 2,
        "m22": m12 / tan_beta - l2 * v2**2 / 2 - (l3 + l4 + l5) * v1**2 / 2,
        "m12": m12,
        "m12i": l5i * v1 * v2 / 2,
    }
    today, shifted = np.array([0, 0, v1, 0, 0, 0, v2, 0]), [n for n in terms if n != "l4"]
    return Model(2, terms, couplings, today, [2, 3, 6, 7], shifted, daisies)


def critical(potential, before, after, bracket):
    """T_c and the two minima there, from guesses of them. Fields that are 0 in a guess stay so."""

    def minimum(guess, t):
        axes = np.eye(len(guess))[np.flatnonzero(guess)]
        if not len(axes):
            return potential(np.zeros(len(guess)), t), guess
        found = optimize.minimize(
            lambda own: potential(own @ axes, t),
            axes @ guess,
            method="Nelder-Mead",
            options={"xatol": 1e-4, "fatol": 1e-3},
        )
        return found.fun, found.x @ axes

    t = optimize.brentq(lambda t: minimum(after, t)[0] - minimum(before, t)[0], *bracket, xtol=1e-7)
    return t, minimum(before, t)[1], minimum(after, t)[1]
