"""The plasma on both sides of a wall that moves at a given speed."""

from typing import Annotated, Any, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..engine import arrays
from ..engine.stages import frozen
from ..models.model import Model
from ..results import Caused
from ..semiclassical.inputs import VELOCITY
from ..transitions.causes import first_of
from ..transitions.cooling import fluid
from ..transitions.rows import Batched, searched, zeros
from .asymmetry import Velocity
from .cooling import ACTION, Action, End, Step, cool, numbers_of, only
from .verbs import Input, checked

_TOLERANCE = 1e-3  # Smooth potentials reach 1e-7. A second-order step in a phase costs digits.


class Hydrodynamics(Caused):
    """The plasma just ahead of the wall (+) and just behind it (−).

    Attributes:
        v_plus: its speed ahead, in the wall's frame, over c.
        v_minus: that behind.
        t_plus: its temperature ahead, in the potential's unit.
        t_minus: that behind.
        error: the largest of the four, each as a share of its value.
        converged: whether there is such a flow, with an error below 1e-3.
        status: the number of `cause`.
        kind_number: 1, 2 or 3 for the three kinds, and 0 for none: unlike `kind`, it can be traced.
    """

    v_plus: Float[Array, "*shape"]
    v_minus: Float[Array, "*shape"]
    t_plus: Float[Array, "*shape"]
    t_minus: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]
    status: Array
    kind_number: Array

    @property
    def kind(self) -> str | np.ndarray:
        """`deflagration`, `hybrid` or `detonation`, or an array of them. Empty if none."""
        names = np.array(fluid.KINDS)[np.asarray(self.kind_number)]
        return names if names.ndim else str(names)

    def columns(self) -> dict[str, Any]:
        shown = {name: a for name, a in super().columns().items() if name != "kind_number"}
        return {"kind": self.kind} | shown


@checked
def hydrodynamics(
    model: Model,
    velocity: Velocity,
    temperature: Annotated[ArrayLike | None, Input(checks.POSITIVE, 1)] = None,
    *,
    action: Action = ACTION,
    hottest: End = None,
    coldest: End = None,
    step: Step = None,
) -> Hydrodynamics:
    """The flow across the wall of a large bubble, with the model's own equation of state.

    The numbers broadcast with the couplings. Works under `jit`, `vmap` and `grad`.

    Args:
        model: a `Model`.
        velocity: the wall's speed v_w, in the frame of the plasma far away.
        temperature: that of the plasma far ahead. By default T_n.
        action: as for `transition`, like `hottest`, `coldest` and `step`.
    """
    cooling = cool(
        model, action, hottest, coldest, step, velocity=velocity, temperature=temperature
    )
    if temperature is None:
        ahead, status = cooling.nucleation().temperature, cooling.past.status
    else:
        ahead, status = cast(Array, temperature), cooling.status_at(cast(Array, temperature))
    return flow_of(status, *cooling.tables(ahead, status), cast(Array, velocity))


def flow_of(status: Array, tables: Batched, exist: Array, velocity: Array) -> Hydrodynamics:
    blank = fluid.no_flow(), zeros()
    flow, error = searched(fluid.at_speed, blank, tables, velocity, where=exist)
    error = arrays.asarray(error)
    status = first_of(
        ("bad input", ~VELOCITY.holds(arrays.asarray(frozen(velocity)))),
        status,
        flow.status,
        ("not resolved", ~(arrays.asarray(exist) & (error < _TOLERANCE))),
    )
    converged = status == 0
    numbers = numbers_of(tables, velocity, flow._replace(status=arrays.asarray(status)))
    v_plus, v_minus, t_plus, t_minus = (jnp.asarray(numbers[..., n]) for n in range(4))
    flags = map(jnp.asarray, (converged, status, arrays.where(converged, flow.kind, np.int32(0))))
    return Hydrodynamics(v_plus, v_minus, t_plus, t_minus, only(converged, error), *flags)
