"""A model's phases and steps, and the action of its bubbles, against the temperature."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..models.model import Model, check_model
from ..observables.bubbles import bounce
from ..observables.cooling import ACTION, mapped
from ..observables.transition import Transition, transition
from ..transitions.cooling.phases import Phase
from ..transitions.cooling.steps import Stays
from .style import BLUE, COLOURS, SIZE, axes

_BUBBLES = 32
_MARGIN = 1.2  # The picture ends at this multiple of the hottest step's temperature.
_DECADES = 1.5  # of S₃/T, above and below the value at which bubbles form
_VISIBLE = 1e-3  # of the largest field


def plot_transition(
    model: Model,
    action: float | str = ACTION,
    *,
    ax: Sequence[Axes] | None = None,
    hottest: float | None = None,
    coldest: float | None = None,
    step: int | None = None,
) -> tuple[Axes, Axes]:
    """The fields of all phases against T, with the plasma's way through them in bold.

    The second pair of axes has S₃/T of one step. The options are those of `transition`.
    """
    options: dict[str, Any] = {
        "action": action,
        "hottest": hottest,
        "coldest": coldest,
        "step": step,
    }
    shapes = check_model(model).batch_shape(), *map(np.shape, options.values())
    if shape := np.broadcast_shapes(*shapes):
        raise ValueError(f"This needs one model and one action, and got a batch of shape {shape}.")
    found = transition(model, **options)
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(SIZE[0], 1.5 * SIZE[1]), layout="constrained")
        ax = list(figure.subplots(2, sharex=True))
    upper, lower = map(axes, ax)
    _draw_history(upper, found, *mapped(model, action, hottest, coldest))
    _draw_actions(lower, model, found, options)
    upper.set_title(found.cause, fontsize="medium")
    return upper, lower


def _draw_history(ax: Axes, found: Transition, phases: Phase, stays: Stays) -> None:
    temperatures, fields = np.asarray(phases.temperature), np.asarray(phases.fields)
    marks = np.r_[found.history.critical_temperature, found.history.nucleation_temperature]
    top = _MARGIN * np.nanmax(marks) if np.isfinite(marks).any() else np.max(phases.higgs[:, 0])
    sizes = np.where((temperatures <= top)[..., None], abs(fields), 0).max(axis=(0, 1))
    way = [
        (temperatures[n], fields[n] * signs, low, high)
        for n, signs, low, high in zip(*stays, strict=True)
        if high > low
    ]
    for field in np.flatnonzero(sizes > _VISIBLE * sizes.max()):
        colour = COLOURS[field % len(COLOURS)]
        for t, own in zip(temperatures, fields[..., field], strict=True):
            ax.plot(
                _within(t, t[0], top),
                np.interp(_within(t, t[0], top), t, own),
                color=colour,
                linewidth=0.8,
                alpha=0.5,
            )
        pieces = [
            (grid := _within(t, low, min(high, top))[::-1], np.interp(grid, t, own[:, field]))
            for t, own, low, high in way
        ]
        if pieces:
            ax.plot(*np.hstack(pieces), color=colour, linewidth=2.2, label=rf"$\phi_{field + 1}$")
    for number, step in enumerate(found.history):
        t = float(np.fmin(np.fmin(step.nucleation_temperature, step.critical_temperature), np.inf))
        ax.axvline(t, color="0.8", linewidth=0.8, zorder=0)
        label = f"step {number}, {('1st', '2nd')[step.order - 1]} order "
        place = {"transform": ax.get_xaxis_transform(), "ha": "left", "va": "top"}
        ax.text(min(t, top), 0.99, label, rotation=90, fontsize="x-small", color="0.35", **place)
    ax.set(ylabel="fields [GeV]", xlim=(0, float(top) or None))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc="center left")


def _within(temperatures: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.unique(np.clip(temperatures, low, high)) if low < high else np.zeros(0)


def _draw_actions(ax: Axes, model: Model, found: Transition, options: dict[str, Any]) -> None:
    ends, critical = np.asarray(found.phases.temperature), float(found.critical_temperature)
    low, high, level = ends[:, 0].max(), np.fmin(critical, ends[:, -1].min()), options["action"]
    if low < high:
        share = (1 - np.cos(np.linspace(0, np.pi, _BUBBLES + 2)[1:-1])) / 2  # dense at both ends
        temperatures = low + (high - low) * share
        actions = np.asarray(bounce(model, temperatures, **options).action)
        ax.plot(temperatures, actions / temperatures, color=BLUE, linewidth=2)
    marks = [(critical, "$T_c$", ":"), (float(found.nucleation_temperature), "$T_n$", "-.")]
    for temperature, name, style in marks:
        if np.isfinite(temperature):
            label = f"{name} = {temperature:.5g}"
            ax.axvline(temperature, color="0.4", linestyle=style, linewidth=1, label=label)
    if isinstance(level, str):
        level = ACTION
    else:
        ax.axhline(level, color="0.7", linewidth=1, zorder=0, label=f"$S_3/T$ = {level:g}")
    ax.set(xlabel="$T$ [GeV]", ylabel="$S_3/T$", yscale="log")
    ax.set_ylim(level / 10**_DECADES, level * 10**_DECADES)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
