"""The chemical potentials about a thick wall, and their source."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..observables.transport_profile import TransportProfile
from .style import BLUE, COLOURS, GREEN, PURPLE, SIZE, VERMILION, axes

_VISIBLE = 1e-2  # The picture ends where the potentials have fallen to this share.


def plot_transport(
    profile: TransportProfile, *, ax: Sequence[Axes] | None = None
) -> tuple[Axes, Axes]:
    """The potentials, and on a second pair of axes the first two sources, against z.

    The diffusion tail is far longer than the wall, so z is logarithmic outside the wall.
    """
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(SIZE[0], 1.4 * SIZE[1]), layout="constrained")
        ax = list(figure.subplots(2, sharex=True, height_ratios=(2, 1)))
    upper, lower = map(axes, ax)
    z, source = np.asarray(profile.z), np.asarray(profile.source)
    centre, half = _wall_region(z, np.abs(source).max(axis=0))
    z = z - centre
    curves = [
        (profile.mu_top, BLUE, "--", "$t$"),
        (profile.mu_top_conjugate, VERMILION, "-.", r"$\bar t$"),
        (profile.mu_bottom, GREEN, ":", "$b$"),
        (profile.mu_higgs, PURPLE, "--", "$H$"),
        (profile.mu_left, "0.1", "-", r"$\mu_L$"),
    ]
    for mu, colour, style, label in curves:
        upper.plot(z, mu, style, color=colour, label=label)
    for order, style in enumerate(("-", "--")):
        lower.plot(z, source[order], style, color=COLOURS[order], label=f"$S_{order + 1}$")
    height = np.abs([curve[0] for curve in curves]).max(axis=0)
    shown = z[~(height < _VISIBLE * height.max())]
    ticks = [0, *(sign * half * 10**power for sign in (-1, 1) for power in range(8))]
    for panel, label in (upper, r"$\mu/T$"), (lower, "source of $t$"):
        panel.axhline(0, color="0.85", linewidth=0.8, zorder=0)
        panel.set_xscale("asinh", linear_width=half)
        panel.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
        panel.set(xlim=(min(shown[0], -half), max(shown[-1], half)), ylabel=label)
        panel.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
        panel.legend(frameon=False)
    position = f"$z {-centre:+g}$" if centre else "$z$"
    lower.set_xlabel(f"{position} [1/GeV]; the symmetric phase is on the left")
    return upper, lower


def _wall_region(z: np.ndarray, strength: np.ndarray) -> tuple[float, float]:
    """Round numbers for the middle of the source and for half its extent."""
    inside = z[~(strength < 0.05 * strength.max())]
    half = 10 ** np.round(np.log10(max(inside[-1] - inside[0], np.diff(z).min()) / 2))
    middle = (inside[0] + inside[-1]) / 2
    return float(half * np.round(middle / half)) if abs(middle) > 2 * half else 0.0, float(half)
