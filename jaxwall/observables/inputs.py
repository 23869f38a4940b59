"""From the caller's wall, energies and masses to the solver's."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import checks
from ..solver.ends import Fault
from ..solver.field import Point
from ..solver.survey import Survey, survey
from ..walls.base import Wall


class Kinematics(NamedTuple):
    """Flat arrays of points. Those that are not open hold harmless values, and k = 0."""

    points: Point
    valid: Array
    """The input is in range."""
    is_open: Array
    """It is valid, and above threshold."""


def surveyed(wall: Wall) -> Survey:
    """The wall's survey. A concrete wall with a fault raises; a traced one is marked unsound."""
    if not isinstance(wall, Wall):
        raise ValueError(f"wall must be a wall, such as jaxwall.Kink(-1.0), got {wall!r}.")
    wall.__check_init__()  # Pytree operations make walls without their constructor.
    _check_single(wall)
    result, verdict = survey(wall)
    if not checks.is_traced(result.sound) and not result.sound:
        wall.diagnose()
        if verdict.fault == Fault.NONE.value:
            verdict = verdict._replace(fault=np.asarray(Fault.NOT_FINITE.value))
        raise ValueError(verdict.message(float(jax.lax.stop_gradient(wall.width))))
    return result


def _check_single(wall: Wall) -> None:
    """A field annotated as a bare Array is one number. Tables and splines name their axes."""
    for field in dataclasses.fields(wall):
        if field.type is Array and (shape := jnp.shape(getattr(wall, field.name))):
            raise ValueError(
                f"{field.name} must be one number, got shape {shape}. For many walls, "
                "put a function that makes and uses one wall under jax.vmap."
            )


def as_arrays(**arguments: tuple[Any, checks.Domain]) -> tuple[list[Any], np.dtype]:
    """Checked arguments that broadcast, all of the precision that the solver is to work in."""
    dtype = checks.working_dtype(*(value for value, _ in arguments.values()))
    arrays = {name: checks.real(name, *pair) for name, pair in arguments.items()}
    checks.broadcast_shape(**arrays)
    return [array.astype(dtype) for array in arrays.values()], dtype


def tolerance_array(name: str, value: Any, dtype: np.dtype, default: tuple[float, float]) -> Any:
    """A tolerance, or its default in double or in single precision."""
    if value is None:
        value = default[0] if dtype == np.float64 else default[1]
    return checks.real(name, value, checks.NON_NEGATIVE).astype(dtype)


@eqx.filter_jit
def kinematics(energy: Array, mass: Array, width: Array, sound: Array) -> Kinematics:
    energy, mass = (array.ravel() for array in jnp.broadcast_arrays(energy, mass))
    valid = checks.NON_NEGATIVE.holds(energy) & checks.NON_NEGATIVE.holds(mass) & sound
    is_open = valid & (energy > mass)
    # Values that are not used are replaced before any arithmetic, or their gradients are NaN.
    energy, mass = jnp.where(is_open, energy, 1), jnp.where(is_open, mass, 0)
    width = jnp.where(sound, width, 1).astype(energy.dtype)
    k = jnp.sqrt((energy - mass) * width) * jnp.sqrt((energy + mass) * width)
    return Kinematics(Point(energy * width, mass * width, jnp.where(is_open, k, 0)), valid, is_open)
