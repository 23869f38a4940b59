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
from ..scattering.quadrature import NODES, Rule, Traits
from ..scattering.thermal import Bath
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
from .thermal import SAMPLED, VELOCITY, Points, Record, Thermal, is_real

RTOL = 1e-6, 1e-2  # in double and in single precision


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
        (value, parts), record = evaluate(Thermal(flavours, FluxByFlavour()), seen, arrays)
        result = MatrixFlux(value, record.error, record.converged, parts)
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

    def goal(self, points: tuple) -> Array:
        return SAMPLED * Points(*points).rtol

    def failed(self, points: tuple) -> tuple[ArrayLike, Record]:
        nan = not_a_number(points)
        return nan, Record(nan, np.False_, Rule(np.int32(0), np.int32(-1), nan))

    def kernel(self, profile: Profile, points: tuple, wanted: Array) -> tuple[Array, Record, Array]:
        (bath, rtol, valid), traits = _bath(profile, Points(*points), wanted), Traits.of(profile)
        found = quadrature.integrate(profile, traits, bath, rtol)
        converged = valid & ((found.error <= rtol * jnp.abs(found.value)) | is_real(traits.twist))
        value, error = (jnp.where(valid, a, jnp.nan) for a in (found.value, found.error))
        return value, Record(error, converged, found.rule), ~converged & found.is_coarse

    def parts(self, notes: Record[Rule]) -> ArrayLike:
        return notes.rule.nodes.max() // NODES

    def part(
        self, profile: Profile, points: tuple, notes: Record[Rule], number: Array, reverse: bool
    ) -> Array:
        bath = _bath(profile, Points(*points), jnp.asarray(notes.rule.level >= 0))[0]
        return quadrature.part(profile, bath, notes.rule, number, reverse)


def _bath(profile: Profile, points: Points, wanted: Array) -> tuple[Bath, Array, Array]:
    """With rtol, and the points that are valid. The others become massless, and are skipped."""
    valid = wanted & points.are_valid()
    safe = Points(*(jnp.where(valid, a, b) for a, b in zip(points, (0, 1, 0, 1), strict=True)))
    width = jnp.where(valid, profile.width[:, None], 1).astype(safe.mass.dtype)
    return Bath(safe.mass * width, safe.temperature * width, safe.velocity), safe.rtol, valid
