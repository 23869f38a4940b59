"""The top quark's n_B/s against the wall's width, by reflection and by transport.

Usage: python examples/both_methods.py [FIGURE.png]
"""

import sys

import jax
import numpy as np
from matplotlib import pyplot

import jaxwall as jw

MASS, TEMPERATURE, VELOCITY = 100.0, 100.0, 0.1
BLUE, VERMILION = "#0072B2", "#D55E00"


def wall(thickness):
    return jw.Singlet(0.2, width=thickness / TEMPERATURE)


def reflection(thickness):
    flux = jw.flux(wall(thickness), MASS, TEMPERATURE, VELOCITY, rtol=1e-3)
    return abs(jw.baryon_asymmetry(flux, transport_time=100.0)) if flux.converged else np.nan


def transport(thickness, **options):
    result = jw.transport(wall(thickness), MASS, TEMPERATURE, VELOCITY, rtol=1e-2, **options)
    return abs(result.value) if result.converged else np.nan


thin, thick = np.geomspace(0.03, 3.2, 90), np.geomspace(0.5, 50, 70)
reflected = np.array(jax.device_get([reflection(thickness) for thickness in thin]))
spread = np.array(
    [
        [transport(thickness, moments=moments, rates=rates) for thickness in thick]
        for moments in (2, 6, 10)
        for rates in ("updated", "classic")
    ]
)

figure, ax = pyplot.subplots(figsize=(6.2, 4.2), layout="constrained")
ax.axvspan(1, 2, color="0.92", lw=0, label="neither is controlled")
ax.fill_between(thin, reflected / 10, reflected * 10, color=BLUE, alpha=0.2, lw=0)
ax.plot(thin, reflected, color=BLUE, label=r"flux: $\tau T$ = 100; band, 10 to 1000")
ax.fill_between(
    thick,
    *(bound(spread, axis=0) for bound in (np.nanmin, np.nanmax)),
    color=VERMILION,
    alpha=0.25,
    lw=0,
)
ax.plot(thick, spread[0], "--", color=VERMILION, label="transport: defaults; band, --spread")
ax.axhline(8.7e-11, color="0.2", lw=0.8, ls=":", label="observed")
ax.set(xscale="log", yscale="log", xlim=(thin[0], thick[-1]), ylim=(1e-14, 1e-7))
ax.set(xlabel=r"width $\cdot\,T$", ylabel=r"$|n_B/s|$")
ax.set_title(r"Singlet(0.2), $m_0 = T$, $v = 0.1$", fontsize="medium")
ax.tick_params(which="both", direction="in", top=True, right=True)
ax.legend(frameon=False, loc="lower left", fontsize="small")
figure.savefig(sys.argv[1] if sys.argv[1:] else "both_methods.png", dpi=170)
