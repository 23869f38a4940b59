"""From the caller's wall and numbers to the engine, and from a fault back to a message."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator, Mapping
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
from .observable import FAILED, Observable, Points

_SAME = 1e-6  # Temperatures so close, relatively, differ only as they were typed or rounded.
_IS_OTHER = contextvars.ContextVar("another discretisation", default=False)


@contextlib.contextmanager
def another_discretisation() -> Iterator[None]:
    """Within, derivatives are taken on other panels, steps and nodes, which shows their error."""
    token = _IS_OTHER.set(True)
    try:
        yield
    finally:
        _IS_OTHER.reset(token)


def evaluate(observable: Observable, wall: Wall, /, **points: PyTree) -> tuple[PyTree, PyTree]:
    """The values and the kernel's info.

    One concrete wall with a fault raises. In a batch, or traced, its points are flagged.
    """
    if not isinstance(wall, Wall):
        raise checks.not_a_wall(wall)
    if not observable.takes_matrices:
        check_one_flavour(wall.flavours, "This observable, like scatter and transport, is for")
    if _IS_OTHER.get():
        observable = dataclasses.replace(observable, is_other=True)
    prepared = as_it_is_now(wall.prepared())
    batches = prepared.batch_shapes()
    broadcast_with(wall if any(batches) else None, points)
    values, (info, turn) = run(observable, prepared, batches, points)
    if not checks.is_traced(turn) and not (sound := np.asarray(turn) != FAILED).all():
        check_wall(wall)
        if not wall.batch_shape():
            surveyed(wall, observable.needs.strict)
        warn_of_faults(~sound)
    return values, info


def broadcast_with(wall: Wall | None, points: Mapping[str, ArrayLike]) -> None:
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
    wall.check_single()
    wall = frozen(wall)
    if not checks.is_traced(wall) and (fault := fault_of(wall, strict)):
        wall.diagnose()
        raise ValueError(fault)


def warn_of_another_temperature(wall: Any, temperature: ArrayLike) -> None:
    own = wall.given_inputs().get("temperature") if hasattr(type(wall), "given_inputs") else None
    if own is None or checks.is_traced(own, temperature):
        return
    mass = jax.lax.stop_gradient(wall.broken_mass)
    own, given, mass = np.broadcast_arrays(own, temperature, 0 if checks.is_traced(mass) else mass)
    if (differs := ~np.isclose(own, given, rtol=_SAME, atol=0) & ~np.isnan(mass)).any():
        checks.warn(
            f"temperature is {given[differs][0]:g}, but the wall was solved at "
            f"{own[differs][0]:g}. They should differ only as the plasma does across the wall."
        )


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
