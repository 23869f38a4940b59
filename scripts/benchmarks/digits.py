"""30 digits by `scatter` and by heyoka's multiple precision, and figures/digits.png."""

import math
from collections.abc import Callable
from functools import partial

import heyoka
import mpmath
import numpy as np

import jaxwall as jw
from jaxwall.plots import style

from .contenders import _slope
from .timing import ROOT, best_times, machine

DIGITS = 30
KINKS = (-3.0, 1.25, 1.0), (-1.0, 12.0078125, 12.0), (-1.0, 30.03125, 30.0), (-1.0, 20.0, 1.0)
"""Δθ, ε and ξ."""
RATE, MOMENTUM = 0.5, 0.5
"""Of the figure's Spiral, and k·width."""


def by_heyoka(delta_theta: float, epsilon: float, xi: float, decades: int) -> Callable:
    """ΔR to 10^−decades, by one run that is compiled already and has no error estimate."""
    bits = math.ceil(decades * math.log2(10))
    real, span = partial(heyoka.real, prec=bits), decades * math.log(10) / 2
    w, rho = heyoka.make_vars(*(f"w{n}" for n in range(8))), (1 + heyoka.tanh(heyoka.time)) / 2
    theta = delta_theta * (1 - rho)
    slopes = _slope(w, epsilon, xi * rho * heyoka.cos(theta), xi * rho * heyoka.sin(theta))
    e, x = real(epsilon), real(xi)
    start = np.array([real(1), x / e, real(0), -np.sqrt(e * e - x * x) / e] * 2)
    integrator = heyoka.taylor_adaptive(
        list(zip(w, slopes, strict=True)), start, fp_type=heyoka.real, compact_mode=True
    )

    def delta_r() -> mpmath.mpf:
        integrator.state[:], integrator.time = start, real(span)
        integrator.propagate_until(real(-span))
        plus, minus = (
            ((a + d) ** 2 + (c - b) ** 2) / ((a - d) ** 2 + (c + b) ** 2)
            for a, b, c, d in np.reshape([mpmath.mpf(str(a)) for a in integrator.state], (2, 4))
        )
        return plus - minus

    return delta_r


def two_runs(delta_theta: float, epsilon: float, xi: float, decades: int) -> list:
    return [by_heyoka(delta_theta, epsilon, xi, decades + more)() for more in (0, 5)]


def compare() -> None:
    """heyoka is told the answer's size, and gets the fewest decades that give the digits.

    Its `two runs` are what knowing the error takes: that one, and one with five decades more, each
    with its set-up, from its cache. `one run` leaves out both the second and the set-up.
    """
    print(f"{DIGITS} digits of ΔR off a kink, on {machine()}")
    print("   Δθ        ε      ξ        ΔR   jaxwall  two runs   one run")
    for delta_theta, epsilon, xi in KINKS:
        ours = partial(jw.scatter, jw.Kink(delta_theta), epsilon, xi, digits=DIGITS)
        found = ours()
        least = DIGITS + int(mpmath.log10(mpmath.sqrt(found.r_lr) / abs(found.delta_r)))
        for decades in range(least, least + 10):
            theirs = by_heyoka(delta_theta, epsilon, xi, decades)
            if abs(theirs() / found.delta_r - 1) < 10.0**-DIGITS:
                break
        else:
            raise SystemExit(f"heyoka and jaxwall disagree at ε = {epsilon}, ξ = {xi}.")
        both = partial(two_runs, delta_theta, epsilon, xi, decades)
        times = best_times({"jaxwall": ours, "two runs": both, "one run": theirs}, rounds=2)
        point = f"{delta_theta:5g} {epsilon:8.4g} {xi:6g} {float(found.delta_r):9.1e}"
        print(point, *(f"{seconds:7.2f} s" for seconds in times.values()), flush=True)


def closed_form(xi: float) -> float:
    epsilon, k = mpmath.hypot(xi, MOMENTUM), MOMENTUM
    c = mpmath.cos(mpmath.pi * mpmath.sqrt(mpmath.mpf(xi) ** 2 - RATE**2)).real
    plus, minus = (
        (mpmath.cosh(mpmath.pi * (epsilon - k + rate)) - c)
        / (mpmath.cosh(mpmath.pi * (epsilon + k + rate)) - c)
        for rate in (RATE, -RATE)
    )
    return float(abs(plus - minus))


def draw() -> None:
    wall, dense, sparse = jw.Spiral(RATE), np.linspace(0.5, 46, 400), np.arange(1.0, 47, 3)
    doubles = jw.scatter(wall, np.hypot(dense, MOMENTUM), dense, rtol=0, atol=1e-14)
    precise = jw.scatter(wall, np.hypot(sparse, MOMENTUM), sparse, digits=5)
    figure = style.figure()
    ax = style.axes(figure.add_subplot())
    ax.plot(dense, list(map(closed_form, dense)), color="black", lw=1, label="closed form")
    floor = np.where(doubles.delta_r == 0, np.nan, abs(doubles.delta_r))
    ax.plot(dense, floor, ".", color=style.VERMILION, ms=2, label="double precision")
    ax.plot(dense, doubles.error, color=style.ORANGE, lw=1, label="its error")
    values = abs(precise.delta_r).astype(float)
    ax.plot(sparse, values, "o", color=style.BLUE, mfc="none", label="digits=5")
    ax.set(yscale="log", xlabel=r"$m_0\cdot$width", ylabel=r"$|\Delta R|$", xlim=(0, 47))
    ax.set_title(rf"Spiral, rate {RATE}, $k\cdot$width = {MOMENTUM}", fontsize="medium")
    ax.legend(frameon=False, loc="lower left")
    style.save(figure, ROOT / "figures" / "digits.png")


if __name__ == "__main__":
    with mpmath.workdps(150):
        compare()
        draw()
