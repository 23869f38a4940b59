"""n_B/s over two couplings of the singlet model, and a gradient search for the observed value.

Usage: python examples/couplings_to_baryons.py [FIGURE.png]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot

import jaxwall as jw

OBSERVED, TEMPERATURE, VELOCITY = 8.7e-11, 100.0, 0.3
CUTOFF = -1000.0  # Its sign is that of s, which decides between matter and antimatter.
MODEL = {"temperature": TEMPERATURE, "cutoff": CUTOFF}
AXES = {"lambda_hs": np.linspace(0.7, 2.0, 48), "lambda_s": np.linspace(0.75, 1.75, 48)}

found = jw.scan(
    {
        "observable": "transport",
        "wall": {"kind": "real-singlet", **MODEL, **AXES},
        "inputs": {"velocity": VELOCITY},
    }
)
print("points with no wall:", found.attrs["causes"])


@jax.jit
@jax.value_and_grad
def mismatch(couplings):
    wall = jw.named_wall("real-singlet", **MODEL, **dict(zip(AXES, couplings, strict=True)))
    return jnp.log(jw.transport(wall, wall.broken_mass, TEMPERATURE, VELOCITY).value / OBSERVED)


# Newton's steps along the gradient, each at most 0.12 long.
path = [np.array([1.5, 0.9])]
for _ in range(30):
    value, gradient = jax.device_get(mismatch(path[-1]))
    print(f"λ_hs, λ_s = {path[-1].round(5)}: n_B/s = {OBSERVED * np.exp(value):.5e}")
    if not abs(value) > 1e-4:
        break
    step = -value * gradient / (gradient @ gradient)
    path.append(path[-1] + step * min(1, 0.12 / np.linalg.norm(step)))

ratio = (found.value.where(found.converged) / OBSERVED).transpose("lambda_s", "lambda_hs")
figure, ax = pyplot.subplots(figsize=(6.2, 4.6), layout="constrained")
ax.set_facecolor("0.88")
colours = ax.pcolormesh(*AXES.values(), ratio, vmin=0, cmap="viridis")
ax.contour(*AXES.values(), ratio, [1], colors="white", linewidths=2)
ax.plot([], [], color="white", lw=2, label=r"observed, $8.7 \times 10^{-11}$")
ax.plot(*np.transpose(path), "o-", color="#D55E00", ms=4, label="gradient search")
ax.plot(*path[-1], "*", color="#D55E00", mec="black", ms=14)
ax.plot([], [], "s", color="0.88", label="no wall")
ax.set(xlabel=r"$\lambda_{hs}$", ylabel=r"$\lambda_s$")
ax.set_title(r"Real singlet: $T$ = 100 GeV, $v$ = 0.3, $|\Lambda|$ = 1 TeV", fontsize="medium")
ax.legend(facecolor="0.6", framealpha=1, fontsize="small", loc="upper left")
figure.colorbar(colours, label=r"$n_B/s$, over the observed value")
figure.savefig(sys.argv[1] if sys.argv[1:] else "couplings_to_baryons.png", dpi=170)
