"""The chemical potentials and the source along z."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..results import Result
from ..walls.base import Wall
from . import inputs
from .batching import compiled
from .collocation import Problem
from .estimate import solved
from .mesh import Fault
from .rates import Rates

_TOLERANCE = 1e-3


class TransportProfile(Result):
    """All but `z` are in units of T. The symmetric phase, ahead of the wall, lies at z → −∞."""

    z: Float[Array, " points"]
    """Ascending, and closest in the wall."""
    mu_top: Float[Array, " points"]
    """Of the left-handed top."""
    mu_top_conjugate: Float[Array, " points"]
    """Of the right-handed top's conjugate, t̄ in the equations."""
    mu_bottom: Float[Array, " points"]
    mu_higgs: Float[Array, " points"]
    mu_left: Float[Array, " points"]
    """The left-handed excess, which the weak sphalerons act on."""
    source: Float[Array, "moments points"]
    """S₁ … S_n of the left-handed top. Those of t̄ are the opposite."""
    converged: Bool[Array, ""]
    """Whether the potentials are within 1e-3 of their largest value."""


def transport_profile(
    wall: Wall,
    mass: ArrayLike,
    temperature: ArrayLike,
    velocity: ArrayLike,
    *,
    higgs_vev: ArrayLike | None = None,
    rates: str | Rates = "updated",
    moments: int = 2,
) -> TransportProfile:
    """What lies behind one value of `transport`. The arguments are as there, but single numbers."""
    moments = inputs.check_moments(moments)
    problem = inputs.problem(wall, mass, temperature, velocity, higgs_vev, rates)
    if shape := wall.batch_shape():
        raise ValueError(f"transport_profile needs one wall, and got a batch of shape {shape}.")
    for name in inputs.DOMAINS:
        if shape := np.shape(getattr(problem, name)):
            raise ValueError(f"{name} must be one number, got shape {shape}. For many use vmap.")
    profile, fault, place = _profile(problem, moments)
    inputs.raise_for(wall, fault, place)
    return profile


@compiled
def _profile(problem: Problem, moments: int) -> tuple[TransportProfile, Array, Array]:
    cells, found = solved(problem, moments, fine=True)
    panels = len(cells.x) // 3
    z = cells.x[panels:] * problem.wall.width
    forcing, mu = jax.tree.map(lambda a: a[panels:], (cells.forcing, cells.mu))
    # The part of the source that the weak form took into the currents is differentiated again.
    length = (z[:, 2] - z[:, 0]) * problem.temperature
    rise = forcing.shift[:, 2, :, 0] - forcing.shift[:, 0, :, 0]
    source = forcing.source[:, 1, :, 0] - rise / jnp.where(length > 1e-9, length, jnp.inf)[:, None]
    source = jnp.roll(source.at[:, 0].add(-problem.velocity * source[:, -1]), -1, axis=1)
    sound = inputs.is_valid(problem) & (found.fault == Fault.NONE)
    fields = [*mu[:, 1].T, jnp.sum(forcing.left * mu, axis=-1)[:, 1], source.T]
    converged = sound & (cells.change() / 5 + cells.doubt <= _TOLERANCE)
    fields = [jnp.where(sound, field, jnp.nan) for field in fields]
    return TransportProfile(z[:, 1], *fields, converged=converged), found.fault, found.place
