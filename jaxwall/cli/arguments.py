"""The WALL argument and its options, which all commands share."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, Token

from .output import complain

if TYPE_CHECKING:
    from ..walls.base import Wall


def _no_option(_: object, text: str) -> None:
    if text.startswith("-") and text != "-":
        raise ValueError(f"There is no option {text}.")


WallArgument = Annotated[
    str,
    Parameter(
        help="A profile's file, `-` for standard input, or a wall by name, such as "
        "`kink:delta_theta=-pi,width=0.01` or `case-ii:width=0.01`.",
        allow_leading_hyphen=True,
        validator=_no_option,
    ),
]


def _angle(_: object, tokens: Sequence[Token]) -> float:
    from ..readers.cells import typed_number

    if (value := typed_number(tokens[0].value)) is None:
        raise ValueError("It must be a number or a multiple of pi, such as -pi/2.")
    return value


@Parameter(name="*", group="Reading a file")
@dataclasses.dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How a file's columns become a mass.

    Args:
        cutoff: Λ in m ∝ h (1 + i s/Λ), for columns z, h, s.
        delta_theta: The change of phase across the wall, for columns z, h, such as `-pi/2`.
        columns: What the columns mean, such as `z,h,s`, `z,_,modulus,phase` or `z=R,h=3,s=4`.
        vev: The broken-phase value of h, for a profile that stops short of it.
    """

    cutoff: float | None = None
    delta_theta: Annotated[float | None, Parameter(converter=_angle, allow_leading_hyphen=True)] = (
        None
    )
    columns: str | None = None
    vev: float | None = None


def load_wall(wall: str, table: TableOptions | None) -> "Wall":
    """The wall that a WALL argument names. Of a table it says which columns it took."""
    from ..readers.profile import Reading
    from ..readers.spelling import interpret

    found = interpret(wall, **dataclasses.asdict(table or TableOptions()))
    if not isinstance(found, Reading):
        return found
    complain("columns", found.taken())
    return found.wall


def mass_and_temperature(
    wall: "Wall", mass: float | None, temperature: float | None
) -> tuple[float, float]:
    """Those given, or else those of a wall from a potential."""
    from ..models.potential import PotentialWall

    own = wall.given_inputs() if isinstance(wall, PotentialWall) else {}
    if wall.flavours and wall.kind:  # Its parameters say what its masses are.
        own = {"mass": 1.0} | own
    if temperature is not None and temperature != own.get("temperature", temperature):
        raise ValueError(
            f"--temperature is {temperature:g}, but the wall is that at "
            f"{float(own['temperature']):g}. Leave it out."
        )
    values = {"mass": mass, "temperature": temperature}
    values = own | {name: value for name, value in values.items() if value is not None}
    for name in "mass", "temperature":
        if name not in values:
            raise ValueError(f"--{name} is required: only a model's wall has its own.")
    return float(values["mass"]), float(values["temperature"])
