"""From the caller's arguments to a problem, and from a fault back to a message."""

import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import checks
from ..batches import wall_axes, warn_of_faults
from ..checks import NON_NEGATIVE, POSITIVE, Domain
from ..models.potential import mass_on, with_higgs
from ..walls.base import Wall, check_wall
from . import rates as rate_sets
from .collocation import Problem
from .mesh import Fault

VELOCITY = Domain(
    "above 0 and below 1, the speed of light (a wall at rest makes no baryons)",
    lambda v: (v > 0) & (v < 1),
)
DOMAINS = {
    "mass": NON_NEGATIVE,
    "temperature": POSITIVE,
    "velocity": VELOCITY,
    "higgs_vev": NON_NEGATIVE,
}
TOP_MASS_PER_VEV = 0.7
MOST_MOMENTS = 50
_MASS_PER_TEMPERATURE = Domain("at most 100, in one unit for both", lambda x: x <= 100)


def check_moments(moments: Any) -> int:
    if not isinstance(moments, numbers.Integral) or moments not in range(2, MOST_MOMENTS + 1, 4):
        raise ValueError(
            f"moments must be one of 2, 6, 10, … {MOST_MOMENTS}, as a plain integer, got "
            f"{moments!r}. With any other number the closure leaves modes that never decay."
        )
    return int(moments)


def problem(
    wall: Wall, mass: Any, temperature: Any, velocity: Any, higgs_vev: Any, rates: Any
) -> Problem:
    """Checked, and in the best precision there is. The numbers may be arrays that broadcast."""
    check_wall(wall)
    wall, mass = with_higgs(wall), mass_on(wall, mass)
    mass = checks.real("mass", mass, DOMAINS["mass"])
    if higgs_vev is None and (higgs_vev := wall.own_higgs_vev()) is None:
        higgs_vev = mass / TOP_MASS_PER_VEV
    elif wall.batch_shape() and not checks.is_traced(higgs_vev):
        higgs_vev = np.nan_to_num(higgs_vev)  # of a faulty wall, which is flagged anyway
    given = zip(DOMAINS.items(), (mass, temperature, velocity, higgs_vev), strict=True)
    arrays = {
        name: checks.real(name, value, domain).astype(jnp.result_type(float))
        for (name, domain), value in given
    }
    checks.broadcast_shape(**wall_axes(wall), **arrays)
    checks.real("mass/temperature", arrays["mass"] / arrays["temperature"], _MASS_PER_TEMPERATURE)
    return Problem(wall, **arrays, rates=rate_sets.checked(rates))


def is_valid(problem: Problem) -> Array:
    """What could not be checked of one traced problem."""
    wall = problem.wall
    flags = [domain.holds(getattr(problem, name)) for name, domain in DOMAINS.items()]
    flags += [
        wall.parameter_domain(name).holds(value).all()
        for name, value in wall.named_parameters().items()
        if not jnp.iscomplexobj(value)
    ]
    flags.append(_MASS_PER_TEMPERATURE.holds(problem.mass / problem.temperature))
    return jnp.stack(flags).all() & rate_sets.are_valid(problem.rates)


def raise_for(wall: Wall, fault: Any, place: Any) -> None:
    """Raise for the first fault, unless the wall or the faults are traced. A batch only warns."""
    if checks.is_traced(wall, fault, place) or not (fault := np.asarray(fault)).any():
        return
    if wall.batch_shape():
        return warn_of_faults(fault != 0)
    wall.diagnose()
    first = np.flatnonzero(fault)[0]
    z = (np.asarray(place) * np.asarray(wall.width)).ravel()[first]
    messages = {
        Fault.NOT_FINITE: f"The wall is not finite at z = {z:.6g}. Mend its function there.",
        Fault.LIMITS: "This is no wall: m/m₀ must go from 0 at z → −∞ to modulus 1 at z → +∞.",
        Fault.JUMP: f"The wall jumps at z = {z:.6g}, and transport is an expansion in its "
        "gradients. Smooth the jump over a few 1/T, or use flux, which allows jumps.",
    }
    raise ValueError(messages[Fault(fault.ravel()[first])])
