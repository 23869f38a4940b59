"""The WALL argument and its options, which all commands share."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

if TYPE_CHECKING:
    from ..walls.base import Wall

WallArgument = Annotated[
    str,
    Parameter(
        help="A profile's file, or a wall by name, such as `kink:delta_theta=-1,width=0.01` or "
        "`case-ii:width=0.01`."
    ),
]


@Parameter(name="*", group="Reading a file")
@dataclasses.dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How a file's columns become a mass.

    Args:
        cutoff: Λ in m ∝ h (1 + i s/Λ), for columns z, h, s.
        delta_theta: The change of phase across the wall, for columns z, h.
        columns: What the columns mean, such as `z,h,s`, `z,_,modulus,phase` or `z=R,h=3,s=4`.
        vev: The broken-phase value of h, for a profile that stops short of it.
    """

    cutoff: float | None = None
    delta_theta: float | None = None
    columns: str | None = None
    vev: float | None = None


def load_wall(wall: str, table: TableOptions | None) -> "Wall":
    """The wall that a WALL argument names."""
    from ..readers.spelling import load

    return load(wall, **dataclasses.asdict(table or TableOptions()))
