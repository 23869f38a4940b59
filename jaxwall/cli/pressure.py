"""`jaxwall pressure`."""

from .output import finish, measured, print_json, print_table
from .verbs import Call


def pressure(call: Call) -> int:
    """The pressure of a collisionless plasma on the wall, and its friction."""
    fields = vars(call.solve()) | call.slopes()
    if call.json:
        print_json(fields)
    else:
        names = {"pressure": "value", "friction": "friction"}
        print_table([label, measured(fields[n], fields["error"])] for label, n in names.items())
    call.print_slopes(fields, "P")
    return finish(fields["converged"])
