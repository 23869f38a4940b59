"""What is measured on solutions, with derivatives by the implicit rule. All take a piece's rows."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine import arrays
from ...engine.stages import compiled
from ...numerics.implicit import at_rest, follow, linearised
from ...numerics.iteration import part
from ..local import Local, local
from ..minima import shift
from ..rows import by_row
from ..theory import Theory
from .bubble import Bubble


class Nucleation(NamedTuple):
    temperature: Array
    vacua: Float[Array, "2 fields"]
    higgs: Array
    beta: Array
    alpha: Array


class Minima(NamedTuple):
    points: Float[Array, "count fields"]
    temperature: Array


_Solution = TypeVar("_Solution", Minima, Bubble)


@by_row
def _pressures(at: Local, temperature: Array, degrees: Array) -> Array:
    """p and its first two derivatives along a phase, from V at its minima."""
    gas = np.pi**2 / 90 * degrees * temperature**2
    bend = at.d2v_dt2 + jnp.sum(
        at.dgradient_dt * jax.vmap(shift)(at.hessian, at.dgradient_dt), axis=1
    )
    parts = gas * temperature**2 - at.value, 4 * gas * temperature - at.dv_dt, 12 * gas - bend
    return jnp.stack(parts, axis=-1)


def critical(theory: Theory, minima: Minima) -> Array:
    return _followed(_staying_level, theory, minima.temperature, minima).temperature


def vacua(theory: Theory, temperature: Array, minima: Minima) -> tuple[Array, Array]:
    """The fields and the Higgs field of minima that were found at this temperature."""
    minima = _followed(_staying_minima, theory, temperature, minima)
    return minima.points, local(theory, *minima).higgs


def table(theory: Theory, degrees: Array, minima: Minima) -> Array:
    """The pressure and its first two derivatives, at fixed temperatures."""
    fixed = arrays.zeros_like(minima.temperature)
    minima = _followed(_staying_minima, theory, fixed, minima)
    return _pressures(local(theory, *minima), minima.temperature, degrees)


def action(theory: Theory, temperature: Array, bubble: Bubble) -> tuple[Array, Array]:
    """S₃ and the series of the fields, of a bubble that was found at this temperature."""
    bubble = _followed(_staying_critical, theory, temperature, bubble)
    return _action(bubble, local(theory, bubble.points, bubble.temperature))


def nucleation(theory: Theory, degrees: Array, action: Array, bubble: Bubble) -> Nucleation:
    """Of a bubble whose S₃/T is the `action`."""
    bubble = _followed(_keeping_action, theory, action, bubble)
    at = local(theory, bubble.points, bubble.temperature)
    return _nucleation(bubble, at, degrees)


def _followed(motion: Callable, theory: Theory, number: Array, solution: _Solution) -> _Solution:
    """`motion(solution, at, change, moved)` gives the changes of its points and its temperature.

    They are linear in the `change` of V `at` the points, and in how far the `number` has `moved`.
    """

    def response(solution: _Solution, inputs: tuple, changes: tuple) -> _Solution:
        def evaluated(inputs: tuple) -> tuple[Local, Array]:
            return local(inputs[0], solution.points, solution.temperature), inputs[1]

        (at, _), (change, moved) = linearised(evaluated, inputs, changes)
        points, temperature = motion(solution, at, change, moved)
        return at_rest(solution)._replace(points=points, temperature=temperature)

    return follow(response, solution, (theory, number))


@by_row
def _action(bubble: Bubble, at: Local) -> tuple[Array, Array]:
    return bubble.kinetic() + bubble.excess(at.value), bubble.mesh.series(bubble.points[:-2])


@by_row
def _nucleation(bubble: Bubble, at: Local, degrees: Array) -> Nucleation:
    t, value, dv_dt = bubble.temperature, at.value[-2:], at.dv_dt[-2:]
    trace = 4 * value - t * dv_dt  # e − 3p
    enthalpy = 4 * np.pi**2 / 90 * degrees * t**4 - t * dv_dt[0]
    alpha = (trace[0] - trace[1]) / (3 * enthalpy)
    return Nucleation(t, bubble.points[-2:], at.higgs[-1], _beta(bubble, at), alpha)


def _beta(bubble: Bubble, at: Local) -> Array:
    action = bubble.kinetic() + bubble.excess(at.value)
    return bubble.excess(at.dv_dt) - action / bubble.temperature


def _shifts(at: Local, change: Local, warmer: Array) -> Array:
    return jax.vmap(shift)(at.hessian, change.gradient + at.dgradient_dt * warmer[..., None])


@by_row
def _staying_minima(_: Minima, at: Local, change: Local, warmer: Array) -> tuple[Array, Array]:
    return _shifts(at, change, warmer), warmer


@by_row
def _staying_level(_: Minima, at: Local, change: Local, __: Array) -> tuple[Array, Array]:
    warmer = -(change.value[0] - change.value[1]) / (at.dv_dt[0] - at.dv_dt[1])
    return _shifts(at, change, warmer), warmer


@by_row
def _staying_critical(
    bubble: Bubble, at: Local, change: Local, warmer: Array
) -> tuple[Array, Array]:
    push = bubble.volumes()[:, None] * (change.gradient + at.dgradient_dt * warmer)[:-2]
    fields = -bubble.factors(at.hessian)(push[..., None])[..., 0]
    return jnp.vstack([fields, _shifts(*part((at, change), np.s_[-2:]), warmer)]), warmer


@compiled
def _keeping_action(bubble: Bubble, at: Local, change: Local, more: Array) -> tuple[Array, Array]:
    # The action is stationary, so the change of the fields does not enter its own.
    excess, beta = jax.vmap(Bubble.excess)(bubble, change.value), jax.vmap(_beta)(bubble, at)
    return _staying_critical(bubble, at, change, (more * bubble.temperature - excess) / beta)
