"""Why a potential may have no wall."""

from typing import NamedTuple


class Cause(NamedTuple):
    name: str
    message: str


SOLVED = 0
# A solution's status is its cause's place here, counted from 1.
CAUSES = (
    Cause(
        "no minimum",
        "a guess leads to no minimum: the potential falls without end there, is not finite, or has "
        "a saddle at the broken guess, as when it is too hot for that phase. Check the couplings "
        "and the temperature, or guess nearer to the vacua",
    ),
    Cause(
        "one vacuum",
        "both guesses lead to the same vacuum. Guess nearer to each; if only one phase exists, "
        "with no barrier to keep another, change the temperature",
    ),
    Cause(
        "no barrier",
        "there is no barrier: the symmetric point is no minimum, so the fields roll off it. Raise "
        "the temperature, or guess another symmetric vacuum",
    ),
    Cause(
        "broken phase higher",
        "the broken phase lies higher than the symmetric one, so its bubbles shrink. Lower the "
        "temperature below the critical one, or swap the guesses",
    ),
    Cause(
        "mass does not vanish",
        "the mass does not vanish in the symmetric vacuum. Check mass, and which guess is which",
    ),
    Cause(
        "no broken mass",
        "the mass is zero or not finite in the broken vacuum. Check mass, and the broken guess",
    ),
    Cause(
        "third vacuum",
        "a third vacuum lies on the way, and the wall splits in two there. Take it as one of the "
        "two phases",
    ),
    Cause(
        "not converged",
        "the search for a stable wall did not converge, as happens at the very point where one "
        "branches. Change a parameter slightly",
    ),
    Cause(
        "unresolved",
        "the wall cannot be resolved to 1e-6: its scales lie too far apart, or the potential or "
        "the mass is not smooth. Integrate out the heaviest field, or solve it and use Tabulated",
    ),
)
