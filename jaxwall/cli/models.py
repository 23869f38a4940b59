"""The MODEL argument, and the printing and drawing of a model's results."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, SupportsFloat, cast

from cyclopts import Parameter

from .output import DONE, NOT_CONVERGED, complain, measured

if TYPE_CHECKING:
    from ..models.model import Model
    from ..observables.transition import Transition
    from ..results import Caused
    from .verbs import Call

ModelArgument = Annotated[
    str,
    Parameter(
        help="A model, such as `real-singlet`, `real-singlet-one-loop` or "
        "`two-doublets-one-loop`, with the couplings that differ from its defaults, as in "
        "`real-singlet:lambda_hs=1.2,cutoff=-1000`."
    ),
]


def load_model(text: str) -> "Model":
    from ..models.catalogue import model_kinds, named_model
    from ..readers.spelling import parse

    name, couplings = parse(text, "model", model_kinds())
    return named_model(name, **couplings)


def fields_of(transition: "Transition") -> dict:
    steps = [step.columns() | {"vacua": step.vacua} for step in transition.history]
    more = {"history": steps, "history_cause": transition.history.end_cause}
    return transition.columns() | {"vacua": transition.vacua} | more


def rows_of(transition: "Transition") -> list[list[str]]:
    rows = [["T_c", shown(transition.critical_temperature)]]
    if math.isnan(transition.nucleation_temperature):
        return [*rows, ["T_n", f"none: {transition.cause}"]]
    rows.append(["T_n", measured(transition.nucleation_temperature, transition.error)])
    if (t := transition.percolation_temperature) is not None:
        found = measured(t, cast(float, transition.percolation_error))
        rows.append(["T_p", found if transition.converged else f"none: {transition.cause}"])
    before, after = (", ".join(map(shown, vacuum)) for vacuum in transition.vacua.tolist())
    return [
        *rows,
        ["fields", f"({before}) → ({after})"],
        ["Higgs field", shown(transition.higgs)],
        ["β/H", shown(transition.beta)],
        ["α", shown(transition.alpha)],
        ["Jouguet speed", shown(transition.jouguet, transition.jouguet_cause)],
        ["equilibrium speed", shown(transition.equilibrium_velocity, transition.equilibrium_cause)],
    ]


def shown(number: SupportsFloat, cause: str = "") -> str:
    return f"none: {cause}" if cause else f"{float(number):.7g}".replace("nan", "none")


def draw(path: Path, call: "Call") -> None:
    from .. import plot_transition
    from ..plots import style

    figure = style.figure(height=1.5 * style.SIZE[1])
    options = {name: call.arguments[name] for name in ("action", "hottest", "coldest", "step")}
    plot_transition(call.subject, **options, ax=list(figure.subplots(2, sharex=True)))
    style.save(figure, path)


def finish(result: "Caused") -> int:
    """The exit status, with a warning that explains the cause."""
    if result.cause:
        complain("warning", f"{result.cause}: {result.reason}.")
    return NOT_CONVERGED if result.cause else DONE
