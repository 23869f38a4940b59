"""Why a potential may have no wall."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array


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
        "the mass does not vanish in the symmetric vacuum. Check mass, which guess is which, "
        "and that the potential has no slope where the Higgs field is 0",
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
    Cause(
        "not finite",
        "the potential, its first two derivatives or the mass are not finite at a guess or on the "
        "way between the vacua. Where a squared mass turns negative take the real part, as in "
        "((m2 + 0j) ** 1.5).real and jax.numpy.log(abs(m2))",
    ),
    Cause(
        "no second derivative",
        "the potential's second derivative is not the slope of its first, as when a table is "
        "joined by straight lines with jax.numpy.interp. Use a cubic spline in the squared "
        "masses, or a fitted polynomial",
    ),
)


def first_of(*faults: tuple[str, Array]) -> Array:
    """The status of the first of these causes that holds."""
    names, status = [cause.name for cause in CAUSES], jnp.int32(SOLVED)
    for name, holds in reversed(faults):
        status = jnp.where(holds, names.index(name) + 1, status)
    return status
