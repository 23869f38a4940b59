"""The result of a scan over one or two dimensions."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from ..scans.observables import OBSERVABLES
from .style import BLUE, VERMILION, axes, literal

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# More than a figure can show: beyond these, every n-th point is drawn.
_MOST_IN_A_LINE, _MOST_IN_A_SIDE = 50_000, 1000


def drawn_dimensions(sizes: Mapping[str, int] | Mapping[Hashable, int]) -> list[str]:
    """The dimensions with more than one value, refused unless a figure can show them."""
    found = [str(name) for name, size in sizes.items() if size > 1]
    if len(found) not in (1, 2):
        raise ValueError(
            f"A plot needs one or two dimensions, and this scan has {len(found)}"
            f"{': ' * bool(found)}{', '.join(found)}. Run it without the plot, and draw from the "
            "store with xarray."
        )
    return found


def plot_scan(results: "Dataset", ax: Axes | None = None) -> Axes:
    """The principal field. Points that did not converge are crossed out, or grey in a map."""
    verb = OBSERVABLES[name := results.attrs.get("observable", "scatter")]
    field = verb.principal
    results = results.assign({field: results[field].assign_attrs(label=verb.label or name)})
    dimensions = drawn_dimensions(results[field].sizes)
    most = _MOST_IN_A_LINE if len(dimensions) == 1 else _MOST_IN_A_SIDE
    steps = {name: -(-results.sizes[name] // most) for name in dimensions}
    results = results[[field, "error", "converged"]].squeeze().thin(steps).load()
    # Files are drawn by their number.
    results = results.drop_vars([n for n, c in results.coords.items() if c.dtype.kind in "OTU"])
    ax = axes(ax)
    columns = [c for c in results.coords.values() if c.ndim == 1 and _varies(c)]
    if len(dimensions) == 2:
        _map(ax, results, field, dimensions)
    elif len(columns) == 2:
        _cloud(ax, results, field, columns)
    else:
        _curve(ax, results, field, _axis(results, dimensions[0]))
    captions = []
    if failed := int((~results.converged).sum()):
        mark = "grey" if len(dimensions) == 2 else "×"
        captions.append(f"{mark}: {failed:,} of {results.converged.size:,} did not converge")
    if max(steps.values()) > 1:
        captions.append(f"one point in {np.prod(list(steps.values())):,} is drawn")
    ax.set_title("; ".join(captions), fontsize="small", loc="right")
    return ax


def _curve(ax: Axes, results: "Dataset", field: str, along: "DataArray") -> None:
    order = np.argsort(along.values, kind="stable")
    x, good = along.values[order], results.converged.values[order]
    y, error = results[field].values[order], results.error.values[order]
    ax.set(xlabel=_label(along.name), ylabel=results[field].attrs["label"], xscale=_scale(along))
    # The rows of a table are separate models, which no line should join.
    joined = along.name in results.indexes
    marker = "." if x.size <= 50 or not joined else ""
    ax.plot(x, np.where(good, y, np.nan), color=BLUE, marker=marker, ls="-" if joined else "")
    if joined:
        ax.fill_between(x, y - error, y + error, where=good.tolist(), color=BLUE, alpha=0.2, lw=0)
    ax.plot(x[~good], y[~good], "x", color=VERMILION)
    if (missing := np.isnan(y) & np.isfinite(x)).any():
        floor, place = np.full(missing.sum(), 0.03), ax.get_xaxis_transform()
        ax.plot(x[missing], floor, "x", color=VERMILION, transform=place)


def _map(ax: Axes, results: "Dataset", field: str, dimensions: list[str]) -> None:
    x, y = (_axis(results, name) for name in dimensions)
    across, up = np.argsort(x.values, kind="stable"), np.argsort(y.values, kind="stable")
    values = results[field].where(results.converged).values[np.ix_(across, up)].T
    ax.set(xlabel=_label(x.name), ylabel=_label(y.name), xscale=_scale(x), yscale=_scale(y))
    ax.set_facecolor("0.7")
    values, colours, label = _colours(values, results[field])
    edges = _edges(x.values[across], _scale(x)), _edges(y.values[up], _scale(y))
    image = ax.pcolormesh(*edges, values, rasterized=True, **colours)
    ax.figure.colorbar(image, ax=ax, label=label)


def _cloud(ax: Axes, results: "Dataset", field: str, columns: list["DataArray"]) -> None:
    (x, y), good = columns, results.converged.values
    ax.set(xlabel=_label(x.name), ylabel=_label(y.name), xscale=_scale(x), yscale=_scale(y))
    values, colours, label = _colours(results[field].values[good], results[field])
    size = float(np.clip(20_000 / x.size, 2, 40))
    dots = ax.scatter(
        x.values[good], y.values[good], size, values, edgecolors="0.5", lw=size / 80, **colours
    )
    ax.plot(x.values[~good], y.values[~good], "x", color=VERMILION)
    ax.figure.colorbar(dots, ax=ax, label=label)


def _colours(values: np.ndarray, field: "DataArray") -> tuple[np.ndarray, dict[str, Any], str]:
    """A flux of one sign spans decades. What may change its sign is shown about a white zero."""
    known, label = values[np.isfinite(values)], field.attrs["label"]
    top = float(np.abs(known).max(initial=0))
    if field.name != "delta_r" and top and ((known > 0).all() or (known < 0).all()):
        bottom = max(float(np.abs(known).min()), top * 1e-8)
        norm = LogNorm(bottom, top) if top > 100 * bottom else Normalize(bottom, top)
        return np.abs(values), {"cmap": "viridis", "norm": norm}, "−" * bool(known[0] < 0) + label
    return values, {"cmap": "RdBu_r", "norm": Normalize(-top or -1, top or 1)}, label


def _axis(results: "Dataset", dimension: str) -> "DataArray":
    """For a table, its one column that varies, or else the row's number."""
    columns = [c for c in results.coords.values() if c.dims == (dimension,) and _varies(c)]
    usable = len(columns) == 1 and np.isfinite(columns[0].values).all()
    return columns[0] if usable else results[dimension]


def _varies(column: "DataArray") -> bool:
    return bool((column.values != column.values[0]).any())


def _scale(axis: "DataArray") -> str:
    values, spacing = axis.values, axis.attrs.get("spacing")
    if values.min() <= 0 or spacing == "linspace":
        return "linear"
    return "log" if spacing or np.median(values) < values.max() / 10 else "linear"


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    u = np.log(centres) if scale == "log" else centres.astype(float)
    u = np.concatenate([[2 * u[0] - u[1]], u, [2 * u[-1] - u[-2]]])
    edges = (u[1:] + u[:-1]) / 2
    return np.exp(edges) if scale == "log" else edges


def _label(name: Hashable) -> str:
    return literal(str(name))
