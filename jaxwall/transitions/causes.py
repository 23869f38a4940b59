"""Why a model may have no transition, no bubble or no flow."""

from typing import Any

import numpy as np

from ..engine import arrays
from .planar.causes import CAUSES as OF_WALLS

# A status is its cause's place here. 0 is an answer.
MESSAGES = {
    "": "",
    "smooth": "the Higgs field turns on smoothly, or at second order, so there are no bubbles",
    "never nucleates": "S₃/T never falls to the value asked for, so the Higgs field stays off",
    "not the lowest": "today's vacuum is not the lowest minimum of the cold potential, or is none",
    "unbounded": "the potential falls without end",
    "phase ends": "one of the two phases does not exist at the temperature that is needed",
    "not resolved": "the search did not converge, or not to the tolerance",
    "never symmetric": "the Higgs field is on even at ten times its value today",
    "above critical": "the broken phase is not the lower one at this temperature",
    "too slow": "the transition is so strong that no steady flow has a wall this slow",
    "not finite": "the potential or its first two derivatives are not finite. Where a squared mass "
    "turns negative take the real part, as in ((m2 + 0j) ** 1.5).real",
    "bad input": "a coupling, the speed or the temperature is out of range",
    **{
        f"wall: {cause.name}": f"there is no planar wall at T₋: {cause.message}"
        for cause in OF_WALLS
    },
}
NAMES = tuple(MESSAGES)
FIRST_OF_WALLS = len(NAMES) - len(OF_WALLS)


def first_of(*faults: tuple[Any, Any]) -> Any:
    """The first of these causes that holds. Each is a name, or a status."""
    status = np.int32(0)
    for cause, holds in reversed(faults):
        status = arrays.where(
            holds, np.int32(NAMES.index(cause)) if type(cause) is str else cause, status
        )
    return status


def named(status: Any) -> Any:
    """A string, or an array of them."""
    names = np.array(NAMES)[np.asarray(status)]
    return names if names.ndim else str(names)
