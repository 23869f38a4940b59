"""The chiral flux that a moving wall sends into the symmetric phase."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..checks import NON_NEGATIVE, POSITIVE
from ..engine.pieces import Sizes
from ..profile import Profile
from ..results import Result
from ..scattering import quadrature
from ..scattering.channels.integrands import FluxByFlavour
from ..scattering.quadrature import NODES, Plasma, Rule, Traits
from ..walls.base import Wall
from .attempts import Observable
from .channels import ByChannel, with_any_ends
from .inputs import (
    as_arrays,
    evaluate,
    not_a_number,
    tolerance_array,
    warn_of_another_temperature,
    where_there_is_a_wall,
)
from .thermal import VELOCITY, Thermal

RTOL = 1e-6, 1e-2  # in double and in single precision
_SAMPLED = 1e-4  # of rtol, for a panel: ΔR is seldom much smaller where the flux comes from.


class Flux(Result):
    value: Float[Array, "*shape"]
    """F_Q / (u T³ (Q_L − Q_R))."""
    error: Float[Array, "*shape"]
    """Quadrature and solver together."""
    converged: Bool[Array, "*shape"]
    """Whether error ≤ rtol·|value|, or there is no flux: no mass, or a real wall."""

    @property
    def by_flavour(self) -> Float[Array, "*shape flavours"]:
        """The parts of `value`, by the channels at z → −∞."""
        return self.value[..., None]


class MatrixFlux(ByChannel, Flux):
    """Off a mass matrix. `error` holds for each flavour too."""

    parts: Float[Array, "*shape flavours"]

    @property
    def by_flavour(self) -> Float[Array, "*shape flavours"]:
        return self.parts

    def columns(self) -> dict[str, Any]:
        return {"by_flavour" if name == "parts" else name: a for name, a in vars(self).items()}


def flux(
    wall: Wall,
    mass: ArrayLike,
    temperature: ArrayLike,
    velocity: ArrayLike,
    *,
    rtol: ArrayLike | None = None,
) -> Flux:
    """The normalised chiral flux. The arguments broadcast. Works under `jit`, `vmap` and `grad`.

    Args:
        wall: the mass profile. Arrays among its parameters broadcast too.
        mass: m₀, in the inverse of the unit of `wall.width`. It multiplies a mass matrix.
        temperature: T, in the same unit.
        velocity: the wall's speed u, from 0 (the limit of a slow wall) to below 1.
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
    if flavours := (seen := with_any_ends(wall, False)).flavours:
        (value, parts), notes = evaluate(Thermal(flavours, FluxByFlavour()), seen, arrays)
        result = MatrixFlux(value, notes[0], notes[1], parts)
    else:
        value, (error, converged, _) = evaluate(_Flux(), wall, arrays)
        result = Flux(value, error, converged)
    warn_of_another_temperature(wall, temperature)
    return result


@dataclasses.dataclass(frozen=True)
class _Flux(Observable):
    @property
    def sizes(self) -> Sizes:
        return Sizes(tile=1, wide=super().sizes.wide // NODES)

    def goal(self, points: Any) -> Any:
        return _SAMPLED * points[3]

    def failed(self, points: Any) -> tuple[Any, Any]:
        nan = not_a_number(points)
        return nan, (nan, np.False_, Rule(np.int32(0), np.int32(-1), nan))

    def kernel(self, profile: Profile, points: Any, wanted: Array) -> tuple[Any, Any, Array]:
        (plasma, valid), traits = _plasma(profile, points, wanted), Traits.of(profile)
        found = quadrature.integrate(profile, traits, plasma)
        # A real wall has no flux, which no relative tolerance could confirm.
        is_real = traits.twist <= 8 * jnp.finfo(traits.twist.dtype).eps
        converged = valid & ((found.error <= plasma.rtol * jnp.abs(found.value)) | is_real)
        value, error = (jnp.where(valid, a, jnp.nan) for a in found[:2])
        return value, (error, converged, found.rule), ~converged & found.is_coarse

    def parts(self, notes: Any) -> Any:
        return notes[2].nodes.max() // NODES

    def part(self, profile: Profile, points: Any, notes: Any, number: Any, reverse: bool) -> Any:
        plasma, _ = _plasma(profile, points, notes[2].level >= 0)
        return quadrature.part(profile, plasma, notes[2], number, reverse)


def _plasma(profile: Profile, given: tuple, valid: Array) -> tuple[Plasma, Array]:
    """Problems that are not valid become massless ones, which are skipped."""
    for domain, array in zip((NON_NEGATIVE, POSITIVE, VELOCITY, NON_NEGATIVE), given, strict=True):
        valid &= domain.holds(array)
    safe = Plasma(*(jnp.where(valid, a, b) for a, b in zip(given, (0, 1, 0, 1), strict=True)))
    width = jnp.where(valid, profile.width[:, None], 1).astype(safe.xi.dtype)
    return safe._replace(xi=safe.xi * width, temperature=safe.temperature * width), valid
