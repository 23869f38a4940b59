"""From the caller's wall and numbers to the engine, and from a fault back to a message."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .. import checks
from ..engine.stages import frozen
from ..engine.tasks import run
from ..scattering.field import Point
from ..walls.base import Wall, check_one_flavour, check_wall
from ..walls.functions.subclasses import as_it_is_now
from ..walls.sampling.sources import fault_of
from .attempts import Observable, Points


def evaluate(
    observable: Observable, wall: Wall, old: dict | None = None, /, **points: ArrayLike | PyTree
) -> tuple[PyTree, PyTree]:
    """The values and the kernel's info.

    One concrete wall with a fault raises. In a batch, or traced, its points are flagged.
    """
    if not isinstance(wall, Wall):
        raise checks.not_a_wall(wall)
    if not observable.takes_matrices:
        check_one_flavour(wall.flavours, "This observable, like scatter and transport, is for")
    prepared = as_it_is_now(wall.prepared())
    batches = prepared.batch_shapes()
    broadcast_with(wall if any(batches) else None, old or points)
    values, (info, turn) = run(
        observable, prepared, batches, tuple(old.values()) if old else points
    )
    if not checks.is_traced(turn) and not (sound := np.asarray(turn) >= 0).all():
        check_wall(wall)
        if not wall.batch_shape():
            surveyed(wall, observable.needs.strict)
        warn_of_faults(~sound)
    return values, info


def broadcast_with(wall: Wall | None, points: dict[str, ArrayLike]) -> None:
    """Raise unless they broadcast. The message names the wall only if it is a batch."""
    axes = {"wall": np.empty(shape, bool)} if wall and (shape := wall.batch_shape()) else {}
    checks.broadcast_shape(**axes, **{n: a for n, a in points.items() if eqx.is_array(a)})


def warn_of_faults(is_faulty: np.ndarray) -> None:
    checks.warn(
        f"{is_faulty.sum()} of {is_faulty.size} results are NaN, the first at index "
        f"{np.argwhere(is_faulty)[0].tolist()}: their walls have a fault. A call with that wall "
        "alone names it."
    )


def surveyed(wall: Wall, strict: bool = True) -> None:
    """Raise, unless this is one wall that has both phases."""
    check_wall(wall)
    if shape := wall.batch_shape():
        raise ValueError(f"This needs one wall, and got a batch of shape {shape}.")
    wall = frozen(wall)
    if not checks.is_traced(wall) and (fault := fault_of(as_it_is_now(wall.prepared()), strict)):
        wall.diagnose()
        raise ValueError(fault)


def where_there_is_a_wall(wall: Any, value: Any) -> Any:
    """What a batch says of its walls, such as their mass, is NaN where there is none.

    That is no bad argument: those points are flagged anyway.
    """
    if not (isinstance(wall, Wall) and eqx.is_inexact_array(value)) or checks.is_traced(
        wall, value
    ):
        return value
    if not np.isnan(value).any() or value.shape != wall.batch_shape():
        return value
    is_missing = np.isnan(wall.width)
    return np.where(is_missing, 0, value)


def warn_of_another_temperature(wall: Any, temperature: ArrayLike) -> None:
    own = wall.given_inputs().get("temperature") if hasattr(type(wall), "given_inputs") else None
    if own is None or checks.is_traced(own, temperature):
        return
    mass = jax.lax.stop_gradient(wall.broken_mass)
    own, given, mass = np.broadcast_arrays(own, temperature, 0 if checks.is_traced(mass) else mass)
    if (differs := ~np.isclose(own, given, rtol=1e-6, atol=0) & ~np.isnan(mass)).any():
        checks.warn(
            f"temperature is {given[differs][0]:g}, but the wall was solved at "
            f"{own[differs][0]:g}. They should differ only as the plasma does across the wall."
        )


def as_arrays(**arguments: tuple[Any, checks.Domain]) -> tuple[dict[str, Any], np.dtype]:
    """Checked arguments, all of the precision that the solver is to work in."""
    dtype = checks.working_dtype(*(value for value, _ in arguments.values()))
    return {name: as_array(name, *pair, dtype) for name, pair in arguments.items()}, dtype


def as_array(name: str, value: Any, domain: checks.Domain, dtype: Any) -> Any:
    """One of JAX's arrays stays on its device."""
    array = checks.real(name, value, domain)
    return (value if isinstance(value, jax.Array) else array).astype(dtype)


def tolerance_array(name: str, value: Any, dtype: np.dtype, default: tuple[float, float]) -> Any:
    """A tolerance, or its default in double or in single precision."""
    if value is None:
        return np.asarray(default[0] if dtype == np.float64 else default[1], dtype)
    return as_array(name, value, checks.NON_NEGATIVE, dtype)


def kinematics(points: Points, width: Array, wanted: Array) -> tuple[Point, Array]:
    """Of a tile, with a `width` for each wall, and where the energy is above the mass.

    Elsewhere the points hold harmless values, and k = 0.
    """
    is_open = wanted & (points["energy"] > points["mass"])
    # Values that are not used are replaced before any arithmetic, or their gradients are NaN.
    energy, mass = jnp.where(is_open, points["energy"], 1), jnp.where(is_open, points["mass"], 0)
    width = jnp.where(is_open, width[:, None], 1).astype(energy.dtype)
    k = jnp.sqrt((energy - mass) * width) * jnp.sqrt((energy + mass) * width)
    return Point(energy * width, mass * width, jnp.where(is_open, k, 0)), is_open


def nan_like(array: Array) -> np.ndarray:
    return np.full((), np.nan, array.dtype)


def not_a_number(points: tuple) -> np.ndarray:
    """In the precision of the first argument."""
    return np.full((), np.nan, points[0].dtype)
