"""The baryon asymmetry that the top quark makes on a thick wall."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..batches import wall_axes
from ..results import Result
from ..walls.base import Wall
from . import inputs
from .batching import compiled, scalar_call
from .collocation import Problem
from .estimate import Doubt, estimate
from .rates import Rates

RTOL = 1e-4, 1e-2  # in double and in single precision


class Transport(Result):
    value: Float[Array, "*shape"]
    """n_B/s."""
    error: Float[Array, "*shape"]
    """Numerical only. The number of moments and the rates change n_B/s by a factor of a few."""
    converged: Bool[Array, "*shape"]
    """Whether error ≤ rtol·|value|."""


class _Attempt(NamedTuple):
    result: Transport
    doubt: Doubt
    again: Array
    """A finer mesh may help."""


def transport(
    wall: Wall,
    mass: ArrayLike,
    temperature: ArrayLike,
    velocity: ArrayLike,
    *,
    higgs_vev: ArrayLike | None = None,
    rates: str | Rates = "updated",
    moments: int = 2,
    rtol: ArrayLike | None = None,
) -> Transport:
    """n_B/s from the top quark's semiclassical transport, for width·T above about 2.

    The numbers broadcast, as do arrays among the wall's parameters. Works under `jit`, `vmap` and
    `grad`. For a thinner wall see `flux`.

    Args:
        wall: the mass profile. It must have no jump.
        mass: the top's m₀ in the broken phase, in the inverse of the unit of `wall.width`.
        temperature: T, in the same unit.
        velocity: the wall's speed, above 0 and below 1.
        higgs_vev: the Higgs field in the broken phase (246 GeV in vacuum), in the same unit. By
            default the wall's own, or else mass/0.7.
        rates: "updated", "classic", or a `Rates`.
        moments: 2, 6, 10, … The series in this number does not settle.
        rtol: relative tolerance: by default 1e-4, or 1e-2 in float32.

    Raises:
        ValueError: for bad concrete input. A bad traced element gets NaN, and `converged` false.
    """
    moments = inputs.check_moments(moments)
    problem = inputs.problem(wall, mass, temperature, velocity, higgs_vev, rates)
    dtype = checks.working_dtype(mass, temperature, velocity, higgs_vev)
    rtol = RTOL[dtype != np.float64] if rtol is None else rtol
    asked = checks.real("rtol", rtol, checks.NON_NEGATIVE).astype(dtype)
    numbers = {name: getattr(problem, name) for name in inputs.DOMAINS}
    shape = checks.broadcast_shape(**wall_axes(wall), **numbers, rtol=asked)
    asked = (jnp if checks.is_traced(asked) else np).broadcast_to(asked, shape)
    attempt = _broadcast(problem, asked, None, moments)
    # A concrete call compiles the fine mesh only once it needs it.
    if checks.is_traced(attempt.again) or np.asarray(attempt.again).any():
        attempt = _broadcast(problem, asked, attempt, moments)
    inputs.raise_for(wall, attempt.doubt.fault, attempt.doubt.place)
    return attempt.result


@compiled
def _broadcast(problem: Problem, rtol: Array, before: _Attempt | None, moments: int) -> _Attempt:
    """`_attempt` for each element. Nothing below this function knows of arrays of problems."""
    numbers = {name: getattr(problem, name) for name in inputs.DOMAINS}
    rtol, *arrays = jnp.broadcast_arrays(rtol, *numbers.values())

    leaves, wall = problem.wall.unstacked(rtol.shape)

    def one(leaves: list, rtol: Array, arrays: list[Array], before: _Attempt | None) -> _Attempt:
        single = problem._replace(wall=wall(leaves), **dict(zip(numbers, arrays, strict=True)))
        return _attempt(single, rtol, before, moments)

    if not rtol.size:
        flags, nothing = jnp.zeros(rtol.shape, bool), jnp.zeros_like(rtol)
        return _Attempt(Transport(nothing, nothing, flags), Doubt(nothing, flags, nothing), flags)
    found = jax.vmap(one)(leaves, *jax.tree.map(jnp.ravel, (rtol, arrays, before)))
    return jax.tree.map(lambda array: array.reshape(rtol.shape), found)


def _attempt(problem: Problem, rtol: Array, before: _Attempt | None, moments: int) -> _Attempt:
    fine = before is not None
    needed = inputs.is_valid(problem) if before is None else before.again
    function = functools.partial(estimate, moments=moments, fine=fine)
    value, doubt = scalar_call(function, problem, needed, _chunk(moments, fine))
    known = needed & jnp.isfinite(value)
    value, error = (jnp.where(known, a, jnp.nan).astype(rtol.dtype) for a in (value, doubt.error))
    converged = error <= rtol * abs(value)
    again = needed & (doubt.fault == 0) & ~converged
    attempt = _Attempt(Transport(value, error, converged), doubt, again)
    if before is None:
        return attempt
    return jax.tree.map(lambda new, old: jnp.where(needed, new, old), attempt, before)


def _chunk(moments: int, fine: bool) -> int:
    """How many problems are solved side by side: what fits a CPU's cache, or fills a GPU."""
    if jax.default_backend() == "cpu":
        return (4 if fine else 8) if moments == 2 else 1
    return max((256 if fine else 8192) // moments**2, 1)
