"""A model's phase transition: when bubbles form, and how the plasma flows around them."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..engine import arrays
from ..engine.stages import frozen
from ..models.model import Model
from ..results import Caused
from ..transitions.causes import first_of, named
from ..transitions.cooling import fluid, percolation, quantities
from ..transitions.cooling.quantities import Minima
from ..transitions.rows import Batched, measured, searched, zeros
from .cooling import ACTION, Action, Cooling, End, Step, cool, is_zero, numbers_of, only
from .history import History, history_of
from .verbs import Input, verb

_UP_TO_LIGHT = checks.Domain("above 0 and at most 1", lambda v: (v > 0) & (v <= 1))
Growth = Annotated[ArrayLike | None, Input(_UP_TO_LIGHT, is_matched=False)]


class Phases(NamedTuple):
    """The phase before the transition and that after it, each from its cold end to its hot one.

    The last rows repeat. They have no derivatives. Unless the step is of first order, the second
    phase is NaN.
    """

    temperature: Float[Array, "*shape 2 rows"]
    fields: Float[Array, "*shape 2 rows fields"]
    potential: Float[Array, "*shape 2 rows"]
    higgs: Float[Array, "*shape 2 rows"]


class Transition(Caused):
    """One step of a model's history. Temperatures and fields are in the potential's unit.

    Attributes:
        critical_temperature: T_c, at which both phases have the same V.
        nucleation_temperature: T_n, the highest at which bubbles form.
        higgs: the Higgs field after the step, at T_n.
        beta: β/H = T d(S₃/T)/dT at T_n, a pure number.
        alpha: α = Δ(e − 3p)/3w₊ at T_n, from the trace. WallGo's takes the pseudo-trace, and
            differs by 0.7% on the default singlet.
        jouguet: the Jouguet speed, over c. If it is NaN, `jouguet_cause` says why.
        equilibrium_velocity: the speed with no friction, an upper bound for a deflagration or a
            hybrid. If it is NaN, `equilibrium_cause` says why.
        error: of T_n, numerical only.
        converged: whether T_n was found, and any percolation temperature.
        status: the number of `cause`.
        vacua: the fields before and after, at T_n.
        phases: both, as tables in T.
        history: all steps.
        speed_status: the numbers of the two speeds' causes.
        percolation_temperature: at which 29% of space has turned. None without a `velocity`.
        percolation_error: its error.
    """

    critical_temperature: Float[Array, "*shape"]
    nucleation_temperature: Float[Array, "*shape"]
    higgs: Float[Array, "*shape"]
    beta: Float[Array, "*shape"]
    alpha: Float[Array, "*shape"]
    jouguet: Float[Array, "*shape"]
    equilibrium_velocity: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]
    status: Array
    vacua: Float[Array, "*shape 2 fields"]
    phases: Phases
    history: History
    speed_status: tuple[Array, Array]
    percolation_temperature: Float[Array, "*shape"] | None = None
    percolation_error: Float[Array, "*shape"] | None = None

    @property
    def jouguet_cause(self) -> Any:
        """`phase ends` if there is no such speed, and `not resolved` if it was not found."""
        return named(self.speed_status[0])

    @property
    def equilibrium_cause(self) -> Any:
        """`runs away` or `phase ends` if there is none, and `not resolved` if it was not found."""
        return named(self.speed_status[1])

    def columns(self) -> dict[str, ArrayLike]:
        causes = {name: getattr(self, name) for name in ("jouguet_cause", "equilibrium_cause")}
        return super().columns() | causes


@verb(
    principal="nucleation_temperature",
    label="$T_n$ [GeV]",
    cost=lambda **_: 1024,
    by_input={"velocity": ("percolation_temperature", "percolation_error")},
)
def transition(
    model: Model,
    action: Action = ACTION,
    *,
    velocity: Growth = None,
    hottest: End = None,
    coldest: End = None,
    step: Step = None,
) -> Transition:
    """The history of a model as it cools, and in it the step that turns the Higgs field on.

    The numbers broadcast with the couplings. Works under `jit`, `vmap` and `grad`. Where there is
    no such step, `converged` is false, `cause` says why, and what does not exist is NaN.

    Args:
        model: a `Model`.
        action: the S₃/T at which bubbles form: by default 140. `hubble` asks for Γ = H⁴, which
            holds at any scale, but needs V in GeV⁴.
        velocity: the wall's speed, for the temperature at which the bubbles percolate. In GeV too.
        hottest: where the plasma starts, in its lowest phase. By default above the last return of
            the symmetry, but at most at 10 times today's Higgs field if that is enough.
        coldest: where the search ends: by default at a millionth of today's Higgs field.
        step: an index into the history, from hot to cold. By default the step that turns the
            Higgs field on or, if that is never off, in which it jumps most.
    """
    cooling = cool(model, action, hottest, coldest, step, velocity=velocity)
    if velocity is None:
        return transition_of(cooling)[0]
    found = transition_of(cooling := cooling.expanding())[0]
    temperature, error, status = _percolation(cooling, velocity)
    # The rest does not depend on the speed, but takes its axes.
    rank = found.status.ndim
    fields = jax.tree.map(
        lambda a: jnp.asarray(arrays.broadcast_to(a, status.shape + a.shape[rank:])), vars(found)
    )
    fields |= {"status": jnp.asarray(status), "converged": jnp.asarray(is_zero(status))}
    return Transition(
        **fields | {"percolation_temperature": temperature, "percolation_error": error}
    )


def transition_of(cooling: Cooling) -> tuple[Transition, tuple[Batched, Array]]:
    past, theory = cooling.past, cooling.model.theory
    temperature, vacua, higgs, beta, alpha = cooling.nucleation()
    step, converged = past.step, is_zero(past.status)
    level = cooling.each(Minima(step.critical.vacua, step.critical.temperature))
    is_level = arrays.logical_and(past.has_barrier, step.critical.exists)
    blank = Minima(zeros(2, theory.count), zeros())
    critical = measured(quantities.critical, blank, theory, level, where=is_level).temperature

    tables, exist = cooling.tables(temperature, past.status)
    flows = searched(fluid.limits, (fluid.no_flow(), fluid.no_flow()), tables, exist)
    speeds = (jnp.asarray(numbers_of(tables, zeros(), flow)[..., fluid.SPEED]) for flow in flows)
    causes = past.status, ("not resolved", ~arrays.asarray(exist))
    jouguet, equilibrium = (
        jnp.asarray(first_of(*causes, flow.status, ("not resolved", is_zero(flow.kind))))
        for flow in flows
    )

    pair = past.pair
    are_traced = arrays.asarray(pair.temperature)[..., 0, 0] > 0, past.has_barrier
    are_traced = arrays.stack(are_traced, axis=-1)
    phases = (only(are_traced, a) for a in (pair.temperature, pair.fields, pair.value, pair.higgs))
    numbers = critical, temperature, higgs, beta, alpha, next(speeds), next(speeds)
    flags = only(converged, step.nucleated.error), jnp.asarray(converged), past.status
    rest = vacua, Phases._make(phases), history_of(cooling), (jouguet, equilibrium)
    return Transition(*numbers, *flags, *rest), (tables, exist)


def _percolation(cooling: Cooling, velocity: ArrayLike) -> tuple[Array, Array, Array]:
    """The temperature, its error and the status."""
    past, theory, criterion = cooling.past, cooling.model.theory, cooling.criterion
    is_bad = ~_UP_TO_LIGHT.holds(arrays.asarray(frozen(velocity)))
    status = first_of(("bad input", is_bad), past.status)
    arguments = theory, cooling.each(past), criterion, velocity
    blank = percolation.not_percolated(theory.count)
    found = searched(percolation.percolate, blank, *arguments, where=is_zero(status))
    status = first_of(status, found.status)

    shape, completes, count = status.shape, is_zero(status), percolation.BUBBLES
    bubbles = jax.tree.map(
        lambda a: arrays.moveaxis(arrays.asarray(a), len(shape), 0), found.bubbles
    )
    blank = percolation.Nodes(zeros(), zeros(2), zeros(2))
    arguments = theory, criterion, Batched(bubbles, (count, *shape))
    nodes = measured(percolation.node, blank, *arguments, where=completes)
    nodes = jax.tree.map(lambda a: arrays.moveaxis(arrays.asarray(a), 0, len(shape)), nodes)
    arguments = Batched((nodes, found.temperature), shape), cooling.each(past.step.span), velocity
    temperature = measured(percolation.followed, zeros(), *arguments, where=completes)
    return temperature, only(completes, found.error), status
