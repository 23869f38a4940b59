"""n_B/s with its error, for one wall at one of two resolutions."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from . import collocation, sphalerons
from .collocation import Cells, Problem

# What the thermal functions' cut-offs and the mesh's ends leave out.
_FLOOR = 2e-7
_ROUNDING = 1e3  # in eps/v: the source and the sphalerons' weight both go with the speed
_FINE, _WITH_CORNERS = 200, 512  # the least panels of the finer mesh
_FOR_SLOPES = 24  # More panels, for the edges that resolve derivatives. A smooth wall has some 22.
_MASSES = 24, 48  # The terms of the thermal functions' series, on the first mesh and on the finer.


def solved(problem: Problem, moments: int, least: int = _FINE) -> Cells:
    """The first mesh serves most walls. A fine profile's also has an edge at each corner."""
    found, fine = collocation.surveyed(problem, moments), problem.profile.is_fine
    panels, corners = 34 + 3 * moments, lax.stop_gradient(problem.profile.corners)
    has_corners = corners is not None and corners.size > 0
    least = _WITH_CORNERS if has_corners and moments < 10 else least
    panels = max(4 * panels, least) if fine else panels
    given = lax.stop_gradient(problem.profile.slope_edges)
    edges = found.edges(panels if given is None else panels + _FOR_SLOPES, given)
    if has_corners:
        edges = jnp.sort(jnp.concatenate([edges, jnp.clip(corners, edges[0], edges[-1])]))
    return collocation.solve(problem, found, edges, moments, _MASSES[fine])


def estimate(problem: Problem, moments: int, extrapolates: bool) -> tuple[Array, Array]:
    cells = solved(problem, moments)
    panels = len(cells.x) // 3
    whole, halves = cells.baryons[:panels], cells.baryons[panels:].reshape(-1, 2).sum(axis=1)
    correction = (halves - whole) / 15  # Richardson's rule, for order 4
    value = jnp.sum(halves + correction if extrapolates else halves)

    # The correction is the error of the halves, far above that of the value. But it can vanish by
    # chance, which its parts and the change of the potentials do not.
    error = 2 * abs(correction.sum()) + abs(correction).sum() * 0.1 / moments**2
    error += abs(value) * cells.change(cells.active[:panels]) / 30
    # Sphalerons that stay active behind the wall leave n_B/s without a limit.
    active = sphalerons.rate(problem.higgs_vev / problem.temperature, problem.rates)
    unsettled = active * sphalerons.washout(problem.velocity) * collocation.reach(problem, moments)
    rounding = _ROUNDING * float(jnp.finfo(value.dtype).eps) / problem.velocity
    relative = cells.unresolved + unsettled + rounding + _FLOOR
    error += relative * abs(halves).sum()
    return value, lax.stop_gradient(error)
