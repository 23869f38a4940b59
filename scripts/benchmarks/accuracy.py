"""The accuracy map: errors and error bars against the closed form of the `Spiral`."""

import jax
import numpy as np

import jaxwall as jw
from jaxwall.plots import style
from tests.exact import spiral_sample, spiral_slopes, spiral_table

from .timing import ROOT

WALLS, POINTS = 400, 256


def measure(dtype: type) -> dict[str, np.ndarray]:
    columns = []
    for seed in range(WALLS):
        rate, epsilon, xi = spiral_sample(seed, POINTS, dtype)
        found = jax.device_get(jw.scatter(jw.Spiral(rate), epsilon, xi))
        wrong = np.abs(found.delta_r - spiral_table(rate, epsilon, xi)["delta_r"])
        columns.append((xi, epsilon / xi.astype(float) - 1, wrong, found.error, found.converged))
    names = "xi", "excess", "wrong", "bar", "converged"
    return dict(zip(names, map(np.concatenate, zip(*columns, strict=True)), strict=True))


def slopes() -> None:
    """In float64. A slope is scaled by the change of its number that matters."""
    columns, names = [], ("rate", "energy", "mass")
    for seed in range(WALLS):
        rate, epsilon, xi = spiral_sample(seed, POINTS, np.float64)
        found = jw.derivatives(jw.scatter, jw.Spiral(rate), energy=epsilon, mass=xi)
        right, scale = spiral_slopes(rate, epsilon, xi)
        slope, bar = (
            np.transpose([a[n] for n in names]) for a in (found.gradient, found.gradient_error)
        )
        columns.append((abs(slope - right), bar, abs(right), scale))
    print("\n| by | outside the bar | worst error/bar | five digits, above 1e-3 | if scaled |")
    print("|---|---|---|---|---|")
    for name, (wrong, bar, size, scale) in zip(
        names, np.concatenate(columns, axis=1).transpose(2, 0, 1), strict=True
    ):
        is_vouched = bar < 1e-5 * size
        shares = (
            f"{is_vouched[size > 1e-3].mean():.1%} | {is_vouched[size * scale > 1e-3].mean():.1%}"
        )
        print(f"| {name} | {np.sum(~(wrong <= bar))} | {np.max(wrong / bar):.2f} | {shares} |")


def main() -> None:
    print(f"## Accuracy ({WALLS * POINTS} points)\n")
    print("| | converged | outside the bar | worst error/bar | median bar/error | worst error |")
    print("|---|---|---|---|---|---|")
    figure = style.figure(9, 3.8)
    bars, places = map(style.axes, figure.subplots(1, 2))
    for dtype, colour, size in (np.float32, style.ORANGE, 3), (np.float64, style.BLUE, 8):
        xi, excess, wrong, bar, converged = measure(dtype).values()
        visible = converged & (wrong > 10 * np.finfo(dtype).eps)
        print(
            f"| {dtype.__name__} | {converged.mean():.1%} | {np.sum(wrong > bar)} "
            f"| {np.max(wrong / bar):.2f} | {np.median(bar[visible] / wrong[visible]):.0f} "
            f"| {wrong[converged].max():.0e} |"
        )
        marks = {"color": colour, "linewidths": 0, "label": dtype.__name__}
        bars.scatter(bar, wrong, s=1.5, **marks)
        places.scatter(xi[~converged], excess[~converged], s=size, **marks)
    bars.axline((1e-10, 1e-10), (1, 1), color="k", linewidth=0.8)
    bars.set(xscale="log", yscale="log", xlim=(1e-16, 1), ylim=(1e-18, 1))
    bars.set(xlabel="reported error", ylabel=r"true error of $\Delta R$")
    places.set(xscale="log", yscale="log", xlim=(1e-6, 100), ylim=(1e-10, 1e10))
    places.set(xlabel=r"mass $\xi$", ylabel=r"$\epsilon/\xi - 1$")
    places.legend(title="not converged", frameon=False, markerscale=2)
    style.save(figure, ROOT / "figures/accuracy.png")
    slopes()
    print()


if __name__ == "__main__":
    main()
