"""`jaxwall s-matrix`."""

from pathlib import Path
from typing import Any

from .arguments import TableOptions, WallArgument, load_wall
from .numbers import parse_values
from .output import check_writable, finish, measured, print_json, print_table


def s_matrix(
    wall: WallArgument,
    /,
    *,
    energy: str,
    mass: float = 1.0,
    rtol: float | None = None,
    atol: float | None = None,
    json: bool = False,
    plot: Path | None = None,
    incoming: int = 0,
    table: TableOptions | None = None,
) -> int:
    """The probabilities between all channels, for any flavours and any mass on either side.

    Args:
        energy: E*, in the inverse of the wall's unit of length. One value, a list `21,25,30`, or
            a range `START:STOP:COUNT`.
        mass: Multiplies the wall's mass or mass matrix.
        rtol: Relative tolerance (default 0).
        atol: Absolute tolerance (default 1e-9).
        json: Print one JSON object. Each amplitude is a pair: real and imaginary part.
        plot: Draw the probabilities of the first sector against energy into this file.
        incoming: The channel whose wave the plot follows.
    """
    import numpy as np

    from ..observables.channels import s_matrix as solve

    check_writable("--plot", plot, keep=wall)
    energies = parse_values("--energy", energy)
    result = solve(load_wall(wall, table), energies, mass, rtol=rtol, atol=atol)
    fields: dict[str, Any] = {name: np.asarray(array) for name, array in vars(result).items()}
    if plot:
        from ..plots import style
        from ..plots.channels import plot_probabilities

        figure = style.figure()
        ax = plot_probabilities(energies, result, incoming=incoming, ax=figure.add_subplot())
        title = Path(wall).name.replace(",", ", ")  # so that it can wrap
        ax.set_title(style.literal(title), fontsize="small", wrap=True)
        style.save(figure, plot)
    if json:
        pairs = np.stack([fields["amplitudes"].real, fields["amplitudes"].imag], axis=-1)
        print_json({"energy": energies, "mass": mass} | fields | {"amplitudes": pairs})
        return finish(result.converged)
    for at in np.ndindex(energies.shape):
        flag = "" if fields["converged"][at] else ", NOT converged"
        delta_r = measured(fields["delta_r"][at], fields["error"][at])
        print(f"energy {energies[at]:.10g}: ΔR = {delta_r}{flag}")
        masses = fields["masses"][at]
        rows = (
            [name, str(out), f"{masses[out]:.8g}", *(f"{p:.9f}" for p in row)]
            for name, sector in zip(("M", "M†"), fields["probability"][at], strict=True)
            for out, row in enumerate(sector)
        )
        print_table(rows, ["sector", "out", "mass", *(f"in {n}" for n in range(len(masses)))])
    return finish(result.converged)
