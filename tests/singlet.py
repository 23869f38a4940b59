"""The singlet model's history from closed forms, and its bounce by SciPy. No code of jaxwall's."""

import dataclasses

import numpy as np
from scipy.integrate import simpson, solve_bvp

LAMBDA_H, MU2_H, C_SM = 0.129, 7812.0, 0.328
FIRST_ORDER = "", "never nucleates"


@dataclasses.dataclass
class Singlet:
    lambda_hs: float
    lambda_s: float
    mu2_s: float

    def __post_init__(self):
        self.mu2 = np.array([MU2_H, self.mu2_s])
        self.own = np.array([LAMBDA_H, self.lambda_s])
        self.c = np.array(
            [C_SM + LAMBDA_H / 2 + self.lambda_hs / 24, self.lambda_s / 4 + self.lambda_hs / 6]
        )

    def masses(self, t):
        return self.c * t**2 - self.mu2

    def potential(self, fields, t):
        h2, s2 = squares = fields**2
        return (
            self.masses(t) @ squares / 2 + self.own @ squares**2 / 4 + self.lambda_hs * h2 * s2 / 4
        )

    def vacua(self, t):
        """(0, s) and (h, 0)."""
        return np.diag(np.sqrt(-self.masses(t) / self.own))[::-1]

    def critical_temperature(self):
        weights = np.array([1, -1]) / np.sqrt(self.own)
        return np.sqrt(weights @ self.mu2 / (weights @ self.c))

    def causes(self):
        """Those that the phases allow. Between two, the bounce decides."""
        if self.lambda_s < 0 or self.lambda_hs < -2 * np.sqrt(self.own.prod()):
            return ("unbounded",)
        has_barrier = self.lambda_hs > 2 * np.sqrt(self.own.prod())
        is_deeper = self.mu2_s > MU2_H * np.sqrt(self.lambda_s / LAMBDA_H)
        holds_cold = self.lambda_hs * self.mu2_s > 2 * self.lambda_s * MU2_H
        if is_deeper and holds_cold:
            return ("not the lowest",)
        higgs_turns_on, singlet_turns_on = self.mu2 / self.c
        if higgs_turns_on > singlet_turns_on or not has_barrier:
            return ("smooth",)
        return FIRST_ORDER if holds_cold else ("",)

    def action(self, t, r, guess):
        """S₃, from a guess of the fields at the radii `r`. NaN if SciPy finds no bounce."""
        length, size, false = r[-1], abs(guess).max(), self.vacua(t)[0] * np.sign(guess[-1])

        def equations(_, y):
            squares = (fields := size * y[:2]) ** 2
            factor = self.own[:, None] * squares + self.lambda_hs / 2 * squares[::-1]
            force = fields * (self.masses(t)[:, None] + factor)
            return np.vstack([y[2:], force * length**2 / size])

        def ends(centre, outside):
            return np.r_[centre[2:], outside[:2] - false / size]

        x, y = r / length, guess.T / size
        start, friction = np.vstack([y, np.gradient(y, x, axis=1)]), np.diag([0, 0, -2.0, -2.0])
        found = solve_bvp(equations, ends, x, start, S=friction, tol=1e-5, max_nodes=20_000)
        x = np.interp(np.arange(4 * len(found.x) - 3) / 4, np.arange(len(found.x)), found.x)
        y = size * found.sol(x)
        excess = self.potential(y[:2], t) - self.potential(false, t)
        density = np.sum(y[2:] ** 2, axis=0) / (2 * length**2) + excess
        return 4 * np.pi * length**3 * simpson(x**2 * density, x=x) if found.success else np.nan
