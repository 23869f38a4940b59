"""`jaxwall baryogenesis`."""

from .models import ModelArgument, load_model, report


def baryogenesis(
    model: ModelArgument,
    /,
    *,
    velocity: float,
    action: float = 140.0,
    rates: str = "updated",
    moments: int = 2,
    rtol: float | None = None,
    json: bool = False,
) -> int:
    """The baryon asymmetry n_B/s from a model's couplings, at its own temperature.

    Args:
        velocity: The wall's speed v_w, in the frame of the plasma far away.
        action: The S₃/T at which bubbles form.
        rates: `updated` (BSMPT 4) or `classic` (Cline and Kainulainen).
        moments: 2, 6, 10, …
        rtol: Relative tolerance (default 1e-4).
        json: Print one JSON object.
    """
    from ..observables.baryogenesis import baryogenesis as solve

    found = solve(
        load_model(model), velocity, action=action, rates=rates, moments=moments, rtol=rtol
    )
    fields = found.columns()
    for part in found.transition, found.fluid:
        fields |= {name: value for name, value in part.columns().items() if name not in fields}
    return report(fields, json)
