"""From a model's couplings and a wall's speed to n_B/s."""

import warnings
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import checks
from ..engine import arrays
from ..engine.stages import frozen
from ..models.model import Model, check_model, wall_between
from ..models.potential import PotentialWall
from ..results import Caused
from ..semiclassical.inputs import THIN, WEAK
from ..transitions.causes import first_of
from ..transitions.cooling import quantities
from ..transitions.cooling.nucleation import vacua_at
from ..transitions.cooling.quantities import Minima
from ..transitions.rows import Batched, measured, searched, zeros
from .asymmetry import Moments, RateSet, Rtol, Velocity, transport
from .cooling import ACTION, Action, End, Step, cool, only
from .flow import Hydrodynamics, flow_of
from .transition import Transition, transition_of
from .verbs import verb


class Baryogenesis(Caused):
    """From a model to its baryons.

    As a table it also has T_c, T_n, α, β/H, v₊, T₊ and the width.

    Attributes:
        value: n_B/s, a pure number.
        error: of `value`, numerical only.
        converged: whether every link was found, and transport has met `rtol`.
        strength: h/T₋ behind the wall. The baryons survive if it is above about 1.
        status: the number of `cause`.
        transition: the `Transition`.
        fluid: the `Hydrodynamics` at the wall's speed.
        wall: the planar wall at T₋.
        width_times_temperature: the wall's width times T₊. Transport holds if it is above about 2.
    """

    value: Float[Array, "*shape"]
    error: Float[Array, "*shape"]
    converged: Bool[Array, "*shape"]
    strength: Float[Array, "*shape"]
    status: Array
    transition: Transition
    fluid: Hydrodynamics
    wall: PotentialWall
    width_times_temperature: Float[Array, "*shape"]

    def columns(self) -> dict[str, ArrayLike]:
        """With the numbers of the chain that lead to the value."""
        names = "critical_temperature", "nucleation_temperature", "alpha", "beta"
        chain = {name: getattr(self.transition, name) for name in names}
        chain |= {"v_plus": self.fluid.v_plus, "t_plus": self.fluid.t_plus}
        chain["width"] = np.divide(self.width_times_temperature, self.fluid.t_plus)
        return super().columns() | {
            n: np.broadcast_to(a, self.status.shape) for n, a in chain.items()
        }


@verb(
    principal="value",
    label="$n_B/s$",
    cost=lambda moments, **_: 1024 + 128 * moments**2,
    thickness=lambda _, __, found: found.width_times_temperature,
)
def baryogenesis(
    model: Model,
    velocity: Velocity,
    *,
    action: Action = ACTION,
    higgs_vev: ArrayLike | None = None,
    rates: RateSet = "updated",
    moments: Moments = 2,
    rtol: Rtol = None,
    hottest: End = None,
    coldest: End = None,
    step: Step = None,
) -> Baryogenesis:
    """n_B/s at the model's own temperature: `transport` at T₊ and v₊, on the planar wall at T₋.

    The numbers broadcast with the couplings. Works under `jit`, `vmap` and `grad`. Where the chain
    breaks, `converged` is false and `cause` says why.

    Args:
        model: a `Model` with a `mass`.
        velocity: the wall's speed v_w, in the frame of the plasma far away.
        action: the S₃/T at which bubbles form: by default 140. `hubble` asks for Γ = H⁴.
        higgs_vev: the Higgs field behind the wall: by default the model's own.
        rates: `updated` (BSMPT 4) or `classic` (Cline and Kainulainen); in Python also a `Rates`.
        moments: 2, 6, 10, …
        rtol: relative tolerance of the transport: by default 1e-4.
        hottest: where the plasma starts, as for `transition`.
        coldest: where the search ends.
        step: an index into the history: by default the step that turns the Higgs field on.
    """
    if not check_model(model).has_mass:
        raise ValueError("baryogenesis needs the top's mass: give Model a mass(fields, params).")
    cooling = cool(model, action, hottest, coldest, step, velocity=velocity)
    (found, tables), model, past = transition_of(cooling), cooling.model, cooling.past
    flow, count = flow_of(past.status, *tables, cast(Array, velocity)), model.theory.count

    arguments = cooling.each(past.pair), flow.t_minus, cooling.each(past.today.scale)
    blank = zeros(2, count), np.False_
    points, exist = searched(vacua_at, blank, model.theory, *arguments, where=flow.converged)
    arguments = flow.t_minus, Batched(Minima(points, frozen(flow.t_minus)), exist.shape)
    blank = zeros(2, count), zeros(2)
    vacua, higgs = measured(quantities.vacua, blank, model.theory, *arguments, where=exist)
    wall = wall_between(model, vacua, flow.t_minus)
    solved = wall.measures()

    status = first_of(flow.status, ("phase ends", ~arrays.asarray(exist)), solved.status)
    has_wall = status == 0
    mass, temperature, speed = (
        arrays.where(has_wall, a, harmless)
        for a, harmless in ((solved.broken_mass, 1.0), (flow.t_plus, 1.0), (flow.v_plus, 0.5))
    )
    value = error = arrays.where(has_wall, 0.0, np.nan)
    converged = has_wall
    if checks.is_traced(has_wall) or np.any(has_wall):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ of \d+ results are NaN")  # They have a cause.
            case = solved.wall, mass, temperature, speed
            made = transport(*case, higgs_vev=higgs_vev, rates=rates, moments=moments, rtol=rtol)
        value, converged = made.value, arrays.logical_and(made.converged, has_wall)
        # n_B/s may change as steeply as the bubbles' action does, but seldom by ten times T.
        earlier = arrays.divide(found.error, found.nucleation_temperature) + arrays.asarray(
            flow.error
        )
        error = frozen(arrays.asarray(made.error) + 10 * earlier * arrays.abs(value))
    is_lost = ~arrays.isfinite(frozen(value))
    status = first_of(status, ("not resolved", is_lost), ("not resolved (rtol)", ~converged))
    has_wall = arrays.broadcast_to(has_wall, status.shape)
    strength = arrays.broadcast_to(
        arrays.divide(arrays.asarray(higgs)[..., 1], flow.t_minus), status.shape
    )
    thickness = arrays.where(has_wall, arrays.multiply(solved.wall.width, flow.t_plus), np.nan)
    _warn(*frozen((velocity, found.equilibrium_velocity, strength, thickness)))
    value, error = only(has_wall, value), only(has_wall, error)
    converged, strength, status = map(jnp.asarray, (converged, strength, status))
    return Baryogenesis(
        value, error, converged, strength, status, found, flow, wall, jnp.asarray(thickness)
    )


def _warn(*numbers: Array) -> None:
    if checks.is_traced(numbers):
        return
    velocity, equilibrium, strength, thickness = np.broadcast_arrays(*numbers)

    def which(flags: np.ndarray) -> str:
        return f" in {flags.sum()} of {flags.size} cases, such as" if flags.ndim else ":"

    if (fast := velocity > equilibrium).any():
        checks.warn(
            f"The wall is faster than its equilibrium speed{which(fast)} {velocity[fast][0]:.4g} > "
            f"{equilibrium[fast][0]:.4g}. Friction can only slow a deflagration or a hybrid."
        )
    if (weak := strength < WEAK).any():
        checks.warn(
            f"The transition is weak{which(weak)} h/T₋ = {strength[weak][0]:.3g}. Below about "
            f"{WEAK:g} sphalerons go on erasing baryons behind the wall, which n_B/s leaves out."
        )
    if (thin := thickness < THIN).any():
        checks.warn(
            f"The wall is too thin for transport{which(thin)} width·T₊ = {thickness[thin][0]:.3g}. "
            f"Below about {THIN:g} the expansion in gradients fails, and n_B/s cannot be trusted."
        )
