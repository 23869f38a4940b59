"""From the caller's wall, energies and masses to the solver's."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import checks
from ..batches import broadcast, warn_of_faults
from ..solver import Point, largest_batch, survey_of
from ..walls.base import Wall, check_wall


class Kinematics(NamedTuple):
    """Flat arrays of points. Those that are not open hold harmless values, and k = 0."""

    points: Point
    valid: Array
    """The input is in range."""
    is_open: Array
    """It is valid, and above threshold."""


def evaluate(
    function: Callable[..., Any],
    wall: Wall,
    arrays: dict[str, Any],
    given: tuple,
    *options: Hashable,
    cost: int = 1,
) -> Any:
    """`function(wall, survey, *flat arrays, *options)`. A point is `cost` of the solver's.

    One concrete wall with a fault raises. In a batch, or traced, its points are flagged.
    """
    if not isinstance(wall, Wall):
        raise checks.not_a_wall(wall)
    sizes = [max(size // cost, 1) for size in (32, 1024, largest_batch())]
    result, sound = broadcast(_Surveyed(function), wall, arrays, given, sizes, *options)
    if not checks.is_traced(sound) and not (sound := np.asarray(sound)).all():
        check_wall(wall)
        if not wall.batch_shape():
            surveyed(wall)
        warn_of_faults(~sound)
    return result


class _Surveyed(NamedTuple):
    function: Callable[..., Any]

    def __call__(self, wall: Wall, *arguments: Any) -> tuple[Any, Array]:
        survey = survey_of(wall)
        sound = jnp.broadcast_to(survey.sound, arguments[0].shape)
        return self.function(wall, survey, *arguments), sound


def surveyed(wall: Wall) -> None:
    """Raise, unless this is one wall that has both phases."""
    check_wall(wall)
    if shape := wall.batch_shape():
        raise ValueError(f"This needs one wall, and got a batch of shape {shape}.")
    arrays, rest = eqx.partition(wall, eqx.is_array)
    wall = eqx.combine(jax.lax.stop_gradient(arrays), rest)
    sound, verdict = _verdict(wall.prepared())
    if not checks.is_traced(sound) and not sound:
        wall.diagnose()
        raise ValueError(verdict.message(float(wall.width)))


@eqx.filter_jit
def _verdict(wall: Wall) -> tuple[Array, Any]:
    survey = survey_of(wall)
    return survey.sound, survey.outline.verdict


def as_arrays(**arguments: tuple[Any, checks.Domain]) -> tuple[dict[str, Any], np.dtype]:
    """Checked arguments that broadcast, all of the precision that the solver is to work in."""
    dtype = checks.working_dtype(*(value for value, _ in arguments.values()))
    arrays = {name: checks.real(name, *pair) for name, pair in arguments.items()}
    checks.broadcast_shape(**arrays)
    return {name: array.astype(dtype) for name, array in arrays.items()}, dtype


def tolerance_array(name: str, value: Any, dtype: np.dtype, default: tuple[float, float]) -> Any:
    """A tolerance, or its default in double or in single precision."""
    if value is None:
        value = default[0] if dtype == np.float64 else default[1]
    return checks.real(name, value, checks.NON_NEGATIVE).astype(dtype)


def kinematics(energy: Array, mass: Array, width: Array, sound: Array) -> Kinematics:
    valid = checks.NON_NEGATIVE.holds(energy) & checks.NON_NEGATIVE.holds(mass) & sound
    is_open = valid & (energy > mass)
    # Values that are not used are replaced before any arithmetic, or their gradients are NaN.
    energy, mass = jnp.where(is_open, energy, 1), jnp.where(is_open, mass, 0)
    width = jnp.where(sound, width, 1).astype(energy.dtype)
    k = jnp.sqrt((energy - mass) * width) * jnp.sqrt((energy + mass) * width)
    return Kinematics(Point(energy * width, mass * width, jnp.where(is_open, k, 0)), valid, is_open)
