"""`jaxwall s-matrix`."""

from typing import Any

from .arguments import TableOptions, WallArgument, load_wall
from .numbers import parse_values
from .output import finish, measured, print_json, print_table


def s_matrix(
    wall: WallArgument,
    /,
    *,
    energy: str,
    mass: float = 1.0,
    rtol: float | None = None,
    atol: float | None = None,
    json: bool = False,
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
    """
    import numpy as np

    from ..observables.channels import s_matrix as solve

    energies = parse_values("--energy", energy)
    result = solve(load_wall(wall, table), energies, mass, rtol=rtol, atol=atol)
    fields: dict[str, Any] = {name: np.asarray(array) for name, array in vars(result).items()}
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
