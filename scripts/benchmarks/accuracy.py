"""The accuracy map: errors and error bars against the closed form of the `Spiral`."""

import jax
import numpy as np

import jaxwall as jw
from jaxwall.plots import style
from tests.exact import spiral_sample, spiral_slopes, spiral_table

from .timing import ROOT

WALLS, POINTS = 400, 256
DIFFERENTIATED = 60  # of the walls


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
    """On every fourth point, in float64."""

    def delta_r(p: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = jw.scatter(jw.Spiral(p[0]), p[1], p[2])
        return found.delta_r, found.converged

    gradient, errors, sizes = jax.vmap(jax.grad(delta_r, has_aux=True)), [], []
    for seed in range(DIFFERENTIATED):
        rate, epsilon, xi = spiral_sample(seed, POINTS, np.float64)
        points = np.c_[np.full(POINTS, rate), epsilon, xi][::4]
        found, converged = jax.device_get(gradient(points))
        right, scale = spiral_slopes(rate, *points.T[1:])
        errors.append((np.abs(found - right) * scale)[converged])
        sizes.append((np.abs(right) * scale)[converged])
    error, size = map(np.concatenate, (errors, sizes))
    print(
        f"\n| δp ∂ΔR/∂p, {len(error)} points | within 1e-9 + 1e-6 relative | worst, in that unit |"
    )
    print("|---|---|---|")
    for name, excess in zip(("rate", "ε", "ξ"), (error / (1e-9 + 1e-6 * size)).T, strict=True):
        print(f"| {name} | {np.mean(excess <= 1):.1%} | {excess.max():.2g} |")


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
