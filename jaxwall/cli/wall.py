"""`jaxwall wall`."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from .arguments import TableOptions, WallArgument
from .output import DONE, Report, check_writable, print_json, print_table

if TYPE_CHECKING:
    from jaxtyping import ArrayLike

    from ..readers.profile import Reading
    from ..walls.base import Wall

_NOISE = 1e-10  # A field below this share of the largest is rounding, and is shown as 0.


def wall(
    wall: WallArgument,
    /,
    *,
    json: bool = False,
    plot: Path | None = None,
    table: TableOptions | None = None,
) -> int:
    """What was understood of a wall: columns, orientation, width, phase, tails and uncertainty.

    Args:
        json: Print one JSON object.
        plot: Draw modulus and phase, with a table's samples on top, into this file.
    """
    from ..models.potential import PotentialWall
    from ..readers.profile import Reading
    from ..readers.spelling import interpret
    from ..walls.outline import outline, spectrum

    check_writable("--plot", plot, keep=wall)
    found = interpret(wall, **dataclasses.asdict(table or TableOptions()))
    reading, shape = (found, found.wall) if isinstance(found, Reading) else (None, found)
    fields: dict[str, object] = {"kind": shape.kind or ("tabulated" if reading else "profile")}
    if reading:
        fields |= {"columns": reading.columns, "rows": reading.rows}
        fields |= {"samples": len(reading.wall.z), "mirrored": reading.mirrored}
    else:
        fields["parameters"] = {
            name: value.tolist() for name, value in shape.named_parameters().items()
        }
    if shape.flavours:
        fields |= {"width": float(shape.width), "masses": spectrum(shape)[1][[0, -1]].tolist()}
    else:
        line = outline(shape)
        fields |= _uncertain(reading, line.z) if reading else {}
        fields |= {
            "width": line.width if reading else float(shape.width),
            "centre": line.centre,
            "total_phase": line.total_phase,
        }
    if isinstance(shape, PotentialWall):
        names = "vacua", "broken_mass", "friction", "tension"
        fields |= {name: getattr(shape, name).tolist() for name in names}
        fields |= {"mirror": int(shape.mirror), "table_error": float(shape.error)}
    if plot:
        _draw(plot, Path(wall).name, shape)
    if json:
        print_json(fields)
    else:
        print_table(_rows(fields))
    return DONE


def _uncertain(reading: "Reading", z: "ArrayLike") -> dict[str, object]:
    import numpy as np

    from ..observables.uncertainty import table_error

    shape = reading.wall
    first, last, vacuum = np.asarray(shape(np.append(np.asarray(shape.z)[[0, -1]], np.inf)))
    return {
        "tails": {"symmetric": float(abs(first)), "broken": float(abs(last - vacuum))},
        "table_error": float(np.max(np.asarray(table_error(shape, lambda wall: wall(z))))),
    }


def _rows(fields: Report) -> Iterator[tuple[str, str]]:
    yield "wall", fields["kind"]
    if "parameters" in fields:
        values = (f"{name} = {_text(value)}" for name, value in fields["parameters"].items())
        yield "parameters", ", ".join(values) or "none"
    else:
        yield "columns", ", ".join(f"{role} = {name!r}" for role, name in fields["columns"].items())
        yield "rows", f"{fields['rows']}, giving {fields['samples']} samples"
        side = "small z, so z is mirrored to −z" if fields["mirrored"] else "large z"
        yield "orientation", "as written" if "masses" in fields else f"broken phase at {side}"
    yield "width", f"{fields['width']:.4g}"
    if "masses" in fields:
        for end, masses in zip("−+", fields["masses"], strict=True):
            yield f"masses at z → {end}∞", ", ".join(f"{mass:.8g}" for mass in masses)
        return
    yield "centre", f"z = {round(fields['centre'] / fields['width'], 5) * fields['width'] + 0:.5g}"
    yield "total phase", f"{round(fields['total_phase'], 3) + 0:g} rad, symmetric less broken side"
    if "vacua" in fields:
        largest = max(abs(value) for vacuum in fields["vacua"] for value in vacuum)
        for name, vacuum in zip(("symmetric", "broken"), fields["vacua"], strict=True):
            values = (value if abs(value) > _NOISE * largest else 0 for value in vacuum)
            yield f"{name} vacuum", ", ".join(f"{value:.8g}" for value in values)
        for name in "broken_mass", "friction", "tension":
            yield name.replace("_", " "), f"{fields[name]:.8g}"
        if fields["mirror"]:
            yield "mirror", "of two walls of equal tension, this is the one whose phase falls"
        yield "wall error", f"m/m₀ and the fields are uncertain by {fields['table_error']:.1e}"
    if "tails" in fields:
        tails = fields["tails"]
        yield "symmetric tail", f"continued from |m|/m₀ = {tails['symmetric']:.1e}"
        yield "broken tail", f"continued from {tails['broken']:.1e} short of the vacuum"
        yield "table error", f"m/m₀ is uncertain by up to {fields['table_error']:.1e}"


def _text(value: float | list[float]) -> str:
    return f"{len(value)} values" if isinstance(value, list) else f"{value:.10g}"


def _draw(path: Path, name: str, shape: "Wall") -> None:
    from ..plots import style
    from ..plots.profile import plot_wall

    figure = style.figure()
    title = style.literal(name.replace(",", ", "))  # so that it can wrap
    plot_wall(shape, ax=figure.add_subplot()).set_title(title, fontsize="medium", wrap=True)
    style.save(figure, path)
