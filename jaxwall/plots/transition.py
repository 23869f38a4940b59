"""A model's phases, and the action of its bubbles, against the temperature."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..models.model import Model, check_model
from ..observables.bubbles import bounce
from ..observables.cooling import ACTION
from ..observables.transition import Phases, transition
from .style import BLUE, COLOURS, SIZE, axes

_BUBBLES = 32
_MARGIN = 1.3  # The picture ends at this multiple of the last temperature at which a field is on.
_DECADES = 1.5  # of S₃/T, above and below the value at which bubbles form


def plot_transition(
    model: Model, action: float = ACTION, *, ax: Sequence[Axes] | None = None
) -> tuple[Axes, Axes]:
    """The fields of the two phases, and on a second pair of axes S₃/T, against T."""
    if shape := check_model(model).batch_shape() or np.shape(action):
        raise ValueError(f"This needs one model and one action, and got a batch of shape {shape}.")
    found = transition(model, action)
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(SIZE[0], 1.5 * SIZE[1]), layout="constrained")
        ax = list(figure.subplots(2, sharex=True))
    upper, lower = map(axes, ax)
    phases = Phases._make(map(np.asarray, found.phases))
    critical = float(found.critical_temperature)
    _draw_phases(upper, phases, critical)
    _draw_actions(lower, model, phases, critical)
    marks = [(critical, "$T_c$", ":"), (float(found.nucleation_temperature), "$T_n$", "-.")]
    for temperature, name, style in marks:
        if np.isfinite(temperature):
            upper.axvline(temperature, color="0.4", linestyle=style, linewidth=1)
            label = f"{name} = {temperature:.5g}"
            lower.axvline(temperature, color="0.4", linestyle=style, linewidth=1, label=label)
    lower.axhline(action, color="0.7", linewidth=1, zorder=0, label=f"$S_3/T$ = {action:g}")
    lower.set(xlabel="$T$ [GeV]", ylabel="$S_3/T$", yscale="log")
    lower.set_ylim(action / 10**_DECADES, action * 10**_DECADES)
    lower.legend(frameon=False)
    upper.set_title(found.cause, fontsize="medium")
    return upper, lower


def _draw_phases(ax: Axes, phases: Phases, critical: float) -> None:
    ax.set_ylabel("fields [GeV]")
    if np.isnan(phases.temperature).all():
        return
    is_on = abs(phases.fields) > 1e-3 * np.nanmax(abs(phases.fields))
    for phase, (name, style) in enumerate([("hot phase", "--"), ("broken phase", "-")]):
        for field in np.flatnonzero(is_on[phase].any(axis=0)):
            curve = phases.temperature[phase], phases.fields[phase, :, field]
            label = rf"$\phi_{field + 1}$, {name}"
            ax.plot(*curve, style, color=COLOURS[field % len(COLOURS)], label=label)
    has_higgs = phases.higgs > 1e-3 * np.nanmax(phases.higgs)
    # A field that stays on, however hot, must not stretch the picture.
    shown = has_higgs | is_on.any(axis=2) & ~is_on[:, -1].any(axis=1, keepdims=True)
    hottest = np.fmax(critical, phases.temperature[shown].max(initial=0))
    ax.set_xlim(0, float(_MARGIN * hottest) or None)
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    if is_on.any():
        ax.legend(frameon=False)


def _draw_actions(ax: Axes, model: Model, phases: Phases, critical: float) -> None:
    low, high = phases.temperature[:, 0].max(), np.fmin(critical, phases.temperature[:, -1].min())
    if not low < high:
        return
    share = (1 - np.cos(np.linspace(0, np.pi, _BUBBLES + 2)[1:-1])) / 2  # dense at both ends
    temperatures = low + (high - low) * share
    actions = np.asarray(bounce(model, temperatures).action)
    ax.plot(temperatures, actions / temperatures, color=BLUE, linewidth=2)
