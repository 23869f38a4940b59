"""`jaxwall pressure`."""

from .arguments import TableOptions, WallArgument, load_wall, mass_and_temperature
from .output import finish, measured, print_json, print_table


def pressure(
    wall: WallArgument,
    /,
    *,
    velocity: float,
    mass: float | None = None,
    temperature: float | None = None,
    rtol: float | None = None,
    json: bool = False,
    table: TableOptions | None = None,
) -> int:
    """The pressure of a collisionless plasma on the wall, and its friction.

    Args:
        velocity: The wall's speed relative to the plasma, from 0 to below 1.
        mass: Multiplies the wall's mass. For `domain` and `charginos` it is 1 by default.
        temperature: In the inverse of the wall's unit of length.
        rtol: Relative tolerance (default 1e-6).
        json: Print one JSON object.
    """
    from ..observables.pressure import pressure as solve

    shape = load_wall(wall, table)
    result = solve(shape, *mass_and_temperature(shape, mass, temperature), velocity, rtol=rtol)
    fields = vars(result)
    if json:
        print_json(fields)
    else:
        names = {"pressure": "value", "friction": "friction"}
        print_table([label, measured(fields[n], fields["error"])] for label, n in names.items())
    return finish(result.converged)
