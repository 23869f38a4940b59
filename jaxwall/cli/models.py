"""The MODEL argument, and the printing of a model's results."""

from typing import Annotated, Any

from cyclopts import Parameter

from .output import DONE, NOT_CONVERGED, complain, print_json, print_table

ModelArgument = Annotated[
    str, Parameter(help="A model by name, such as `real-singlet:lambda_hs=1.2,cutoff=-1000`.")
]


def load_model(text: str) -> Any:
    from ..models.model import KINDS, named_model
    from ..readers.spelling import parse

    name, couplings = parse(text, "model", KINDS)
    return named_model(name, **couplings)


def report(fields: dict[str, Any], json: bool) -> int:
    """Print them, and give the exit status."""
    from ..models.cooling.causes import MESSAGES
    from ..printing import brief

    if json:
        print_json(fields)
    else:
        shown = ((name, a) for name, a in fields.items() if name not in ("cause", "converged"))
        print_table([name, brief(a, 2 if name == "error" else 7)] for name, a in shown)
    if cause := fields["cause"]:
        complain("warning", f"{cause}: {MESSAGES[cause]}.")
    return NOT_CONVERGED if cause else DONE
