"""The pressure of a collisionless plasma on a moving wall."""

from jaxtyping import Array, ArrayLike, Bool, Float

from ..checks import NON_NEGATIVE, POSITIVE
from ..results import Result
from ..scattering.channels.integrands import PressureAndFriction
from ..walls.base import Wall
from .channels import with_any_ends
from .chiral_flux import RTOL
from .inputs import (
    as_arrays,
    evaluate,
    tolerance_array,
    warn_of_another_temperature,
    where_there_is_a_wall,
)
from .thermal import VELOCITY, Thermal


class Pressure(Result):
    """Of one Dirac fermion for each flavour, in the fourth power of the temperature's unit."""

    value: Float[Array, "*shape"]
    """Towards +z, the direction in which the plasma flows."""
    friction: Float[Array, "*shape"]
    """`value`, less its value at rest."""
    error: Float[Array, "*shape"]
    """Of either: quadrature and solver together."""
    converged: Bool[Array, "*shape"]
    """Whether both are within rtol, or vanish to rounding. Friction counts as u·value at least."""


def pressure(
    wall: Wall,
    mass: ArrayLike,
    temperature: ArrayLike,
    velocity: ArrayLike,
    *,
    rtol: ArrayLike | None = None,
) -> Pressure:
    """The ballistic pressure. The arguments broadcast. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: any wall. Arrays among its parameters broadcast too.
        mass: multiplies the wall's mass or mass matrix.
        temperature: T on both sides, in the inverse of the unit of `wall.width`.
        velocity: the wall's speed u, from 0 to below 1.
        rtol: relative tolerance: by default 1e-6, or 1e-2 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    arrays, dtype = as_arrays(
        mass=(where_there_is_a_wall(wall, mass), NON_NEGATIVE),
        temperature=(temperature, POSITIVE),
        velocity=(velocity, VELOCITY),
    )
    arrays["rtol"] = tolerance_array("rtol", rtol, dtype, RTOL)
    seen = with_any_ends(wall, True)
    observable = Thermal(seen.flavours or 1, PressureAndFriction())
    (value, rest), (error, converged, _) = evaluate(observable, seen, arrays)
    warn_of_another_temperature(wall, temperature)
    return Pressure(value, rest[..., 0], error, converged)
