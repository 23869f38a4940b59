"""Walls of 200 random singlet models, against `solve_bvp` from a good guess."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxwall as jw
from tests.bvp import Reference, singlet_by_scipy, singlet_models

from .timing import best_times, machine

COUNT = 200
TIMED = 24  # SciPy is timed on this many of them
TOLERANCES = 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9
PLACES = np.linspace(-4, 4, 33)  # in widths


@jax.jit
@jax.vmap
def ours(model: dict[str, jax.Array]) -> tuple[jax.Array, jax.Array]:
    wall = jw.named_wall("real-singlet", **model)
    h, s = (wall.fields(PLACES * wall.width) / wall.vacua.max(axis=0)).T
    return jnp.stack([wall.friction, wall.tension]), jnp.stack([h, s])


def field_error(fields: np.ndarray, reference: Reference) -> float:
    """The distance between the paths in the plane of h and s, which no shift in z changes."""
    h, s = fields
    low, high = np.full(h.size, -12.0), np.full(h.size, 12.0)
    for _ in range(50):
        middle = (low + high) / 2
        is_below = reference.fields(middle)[0] < h
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    slope = (reference.fields(low + 1e-4) - reference.fields(low - 1e-4))[1::-1]
    across = abs(slope[1]) / np.hypot(*slope)
    return np.max((abs(reference.fields(low)[1] - s) * across)[abs(low) < 11])


def main() -> None:
    models = singlet_models(COUNT)
    columns = {name: np.array([model[name] for model in models]) for name in models[0]}
    numbers, fields = jax.device_get(ours(columns))
    checks = np.array([singlet_by_scipy(model)[1:] for model in models])
    differences, solved = abs(numbers / checks - 1).max(axis=1), np.isfinite(numbers[:, 0])
    print(f"## Walls from a potential ({machine()}, one core)\n")
    print(
        f"Solved {solved.sum()} of {COUNT}. SciPy confirms η and σ of "
        f"{np.sum(differences < 1e-6)}, which differ by {np.nanmax(differences):.0e} at most.\n"
    )

    truths = [singlet_by_scipy(model, 1e-10) for model in models[:TIMED]]
    runs = {"jaxwall": lambda: ours(columns)}
    errors = {"jaxwall": max(map(field_error, fields, truths))}
    for tolerance in TOLERANCES:

        def run(tolerance: float = tolerance) -> list:
            return [singlet_by_scipy(model, tolerance) for model in models[:TIMED]]

        runs[name := f"`solve_bvp`, tol = {tolerance:.0e}"] = run
        errors[name] = max(map(field_error, (wall.fields(PLACES) for wall in run()), truths))
    times = best_times(runs, 3)
    own = times["jaxwall"] / COUNT
    print("| solver | ms a wall | times jaxwall's | largest error of the fields |")
    print("|---|---|---|---|")
    for name, seconds in times.items():
        each = own if name == "jaxwall" else seconds / TIMED
        print(f"| {name} | {1e3 * each:.2f} | {each / own:.1f} | {errors[name]:.0e} |")
    print()


if __name__ == "__main__":
    main()
