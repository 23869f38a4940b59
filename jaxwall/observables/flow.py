"""The plasma on both sides of a wall that moves at a given speed."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..engine.stages import namespace
from ..models.cooling import fluid
from ..models.cooling.causes import first_of
from ..models.cooling.history import History
from ..models.cooling.tasks import frozen, measured
from ..models.equations.rows import epsilon, zeros
from ..models.model import Model
from ..results import Caused
from ..semiclassical.inputs import VELOCITY
from .transition import ACTION, Tables, cooled, each, nucleation_of, number, only, tables_of

_TOLERANCE = 1e-3  # Smooth potentials reach 1e-7. A second-order step in a phase costs digits.


class Hydrodynamics(Caused):
    """Speeds are those of the plasma in the wall's frame: + is just ahead of it, − just behind."""

    v_plus: Float[Array, "*shape"]
    v_minus: Float[Array, "*shape"]
    t_plus: Float[Array, "*shape"]
    t_minus: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    """The largest of the four, each as a share of its value."""
    converged: Bool[Array, "*shape"]
    status: Array
    kind_number: Array
    """1, 2 or 3 for the three kinds, and 0 for none: unlike `kind`, it can be traced."""

    @property
    def kind(self) -> Any:
        """`deflagration`, `hybrid` or `detonation`, or an array of them. Empty if none."""
        names = np.array(fluid.KINDS)[np.asarray(self.kind_number)]
        return names if names.ndim else str(names)

    def columns(self) -> dict[str, Any]:
        shown = {name: a for name, a in super().columns().items() if name != "kind_number"}
        return {"kind": self.kind} | shown


def hydrodynamics(
    model: Model, velocity: ArrayLike, temperature: ArrayLike | None = None
) -> Hydrodynamics:
    """The flow across the wall of a large bubble, with the model's own equation of state.

    The numbers broadcast with the couplings. Works under `jit`, `vmap` and `grad`.

    Args:
        model: a `Model`.
        velocity: the wall's speed v_w, in the frame of the plasma far away.
        temperature: that of the plasma far ahead. By default T_n.
    """
    velocity = number(model, "velocity", velocity, VELOCITY)
    if temperature is None:
        past, (ahead, *_) = nucleation_of(model, ACTION)
    else:
        ahead = number(model, "temperature", temperature, checks.POSITIVE)
        checks.broadcast_shape(velocity=velocity, temperature=ahead)
        past = cooled(model, zeros() + ACTION)
        past = past._replace(status=status_at(past, ahead))
    return flow_of(past, tables_of(model, past, ahead), velocity)


def status_at(past: History, temperature: Any) -> Any:
    """Whether the two phases exist at a temperature, with the broken one lower."""
    step, t = past.step, frozen(temperature)
    xp = namespace(past, t)
    t, ends = xp.asarray(t), xp.asarray(step.pair.temperature)
    return first_of(
        ("bad input", ~checks.POSITIVE.holds(t)),
        (past.status, ~xp.asarray(step.exists)),
        ("phase ends", (t < ends[..., 0].max(axis=-1)) | (t > ends[..., -1].min(axis=-1))),
        ("above critical", t >= xp.asarray(step.critical.temperature)),
    )


def flow_of(past: History, tables: Tables, velocity: Any) -> Hydrodynamics:
    def solved(tables: Tables, velocity: Any, stride: int) -> Any:
        return measured(
            fluid.flow, zeros(4), *tables.batched(), each(velocity), each(np.int32(stride))
        )

    flow = solved(tables, velocity, 1)
    fine, coarse, v, far = frozen(
        (flow, solved(frozen(tables), frozen(velocity), 2), velocity, tables.temperature)
    )
    xp = namespace(fine, coarse, v, past)
    fine, coarse, v, far, before = map(xp.asarray, (fine, coarse, v, far, past.status))
    error = abs(coarse / fine - 1).max(axis=-1) + epsilon() ** 0.6
    tops = xp.asarray(tables.grid)[..., fluid.ROWS - 1 :: fluid.ROWS].min(axis=-1)
    # The plasma is heated by less than this, unless the transition is very strong.
    may_end = (tops < 0.5 * fluid.HOTTEST * far) & xp.isfinite(frozen(tables.pressures)).all(
        axis=(-1, -2)
    )
    status = first_of(
        ("bad input", ~VELOCITY.holds(v)),
        (before, before > 0),
        ("phase ends", xp.isnan(fine[..., 0]) & may_end),
        ("not resolved", ~(error < _TOLERANCE)),
    )
    converged = status == 0
    kind = xp.where(fine[..., 0] == v, 3, xp.where(fine[..., 1] == v, 1, 2)) * converged
    flow = only(converged, flow)
    parts = (jnp.asarray(namespace(flow).asarray(flow)[..., n]) for n in range(4))
    flags = map(jnp.asarray, (converged, status, kind.astype(np.int32)))
    return Hydrodynamics(*parts, only(converged, error), *flags)  # pyright: ignore[reportCallIssue]
