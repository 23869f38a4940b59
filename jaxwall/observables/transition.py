"""A model's phase transition: when bubbles form, and how the plasma flows around them."""

from typing import Annotated, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .. import checks
from ..engine import arrays
from ..models.model import Model, check_model
from ..results import Caused
from ..transitions.causes import first_of
from ..transitions.cooling import fluid, plasma, quantities
from ..transitions.cooling.history import History, history, no_history
from ..transitions.cooling.quantities import Minima, Nucleation
from ..transitions.rows import Batched, measured, searched, zeros
from .verbs import Input, verb

Action = Annotated[ArrayLike, Input(checks.POSITIVE)]

ACTION = 140.0


class Phases(NamedTuple):
    """The phase before the transition and that after it, each from its cold end to its hot one.

    The first and the last rows repeat. They have no derivatives. If no bubble could turn the Higgs
    field on, the second is NaN.
    """

    temperature: Float[Array, "*shape 2 rows"]
    fields: Float[Array, "*shape 2 rows fields"]
    potential: Float[Array, "*shape 2 rows"]
    higgs: Float[Array, "*shape 2 rows"]


class Transition(Caused):
    critical_temperature: Float[Array, "*shape"]
    nucleation_temperature: Float[Array, "*shape"]
    higgs: Float[Array, "*shape"]
    """The Higgs field in the broken phase at T_n."""
    beta: Float[Array, "*shape"]
    """β/H = T d(S₃/T)/dT."""
    alpha: Float[Array, "*shape"]
    """Δ(e − 3p)/3w₊."""
    jouguet: Float[Array, "*shape"]
    """NaN if the broken phase ends before it."""
    equilibrium_velocity: Float[Array, "*shape"]
    """The speed with no friction, an upper bound. NaN if such a wall detonates or runs away."""
    error: Float[Array, "*shape"]
    """Of the nucleation temperature."""
    converged: Bool[Array, "*shape"]
    status: Array
    vacua: Float[Array, "*shape 2 fields"]
    """The fields before and after, at T_n."""
    phases: Phases


@verb(principal="nucleation_temperature", cost=lambda: 1024)
def transition(model: Model, action: Action = ACTION) -> Transition:
    """The transition that turns the Higgs field on, as the model cools.

    Couplings and `action` broadcast. Works under `jit`, `vmap` and `grad`. Where there is none,
    `converged` is false, `cause` says why, and what does not exist is NaN.

    Args:
        model: a `Model`.
        action: the S₃/T at which bubbles form: by default 140.
    """
    return transition_of(model, action)[0]


def of_each(past: History, tree: PyTree) -> Batched:
    """A part of the history."""
    return Batched(tree, past.scale.shape)


def is_zero(status: Array) -> Array:
    return arrays.equal(status, 0)


def for_model(model: Model, name: str, array: ArrayLike) -> Array:
    """A verb's input, if this is a model with whose couplings it broadcasts."""
    checks.broadcast_shape(model=np.empty(check_model(model).batch_shape(), bool), **{name: array})
    return cast(Array, array)


def cooled(model: Model, action: Array) -> History:
    """In the shape of the whole batch, though the degrees do not matter to it."""
    action = arrays.broadcast_to(action, np.broadcast_shapes(action.shape, model.degrees.shape))
    return searched(history, no_history(model.theory.count), model.theory, action)


def nucleation_of(model: Model, action: ArrayLike) -> tuple[History, Nucleation]:
    action = for_model(model, "action", action)
    past, one = cooled(model, action), zeros()
    is_bad = ~(checks.POSITIVE.holds(action) & checks.POSITIVE.holds(model.degrees))
    past = past._replace(status=jnp.asarray(first_of(("bad input", is_bad), past.status)))
    blank = Nucleation(one, zeros(2, model.theory.count), one, one, one)
    inputs = model.theory, model.degrees, action, of_each(past, past.step.nucleated.bubble)
    return past, measured(quantities.nucleation, blank, *inputs, where=is_zero(past.status))


def tables_of(model: Model, past: History, temperature: Array) -> tuple[Batched, Array]:
    """The pressures of both phases around a temperature, and whether they were found."""
    theory, degrees, rows = model.theory, model.degrees, 2 * plasma.ROWS
    blank = Minima(zeros(rows, theory.count), zeros(rows)), zeros(dtype=bool)
    arguments = of_each(past, past.step.pair), temperature, degrees, past.scale
    minima, exist = searched(plasma.sampled, blank, theory, *arguments, where=is_zero(past.status))
    arguments = theory, degrees, Batched(minima, exist.shape)
    pressures = measured(quantities.table, zeros(rows, 3), *arguments, where=exist)
    temperature = arrays.broadcast_to(temperature, exist.shape)
    return Batched(plasma.Tables(minima.temperature, pressures, temperature), exist.shape), exist


def numbers_of(tables: Batched, velocity: Array, flow: fluid.Flow) -> Array:
    """v₊, v₋, T₊, T₋ and the wall's speed, along the last axis."""
    exists = arrays.logical_and(is_zero(flow.status), ~is_zero(flow.kind))
    arguments = tables, velocity, Batched(flow, exists.shape)
    found = measured(fluid.followed, zeros(5), *arguments, where=exists)
    return arrays.asarray(found)


def transition_of(
    model: Model, action: ArrayLike
) -> tuple[Transition, History, tuple[Batched, Array]]:
    past, (temperature, vacua, higgs, beta, alpha) = nucleation_of(model, action)
    step, converged = past.step, is_zero(past.status)
    level = of_each(past, Minima(step.critical.vacua, step.critical.temperature))
    is_level = arrays.logical_and(step.exists, step.critical.exists)
    critical = measured(quantities.critical, zeros(), model.theory, level, where=is_level)

    tables, exist = tables_of(model, past, temperature)
    flows = searched(fluid.limits, (fluid.no_flow(), fluid.no_flow()), tables, exist)
    jouguet, equilibrium = (
        jnp.asarray(numbers_of(tables, zeros(), flow)[..., fluid.SPEED]) for flow in flows
    )

    columns = step.pair.temperature, step.pair.fields, step.pair.value, step.pair.higgs
    are_traced = arrays.stack(
        [arrays.asarray(step.pair.temperature)[..., 0, 0] > 0, step.exists], axis=-1
    )
    phases = Phases._make(only(are_traced, column) for column in columns)
    numbers = critical, temperature, higgs, beta, alpha, jouguet, equilibrium
    flags = only(converged, step.nucleated.error), jnp.asarray(converged), past.status
    return Transition(*numbers, *flags, vacua, phases), past, (tables, exist)


def only(flags: Array, array: Array) -> Array:
    """NaN where the flags, which run over the first axes, are false."""
    flags = arrays.reshape(flags, flags.shape + (1,) * (array.ndim - flags.ndim))
    return jnp.asarray(arrays.where(flags, array, np.nan))
