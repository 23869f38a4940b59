"""The pressure of a collisionless plasma on a moving wall."""

from typing import ClassVar

from jaxtyping import Array, Bool, Float

from ..results import Result
from ..scattering.channels.integrands import PressureAndFriction
from ..walls.base import Wall
from .channels import with_any_ends
from .inputs import evaluate, warn_of_another_temperature
from .thermal import Rtol, Thermal, Velocity
from .verbs import Mass, Temperature, domains_of, verb


class Pressure(Result):
    """Of one Dirac fermion for each flavour, in the fourth power of the temperature's unit.

    Attributes:
        value: the pressure towards +z, the direction in which the plasma flows.
        friction: `value`, less its value at rest.
        error: of either: quadrature and solver together.
        converged: whether both are within rtol, or vanish to rounding. Friction counts as u·value
            at least.
    """

    value: Float[Array, "*shape"]
    friction: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]


@verb(principal="value", cost=lambda: 4096, cost_of_flavours=4096, has_slope_errors=True)
def pressure(
    wall: Wall, mass: Mass, temperature: Temperature, velocity: Velocity, *, rtol: Rtol = None
) -> Pressure:
    """The ballistic pressure. The arguments broadcast. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: any wall. Arrays among its parameters broadcast too.
        mass: multiplies the wall's mass or mass matrix. In a command it is 1 by default for
            `domain` and `charginos`.
        temperature: T on both sides, in the inverse of the wall's unit of length.
        velocity: the wall's speed u relative to the plasma, from 0 to below 1.
        rtol: relative tolerance: by default 1e-6, or 1e-2 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    points = {"mass": mass, "temperature": temperature, "velocity": velocity, "rtol": rtol}
    seen = with_any_ends(wall, True)
    observable = _Pressure(seen.flavours or 1, PressureAndFriction())
    (value, rest), info = evaluate(observable, seen, **points)
    warn_of_another_temperature(wall, temperature)
    return Pressure(value, rest[..., 0], info.error, info.converged)


class _Pressure(Thermal):
    domains: ClassVar = domains_of(pressure)
