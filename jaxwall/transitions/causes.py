"""Why a model may have no transition, no bubble, no flow or no wall."""

import numpy as np
from jaxtyping import Array, ArrayLike

from ..engine import arrays

SOLVED = 0
# A status is its cause's place here. Users see the numbers, so a new cause goes last.
# What stands in brackets only chooses the reason.
_REASONS = {
    "": "",
    "smooth": "the step is a crossover, or of second order, so there are no bubbles",
    "never nucleates": "S₃/T never falls to the value asked for, so the plasma stays in its phase",
    "not the lowest": "today's vacuum is not the lowest minimum of the cold potential, or is none",
    "unbounded": "the potential falls without end, from within the size of today's fields",
    "phase ends": "one of the two phases does not exist at the temperature that is needed",
    "not resolved": "the search did not converge, or not to the tolerance",
    "never symmetric": "the Higgs field never jumps, and stays on however hot the plasma is",
    "above critical": "the broken phase is not the lower one at this temperature",
    "too slow": "the transition is so strong that no steady flow has a wall this slow",
    "not finite": "the potential or its first two derivatives are not finite. Where a squared mass "
    "turns negative take the real part, as in ((m2 + 0j) ** 1.5).real",
    "bad input": "a coupling, the speed or the temperature is out of range",
    "wall: no minimum": "a guess leads to no minimum: the potential falls without end there, is "
    "not finite, or has a saddle at the broken guess, as when it is too hot for that phase. Check "
    "the couplings and the temperature, or guess nearer to the vacua",
    "wall: one vacuum": "both guesses lead to the same vacuum. Guess nearer to each; if only one "
    "phase exists, with no barrier to keep another, change the temperature",
    "wall: no barrier": "there is no barrier: the symmetric point is no minimum, so the fields "
    "roll off it. Raise the temperature, or guess another symmetric vacuum",
    "wall: broken phase higher": "the broken phase lies higher than the symmetric one, so its "
    "bubbles shrink. Lower the temperature below the critical one, or swap the guesses",
    "wall: mass does not vanish": "the mass does not vanish in the symmetric vacuum. Check mass, "
    "which guess is which, and that the potential has no slope where the Higgs field is 0",
    "wall: no broken mass": "the mass is zero or not finite in the broken vacuum. Check mass, and "
    "the broken guess",
    "wall: third vacuum": "a third vacuum lies on the way, and the wall splits in two there. Take "
    "it as one of the two phases",
    "wall: not converged": "the search for a stable wall did not converge, as happens at the very "
    "point where one branches. Change a parameter slightly",
    "wall: unresolved": "the wall cannot be resolved to 1e-6: its scales lie too far apart, or the "
    "potential or the mass is not smooth. Integrate out the heaviest field, or solve it and use "
    "Tabulated",
    "wall: not finite": "the potential, its first two derivatives or the mass are not finite at a "
    "guess or on the way between the vacua. Where a squared mass turns negative take the real "
    "part, as in ((m2 + 0j) ** 1.5).real and jax.numpy.log(abs(m2))",
    "wall: no second derivative": "the potential's second derivative is not the slope of its "
    "first, as when a table is joined by straight lines with jax.numpy.interp. Use a cubic spline "
    "in the squared masses, or a fitted polynomial",
    "θ: no solution": "θ can fall from θ₀ to 0 in the symmetric phase only if b > 0",
    "θ: slow tail": "θ settles over thousands of widths, since a vacuum is on the edge of "
    "stability. Move b away from 0, and |b + c − e| away from −d",
    "θ: not converged": "the search did not converge, as happens at the very point where a branch "
    "begins. Change c or e slightly",
    "θ: unresolved": "θ changes over so small a part of the wall that it cannot be resolved to "
    "1e-8. Use smaller parameters, or solve for θ yourself and use Tabulated",
    "never completes": "bubbles form, but too few to percolate as the universe expands",
    "at once": "the phase before it decays as soon as the plasma enters that, so this step has no "
    "temperature of its own",
    "no such step": "the history has fewer steps",
    "runs away": "with no friction a wall would detonate or run away",
    "not resolved (hottest)": "the Higgs field is on where the search begins. Raise hottest",
    "not resolved (coldest)": "bubbles may yet form below where the search ends. Lower coldest",
    "not resolved (constant)": "V has so large a constant that rounding hides its phases. Subtract "
    "it, as by writing λ (s² − w²)²/4 for a heavy field",
    "not resolved (scales)": "a field is so heavy that rounding hides the Higgs field's mass. "
    "Integrate it out",
    "not resolved (precision)": "the search needs JAX's 64-bit mode. Unset JAX_ENABLE_X64",
    "not resolved (rtol)": "the error of n_B/s exceeds the tolerance. Raise rtol",
}
_NAMES = tuple(_REASONS)


def status_of(name: str) -> np.int32:
    return np.int32(_NAMES.index(name))


def reason(status: ArrayLike) -> str:
    return _REASONS[_NAMES[np.asarray(status).item()]]


def first_of(*faults: tuple[str, ArrayLike] | Array) -> Array:
    """The first cause that holds. Each is a name with its flags, or a status."""
    status = arrays.asarray(np.int32(SOLVED))
    for fault in reversed(faults):
        cause, holds = (status_of(fault[0]), fault[1]) if type(fault) is tuple else (fault, fault)
        status = arrays.where(holds, cause, status)
    return status


def named(status: ArrayLike, without: str = "") -> str | np.ndarray:
    """A string, or an array of them, `without` this prefix."""
    names = np.array([name.removeprefix(without).split(" (")[0] for name in _NAMES])[
        np.asarray(status)
    ]
    return names if names.ndim else str(names)


def explained(status: ArrayLike) -> str | np.ndarray:
    """As `named`, in a sentence."""
    of_walls = "there is no planar wall at T₋: "
    texts = [of_walls * name.startswith("wall: ") + text for name, text in _REASONS.items()]
    found = np.array(texts)[np.asarray(status)]
    return found if found.ndim else str(found)
