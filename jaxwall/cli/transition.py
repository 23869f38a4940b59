"""`jaxwall transition`."""

from .models import ModelArgument, load_model, report


def transition(model: ModelArgument, /, *, action: float = 140.0, json: bool = False) -> int:
    """A model's critical and nucleation temperatures, β/H, α and limiting wall speeds.

    Args:
        action: The S₃/T at which bubbles form.
        json: Print one JSON object.
    """
    from ..observables.transition import transition as solve

    found = solve(load_model(model), action)
    return report(found.columns() | {"vacua": found.vacua}, json)
