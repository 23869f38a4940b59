"""n_B/s over two couplings of the singlet model, and a gradient search for the observed value.

Each model is taken at its own temperature. Usage: python examples/couplings_to_baryons.py [FIGURE]
"""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import colors, pyplot

import jaxwall as jw

OBSERVED, VELOCITY = 8.7e-11, 0.3
CUTOFF = -1000.0  # Its sign is that of s, which decides between matter and antimatter.
LAMBDA_HS, LAMBDA_S = np.linspace(0.55, 2.0, 56), np.linspace(0.25, 1.65, 44)
REGIONS = {
    "smooth": "#D5E8D4",
    "never nucleates": "0.8",
    "not the lowest": "0.55",
    "phase ends": "#009E73",
    "too slow": "#CC79A7",
}


def baryons(lambda_hs, lambda_s):
    model = jw.named_model("real-singlet", lambda_hs=lambda_hs, lambda_s=lambda_s, cutoff=CUTOFF)
    return jw.baryogenesis(model, VELOCITY)


@jax.value_and_grad
def mismatch(couplings):
    return jnp.log(baryons(*couplings).value / OBSERVED)


# The weakest transitions could not keep their baryons, or drive this wall. The figure marks them.
with warnings.catch_warnings(action="ignore", category=UserWarning):
    found = baryons(LAMBDA_HS, LAMBDA_S[:, None])
for cause, count in zip(*np.unique(found.cause, return_counts=True), strict=True):
    print(f"{count:5} {cause or 'with baryons'}")

# Newton's steps along the gradient, each at most 0.1 long.
path = [np.array([0.9, 1.2])]
for _ in range(30):
    value, gradient = jax.device_get(mismatch(path[-1]))
    print(f"λ_hs, λ_s = {path[-1].round(5)}: n_B/s = {OBSERVED * np.exp(value):.5e}")
    if not abs(value) > 1e-4:
        break
    step = -value * gradient / (gradient @ gradient)
    path.append(path[-1] + step * min(1, 0.1 / np.linalg.norm(step)))
best = baryons(*path[-1])
print(f"T_n = {best.transition.nucleation_temperature:.2f} GeV, h/T₋ = {best.strength:.2f}")

figure, ax = pyplot.subplots(figsize=(6.4, 5.4), layout="constrained")
ratio = np.where(found.converged, found.value, np.nan) / OBSERVED
shades = ax.pcolormesh(LAMBDA_HS, LAMBDA_S, ratio, vmin=-2, vmax=2, cmap="RdBu_r")
for cause in filter(None, np.unique(found.cause)):
    colour = REGIONS.get(cause, "#F0E442")
    region = np.where(found.cause == cause, 1, np.nan)
    ax.pcolormesh(LAMBDA_HS, LAMBDA_S, region, cmap=colors.ListedColormap([colour]))
    ax.plot([], [], "s", color=colour, mec="0.4", ms=9, label=cause)
is_weak = (found.strength < 1) | (found.transition.equilibrium_velocity < VELOCITY)
rows, columns = np.nonzero(is_weak & found.converged)
ax.plot(LAMBDA_HS[columns], LAMBDA_S[rows], ".", color="0.3", ms=2, label="too weak")
lines = ax.contour(
    LAMBDA_HS, LAMBDA_S, found.transition.nucleation_temperature, [90, 110, 120], colors="0.15"
)
lines.set(linewidth=0.6)
places = (1.45, 1.0), (1.45, 1.25), (1.45, 1.5)
ax.clabel(lines, fmt=r"$T_n$ = %g", fontsize="x-small", manual=places)
ax.contour(LAMBDA_HS, LAMBDA_S, ratio, [1], colors="black", linewidths=1.8)
ax.plot([], [], color="black", lw=1.8, label=r"observed, $8.7 \times 10^{-11}$")
ax.plot(*np.transpose(path), "o-", color="#E69F00", ms=4, label="gradient search")
ax.plot(*path[-1], "*", color="#E69F00", mec="black", ms=14)
ax.set(xlabel=r"$\lambda_{hs}$", ylabel=r"$\lambda_s$")
title = r"Real singlet, each at its own $T_n$ [GeV]: $v_w$ = 0.3, $|\Lambda|$ = 1 TeV"
ax.set_title(title, fontsize="medium")
figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
figure.colorbar(shades, extend="min", label=r"$n_B/s$, over the observed value")
figure.savefig(sys.argv[1] if sys.argv[1:] else "couplings_to_baryons.png", dpi=170)
