"""One pass of w' = A(x) w: Diffrax carries the transmitted wave to the symmetric phase."""

import jax.numpy as jnp
from jaxtyping import Array

from ..engine.fusion import once
from ..numerics.matrices import abs2
from ..numerics.series import power_of_two
from .accuracy import Amplitudes
from .field import Point, Wave, chiral, transmitted
from .mesh import Panels
from .step import BLOCK


def sweep(panels: Panels, point: Point, steps: Array) -> Wave:
    """With so many steps to a panel. NaN where they are too long for a barrier."""
    from .stepper import ConstantPerturbation, stepped
    from .term import ChiTerm

    term, solver = ChiTerm(panels), ConstantPerturbation(steps)
    return stepped(term, solver, panels.blocks(steps), BLOCK / steps, start_of(point), point)


def start_of(point: Point) -> Wave:
    return Wave(transmitted(point), jnp.zeros((2, *point.k.shape), point.k.dtype))


def inverse_incident(end: Wave) -> tuple[Array, Array]:
    """1/A and B/A, of `end.w`."""
    incident, reflected = chiral(end.w)
    inverse = incident.conj() * (1 / abs2(incident))
    return inverse, reflected * inverse


def amplitudes(end: Wave) -> Amplitudes:
    inverse, r = inverse_incident(end)
    return once(Amplitudes(r, inverse * power_of_two(-end.shifts)))
