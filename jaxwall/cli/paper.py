"""`jaxwall paper`."""

from pathlib import Path

from ..progress import progress
from .output import DONE, NOT_CONVERGED, print_json, print_table


def paper(*, out: Path, json: bool = False) -> int:
    """Compute the paper's table, figures and claims afresh.

    Args:
        out: The folder for the figures and tables.
        json: Print one JSON object.
    """
    from ..paper.run import STEPS, reproduce

    with progress("paper", STEPS, "parts") as advance:
        result = reproduce(out, on_step=lambda: advance(1))
    claims = [claim._asdict() for claim in result.claims]
    if json:
        print_json({"files": list(map(str, result.files)), "claims": claims})
    else:
        rows = [[c.statement, c.paper, c.ours, "yes" if c.holds else "NO"] for c in result.claims]
        print_table(rows, ["claim", "paper", "jaxwall", "holds"])
        print("\nThe walls of cases (ii) and (iii) are reconstructions.")
        print(f"Wrote {', '.join(path.name for path in result.files)} to {out}.")
    return DONE if all(claim.holds for claim in result.claims) else NOT_CONVERGED
