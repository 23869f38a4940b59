"""The flow around a growing bubble: deflagrations, hybrids and detonations.

Across the wall, w γ² v and w γ² v² + p are conserved.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ...engine import arrays
from ...engine.stages import frozen, when
from ...engine.tiles import choose
from ...numerics.implicit import at_rest, follow, linearised
from ...numerics.iteration import epsilon, iterate, where
from ...numerics.matrices import invert
from ...numerics.roots import Bracket, Root, first_root, narrowed, opened
from ..causes import first_of, status_of
from ..rows import by_row, zeros
from .plasma import SPACING, Plasma, Tables
from .shock import Shell

KINDS = "", "deflagration", "hybrid", "detonation"
_DEFLAGRATION, _HYBRID, _DETONATION = 1, 2, 3
_GIVEN, _JOUGUET, _EQUILIBRIUM = range(3)
SPEED, _FALL = 4, 5  # among a flow's numbers
_IS_TEMPERATURE = np.array([False, False, True, True, False])
_JUNCTION_STEPS = 30
_STRONG, _FEEBLE = 0.1, 1e-11  # of the drive. Below the second, rounding hides the entropy.
_FAINT = 1e-6  # Where a shock has a smaller u, its place has no effect.
_FIRST_SPEED, _TOP_SPEED = 0.01, 0.9  # of the search for the equilibrium, without a Jouguet speed


class Flow(NamedTuple):
    numbers: Float[Array, " 6"]
    """v₊, v₋, T₊, T₋, the wall's speed and the shock's `fall`, with T over that far ahead."""
    kind: Array
    aim: Array
    """What fixes the wall's speed."""
    status: Array


def no_flow(*rows: int) -> Flow:
    none = zeros(*rows, dtype=np.int32)
    return Flow(zeros(*rows, 6), none, none, none)


def at_speed(tables: Tables, velocity: Array, needed: Array) -> tuple[Flow, Array]:
    """The flow, and the largest error of v± and T± as a share of their values."""

    def solved(stride: int) -> Flow:
        strides = zeros(len(needed), dtype=np.int32) + np.int32(stride)
        fast = _detonations(tables, velocity, strides)[0]
        is_slow = needed & (fast.status > 0)
        return choose(is_slow, _subsonic(tables, velocity, strides, is_slow), fast)

    fine, coarse = solved(1), solved(2)
    return fine, abs(coarse.numbers / fine.numbers - 1)[:, :4].max(axis=1) + epsilon() ** 0.6


def limits(tables: Tables, exist: Array, needed: Array) -> tuple[Flow, Flow]:
    """Jouguet's detonation, and the subsonic flow in which T γ is the same on both sides."""
    wanted, nothing = exist & needed, no_flow(len(needed))
    return when(wanted.any(), lambda: _limits(tables, wanted), (nothing, nothing))


def _limits(tables: Tables, needed: Array) -> tuple[Flow, Flow]:
    strides = zeros(len(needed), dtype=np.int32) + np.int32(1)
    jouguet = _detonations(tables, arrays.ones_like(tables.temperature), strides)[1]
    speeds, unit, bracket = _speeds(tables, jouguet, needed)

    def step(state: Root[Flow]) -> Root[Flow]:
        flow = _subsonic(tables, state.bracket.trial, strides, state.goes_on)
        return _by_entropy(state, speeds, unit, flow)

    return jouguet, iterate(step, Root(bracket, no_flow(len(needed)))).rest


def _flow(numbers: list, kind: ArrayLike, aim: int, status: Array) -> Flow:
    known = jnp.where(status == 0, jnp.stack(numbers), np.nan)
    return Flow(known, jnp.int32(kind), jnp.int32(aim), status)


@by_row
def _detonations(tables: Tables, velocity: Array, stride: Array) -> tuple[Flow, Flow]:
    """That at this speed, and Jouguet's."""
    plasma = Plasma.of(tables, stride)
    (p, w, _), (low, top) = plasma.at_rest, plasma.behind.temperature[np.array([0, -1])]
    zero, yes = jnp.zeros_like(p), jnp.isfinite(p)

    def leap(t_minus: Array) -> tuple[Array, Array, Array]:
        """v₊², v₋² and c₋²."""
        q, x, sound = plasma.behind(t_minus)
        product, ratio = (p - q) / (w - p - x + q), (x - q + p) / (w - p + q)
        return product * ratio, product / ratio, sound

    def faster_than_light(t: Array) -> tuple[Array, None]:
        q, x, _ = plasma.behind(t)
        return 1 - (x - 2 * q) / (w - 2 * p), None

    def supersonic(t: Array) -> tuple[Array, tuple]:
        plus, minus, sound = leap(t)
        return minus - sound, (plus, minus)

    def too_fast(t: Array) -> tuple[Array, Array]:
        plus, minus, _ = leap(t)
        return 1 / velocity**2 - 1 / plus, minus

    fastest = first_root(faster_than_light, jnp.stack([low, top]), yes, None).bracket.root
    grid = fastest + (top - fastest) * np.linspace(0, 1, 24) ** 2
    sonic, squares = first_root(supersonic, grid, jnp.isfinite(fastest), (zero, zero))
    plus, minus = map(jnp.sqrt, squares)
    fails = jnp.isnan(sonic.root)
    has_ended = fails & tables.have_ended[1] & jnp.isnan(sonic.after[1])
    status = first_of(("phase ends", has_ended), ("not resolved", fails))
    jouguet = _flow(
        [plus, minus, plasma.far, sonic.root, plus, zero], _DETONATION, _JOUGUET, status
    )

    # Without Jouguet's point, the last trial was the hottest that the broken phase can be.
    ends = jnp.stack([fastest, jnp.where(status == 0, sonic.root, top)])
    found, minus = first_root(too_fast, ends, velocity > plus, zero)
    numbers = [velocity, jnp.sqrt(minus), plasma.far, found.root, velocity, zero]
    status = first_of(("not resolved", jnp.isnan(found.root)))
    return _flow(numbers, _DETONATION, _GIVEN, status), jouguet


def _junction(plasma: Plasma, velocity: Array, t_minus: Array) -> tuple[Array, Array, Array]:
    """v₊, v₋ and T₊ of a deflagration or a hybrid."""
    q, x, sound = plasma.behind(t_minus)
    v_minus, tolerance = jnp.minimum(velocity, jnp.sqrt(sound)), epsilon() ** 0.85
    energy = x * v_minus / (1 - v_minus**2)
    momentum, (p_far, w_far, _) = energy * v_minus + q, plasma.at_rest

    def newton(state: tuple) -> tuple:
        t, _, _, count = state
        p, w, sound = plasma.ahead(t)
        v = (momentum - p) / energy
        slope = w / t * (v * (1 / sound - 1) - w / energy)
        step = (w * v - energy * (1 - v**2)) / slope
        v_plus = 2 * energy / (w + jnp.hypot(w, 2 * energy))
        return t - step, abs(step / t), jnp.where(v_plus**2 < sound, v_plus, np.nan), count + 1

    def goes_on(state: tuple) -> Array:
        _, step, _, count = state
        return (step > tolerance) & (count < _JUNCTION_STEPS)

    # From the side of v₊ = 0, so that it meets the slower root first.
    start = jnp.maximum(1 + 4 * (momentum - p_far) / w_far, 1e-2) ** 0.25
    t_plus, step, v_plus, _ = lax.while_loop(goes_on, newton, (start, start, start, jnp.int32(0)))
    return jnp.where(step < tolerance**0.6, v_plus, np.nan), v_minus, t_plus


@by_row
def _subsonic(tables: Tables, velocity: Array, stride: Array, needed: Array) -> Flow:
    plasma = Plasma.of(tables, stride)
    low, top = plasma.behind.temperature[np.array([0, -1])]

    def too_cold(t_minus: Array) -> tuple[Array, list]:
        v_plus, v_minus, t_plus = _junction(plasma, velocity, t_minus)
        fall, lack = Shell.at_wall(velocity, v_plus, t_plus).to_shock(plasma)
        lack = jnp.where(v_plus < velocity, lack, np.nan)
        is_frozen = jnp.isnan(lack) & ~(t_plus > 1) & (t_minus < 1)
        return jnp.where(is_frozen, 1, lack), [v_plus, v_minus, t_plus, t_minus, velocity, fall]

    grid = jnp.hstack([low, jnp.maximum(low, 0.95), 1 + (top - 1) * SPACING[::12]])
    found, numbers = first_root(too_cold, grid, needed, [jnp.zeros_like(low)] * 6)
    _, v_minus, t_plus, _, _, fall = numbers
    fails, hottest = jnp.isnan(found.root), plasma.ahead.temperature[-1]
    (_, before), (_, after) = found.before, found.after
    is_cut = tables.have_ended.any()
    # Even the coldest plasma behind would leave that ahead too hot.
    is_too_hot = fails & (after < 0) & jnp.isnan(before)
    status = first_of(
        ("too slow", is_too_hot & (plasma.drive() > _STRONG)),
        (
            "phase ends",
            is_too_hot | is_cut & (fails & jnp.isnan(after) | (t_plus > hottest)),
        ),
        ("not resolved", fails | (t_plus > hottest) | ~(fall < 0)),
    )
    return _flow(numbers, jnp.where(v_minus == velocity, _DEFLAGRATION, _HYBRID), _GIVEN, status)


@by_row
def _speeds(tables: Tables, jouguet: Flow, needed: Array) -> tuple[Array, Array, Bracket]:
    """Those at which the equilibrium speed is sought, and a unit for the entropy made."""
    top = jnp.where(jouguet.status == 0, jouguet.numbers[SPEED] - epsilon() ** 0.4, _TOP_SPEED)
    speeds = jnp.hstack([_FIRST_SPEED, top * np.array([0.65, 0.85, 0.92, 0.97, 1])])
    drive = Plasma.of(tables).drive()
    return speeds, jnp.clip(1e3 * drive, 1e-3, 1), opened(speeds, needed & (drive > _FEEBLE))


def _entropy_made(numbers: Array) -> Array:
    v_plus, v_minus, t_plus, t_minus = numbers[:4]
    return t_plus / t_minus * jnp.sqrt((1 - v_minus**2) / (1 - v_plus**2)) - 1


@by_row
def _by_entropy(state: Root[Flow], speeds: Array, unit: Array, flow: Flow) -> Root[Flow]:
    # A wall that is too slow to have a flow speeds up.
    is_slow = flow.status == status_of("too slow")
    made = jnp.where(is_slow, 1, _entropy_made(flow.numbers) / unit)
    bracket = narrowed(state.bracket, speeds, made)
    # Without a root, the search either passes all speeds or closes in on the last that has a flow.
    is_passed, is_edge = jnp.isnan(bracket.after)
    status = jnp.isnan(bracket.root) * first_of(
        ("runs away", is_passed),
        is_edge * jnp.where(jnp.isnan(made), flow.status, state.rest.status),
        ("not resolved", True),
    )
    new = Root(bracket, _flow(list(flow.numbers), flow.kind, _EQUILIBRIUM, status))
    return where(state.goes_on, new, state)


def followed(tables: Tables, velocity: Array, flow: Flow) -> Array:
    """v₊, v₋, T₊, T₋ and the wall's speed of a flow that is known, by the implicit rule."""
    numbers = follow(_response, flow, (tables, velocity)).numbers[:, :_FALL]
    return numbers * arrays.where(_IS_TEMPERATURE, frozen(tables.temperature)[:, None], 1)


@by_row
def _response(flow: Flow, inputs: tuple[Tables, Array], changes: tuple[Tables, Array]) -> Flow:
    detonates = flow.kind == _DETONATION

    def residuals(numbers: Array, inputs: tuple[Tables, Array]) -> Array:
        plasma, velocity = Plasma.of(inputs[0]), inputs[1]
        v_plus, v_minus, t_plus, t_minus, speed, fall = numbers
        (p, w, _), (q, x, sound) = plasma.ahead(t_plus), plasma.behind(t_minus)
        inflow, outflow = w * v_plus / (1 - v_plus**2), x * v_minus / (1 - v_minus**2)
        shock = Shell.at_wall(speed, v_plus, t_plus).down_to(plasma, fall)
        (short, lack), sonic = shock.mismatch(plasma), v_minus**2 - sound
        by_kind = jnp.stack([v_minus - speed, sonic, v_plus - speed])
        by_aim = jnp.stack([speed - velocity, sonic, _entropy_made(numbers)])
        has_shock = ~detonates & (shock.speeds()[0] > _FAINT)
        return jnp.stack(
            [
                inflow - outflow,
                inflow * v_plus + p - outflow * v_minus - q,
                by_kind[flow.kind - 1],
                by_aim[flow.aim],
                jnp.where(detonates, t_plus - plasma.far, lack),
                jnp.where(has_shock, short, fall - lax.stop_gradient(flow.numbers[_FALL])),
            ]
        )

    inverse = invert(jax.jacfwd(residuals)(flow.numbers, inputs), pivoting=True).matrix
    push = linearised(partial(residuals, flow.numbers), inputs, changes)[1]
    return at_rest(flow)._replace(numbers=-jnp.sum(inverse * push, axis=1))
