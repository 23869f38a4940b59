"""n_B/s with its error, for one wall at one of two resolutions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from . import collocation, sphalerons
from .collocation import Cells, Problem
from .mesh import Fault, Survey

# What the thermal functions' cut-offs and the mesh's ends leave out.
_FLOOR = 2e-7


class Doubt(NamedTuple):
    error: Array
    fault: Array
    place: Array


def solved(problem: Problem, moments: int, fine: bool) -> tuple[Cells, Survey]:
    """The first mesh serves most walls. The fine one also has an edge at each knot of a spline."""
    wall, found = problem.wall, collocation.look_at(problem, moments)
    panels = 34 + 3 * moments
    if fine:
        panels = max(4 * panels, 1024 if wall.opaque and moments < 10 else 200)
    edges = found.edges(panels)
    own = jnp.concatenate([wall.break_points(), wall.spline_knots()[: None if fine else 0]])
    if own.size:
        edges = jnp.sort(jnp.concatenate([edges, jnp.clip(own, edges[0], edges[-1])]))
    return collocation.solve(problem, found, edges, moments, 48 if fine else 24), found


def estimate(problem: Problem, moments: int, fine: bool) -> tuple[Array, Doubt]:
    cells, found = solved(problem, moments, fine)
    panels = len(cells.x) // 3
    whole, halves = cells.baryons[:panels], cells.baryons[panels:].reshape(-1, 2).sum(axis=1)
    correction = (halves - whole) / 15
    value = jnp.sum(halves + correction)

    # The correction is the error of the halves, far above that of the value. But it can vanish by
    # chance, which its parts and the change of the potentials do not.
    error = 2 * abs(correction.sum()) + abs(correction).sum() * 0.1 / moments**2
    error += abs(value) * cells.change(cells.active[:panels]) / 30
    # Sphalerons that stay active behind the wall leave n_B/s without a limit.
    active = sphalerons.rate(problem.higgs_vev / problem.temperature, problem.rates)
    unsettled = active * sphalerons.washout(problem.velocity) * collocation.reach(problem, moments)
    rounding = 1e3 * float(jnp.finfo(value.dtype).eps) / problem.velocity
    relative = cells.doubt + unsettled + rounding + _FLOOR
    error += relative * abs(halves).sum()
    value = jnp.where(found.fault == Fault.NONE, value, jnp.nan)
    return value, lax.stop_gradient(Doubt(error, found.fault, found.place))
