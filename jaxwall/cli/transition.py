"""`jaxwall transition`."""

from pathlib import Path

from .models import draw, fields_of, finish, rows_of
from .output import print_json, print_table
from .verbs import Call


def transition(call: Call, *, plot: Path | None = None) -> int:
    """A model's thermal history, and of one step T_c, T_n, β/H, α and the limiting wall speeds.

    Args:
        plot: Draw the phases, their steps and S₃/T against T to this file.
    """
    found = call.solve()
    if call.json:
        print_json(fields_of(found))
    else:
        print(found.history, end="\n\n")
        print_table(rows_of(found))
    if plot:
        draw(plot, call)
    return finish(found)
