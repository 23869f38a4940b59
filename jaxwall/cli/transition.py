"""`jaxwall transition`."""

from pathlib import Path

from .models import ModelArgument, draw, fields_of, finish, load_model, rows_of
from .output import check_writable, print_json, print_table


def transition(
    model: ModelArgument, /, *, action: float = 140.0, plot: Path | None = None, json: bool = False
) -> int:
    """A model's critical and nucleation temperatures, β/H, α and limiting wall speeds.

    Args:
        action: The S₃/T at which bubbles form.
        plot: Draw the phases and S₃/T against T to this file.
        json: Print one JSON object.
    """
    from .. import transition as solve

    check_writable("--plot", plot)
    found = solve(loaded := load_model(model), action)
    if json:
        print_json(fields_of(found))
    else:
        print_table(rows_of(found))
    if plot:
        draw(plot, loaded, action)
    return finish(found.cause)
