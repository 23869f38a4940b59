"""The MODEL argument, and the printing and drawing of a model's results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, SupportsFloat

from cyclopts import Parameter

from .output import DONE, NOT_CONVERGED, complain, measured

if TYPE_CHECKING:
    from ..models.model import Model
    from ..observables.transition import Transition

ModelArgument = Annotated[
    str,
    Parameter(
        help="A model, such as `real-singlet`, `real-singlet-one-loop` or `two-doublets`, with the "
        "couplings that differ from its defaults, as in `real-singlet:lambda_hs=1.2,cutoff=-1000`."
    ),
]


def load_model(text: str) -> "Model":
    from ..models.catalogue import model_kinds, named_model
    from ..readers.spelling import parse

    name, couplings = parse(text, "model", model_kinds())
    return named_model(name, **couplings)


def fields_of(transition: "Transition") -> dict:
    return transition.columns() | {"vacua": transition.vacua}


def rows_of(transition: "Transition") -> list[list[str]]:
    rows = [["T_c", shown(transition.critical_temperature)]]
    if not transition.converged:
        return [*rows, ["T_n", f"none: {transition.cause}"]]
    before, after = (", ".join(map(shown, vacuum)) for vacuum in transition.vacua.tolist())
    return [
        *rows,
        ["T_n", measured(transition.nucleation_temperature, transition.error)],
        ["fields", f"({before}) → ({after})"],
        ["Higgs field", shown(transition.higgs)],
        ["β/H", shown(transition.beta)],
        ["α", shown(transition.alpha)],
        ["Jouguet speed", shown(transition.jouguet)],
        ["equilibrium speed", shown(transition.equilibrium_velocity)],
    ]


def shown(number: SupportsFloat) -> str:
    return f"{float(number):.7g}".replace("nan", "none")


def draw(path: Path, model: "Model", action: float) -> None:
    from .. import plot_transition
    from ..plots import style

    figure = style.figure(height=1.5 * style.SIZE[1])
    plot_transition(model, action, ax=list(figure.subplots(2, sharex=True)))
    style.save(figure, path)


def finish(cause: str) -> int:
    """The exit status, with a warning that explains the cause."""
    from ..transitions.causes import MESSAGES

    if cause:
        complain("warning", f"{cause}: {MESSAGES[cause]}.")
    return NOT_CONVERGED if cause else DONE
