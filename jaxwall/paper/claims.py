"""Each quantitative statement of the paper's section 4, against our value."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..observables.chiral_flux import Flux
from ..observables.scattering import scatter
from ..walls.base import Wall, rho
from ..walls.custom import Custom
from ..walls.kink import Kink
from . import results
from .results import FIGURE_3_EPSILONS, FIGURE_3_XI, MASSES, WIDTHS, Comparison, Table1

_X = np.linspace(-20, 20, 8001)


class Claim(NamedTuple):
    statement: str
    paper: str
    ours: str
    holds: bool


def kink_claims(table: Table1, kink_flux: Flux) -> Iterator[Claim]:
    gap = np.abs(table.ours - table.published)[:, :2].max()
    yield Claim("(i) Table 1, R and T", "9 digits", f"within {gap:.1e}", bool(gap < 3e-9))

    # Padded to the length of the other calls, which shares their compilation.
    limit = float(scatter(Kink(-math.pi), np.full_like(FIGURE_3_EPSILONS, 1.2), 1.0).r_lr[0])
    gap = abs(table.ours[table.y == 100, 0].item() - limit)
    yield Claim("(i) y = 100 is enough for", "4 digits", f"{gap:.1e} from the limit", gap < 5e-5)

    gap = results.both_methods(Kink(0.001)).gap()
    yield Claim("(i) Δθ = 0.001: both methods", "the same", f"within {gap:.1e}", bool(gap < 1e-5))

    walls = Kink(-1.0), Custom(lambda x, _: rho(x) * jnp.exp(1j * rho(x)))
    one, other = (np.asarray(scatter(w, FIGURE_3_EPSILONS, FIGURE_3_XI).delta_r) for w in walls)
    gap = np.abs(one - other).max()
    yield Claim("(i) Δθ = −1 and ρ exp(iρ)", "equivalent", f"within {gap:.0e}", bool(gap < 1e-9))

    peak = np.asarray(kink_flux.value)[_peak(kink_flux)]
    yield Claim("(i) sign of the flux", "negative", f"{peak:.2e} at the peak", bool(peak < 0))


def case_ii_claims(wall: Wall, kink_flux: Flux, own_flux: Flux) -> Iterator[Claim]:
    theta, f, g = _parts(wall)
    yield Claim("(ii) θ₀", "1", f"{theta[-1]:.6f}", bool(abs(theta[-1] - 1) < 1e-6))
    n = np.abs(g).argmax()
    yield Claim("(ii) largest |g|", "about 0.4", f"{abs(g[n]):.3f}", bool(0.35 < abs(g[n]) < 0.45))
    yield Claim("(ii) f there", "comparable", f"{f[n]:.3f}", bool(0.5 < abs(g[n]) / f[n] < 2))

    resolved = np.asarray(kink_flux.converged & own_flux.converged)
    ratio = np.where(resolved, np.asarray(own_flux.value) / np.asarray(kink_flux.value), np.nan)
    typical = np.nanmedian(ratio)
    yield Claim(
        "(ii) flux over that of (i)",
        "about 2",
        f"{typical:.2f} (median)",
        bool(1.5 < typical < 2.5),
    )
    row, column = _peak(own_flux)
    near = ratio[row, column]
    yield Claim("(ii) the same near the peak", "about 1.8", f"{near:.2f}", bool(1.6 < near < 2))
    for name, far, place in (
        ("large mass", ratio[row, -1], f"{MASSES[-1]:g} GeV"),
        (
            "thick walls",
            ratio[thick := np.argmin(abs(WIDTHS - 0.01)), column],
            f"{WIDTHS[thick]:.2g}/GeV",
        ),
    ):
        yield Claim(f"(ii) the same at {name}", "larger", f"{far:.2f} at {place}", bool(far > near))


def case_iii_claims(wall: Wall, methods: Comparison) -> Iterator[Claim]:
    theta, _, g = _parts(wall)
    yield Claim(
        "(iii) largest θ", "0.37", f"{theta.max():.4f}", bool(abs(theta.max() - 0.37) < 0.005)
    )
    yield Claim("(iii) largest |g|", "small", f"{abs(g).max():.3f}", bool(abs(g).max() < 0.3))
    gap = methods.gap()
    yield Claim("(iii) perturbative ΔR", "good", f"within {gap:.1%} of the peak", bool(gap < 0.05))


def _parts(wall: Wall) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    m = np.asarray(wall(_X))
    return np.angle(m), (m / m[-1]).real, (m / m[-1]).imag


def _peak(flux: Flux) -> tuple:
    return np.unravel_index(np.abs(flux.value).argmax(), np.shape(flux.value))
