"""What all figures share."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common forms of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
SIZE = (5.2, 3.8)


def axes(ax: Axes | None) -> Axes:
    """The caller's axes, or new ones that `pyplot.show` will show."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()
    ax.tick_params(which="both", direction="in", top=True, right=True)
    return ax


def figure(width: float = SIZE[0], height: float = SIZE[1]) -> Figure:
    """A figure for a file: it needs no screen and leaves pyplot's state alone."""
    return Figure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: str | Path) -> None:
    figure.savefig(path, dpi=170)
