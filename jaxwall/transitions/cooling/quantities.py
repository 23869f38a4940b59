"""What is measured on solutions, with derivatives by the implicit rule. All take a piece's rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine import arrays
from ..minima import shift
from ..rows import by_row
from ..tasks import followed
from ..theory import Theory
from .bubble import Bubble
from .heat import Heat, heat


class Minima(NamedTuple):
    points: Float[Array, "count fields"]
    temperature: Array


def pressures(at: Heat, temperature: Array, degrees: Array) -> Array:
    """p and its first two derivatives along a phase, from V at its minima."""
    gas = np.pi**2 / 90 * degrees * temperature**2
    bend = at.bend + jnp.sum(at.drift * jax.vmap(shift)(at.hessian, at.drift), axis=1)
    parts = gas * temperature**2 - at.value, 4 * gas * temperature - at.warming, 12 * gas - bend
    return jnp.stack(parts, axis=-1)


def critical(theory: Theory, minima: Minima) -> Any:
    return followed(_staying_level, theory, minima.temperature, minima).temperature


def vacua(theory: Theory, temperature: Any, minima: Minima) -> tuple[Any, Any]:
    """The fields and the Higgs field of minima that were found at this temperature."""
    minima = followed(_staying_minima, theory, temperature, minima)
    return minima.points, heat(theory, *minima).higgs


def table(theory: Theory, degrees: Any, minima: Minima) -> Any:
    """`pressures`, at fixed temperatures."""
    fixed = arrays.zeros_like(minima.temperature)
    minima = followed(_staying_minima, theory, fixed, minima)
    return _pressures(heat(theory, *minima), minima.temperature, degrees)


def action(theory: Theory, temperature: Any, bubble: Bubble) -> tuple[Any, Any]:
    """S₃ and the series of the fields, of a bubble that was found at this temperature."""
    bubble = followed(_staying_critical, theory, temperature, bubble)
    return _action(bubble, heat(theory, bubble.points, bubble.temperature))


def nucleation(theory: Theory, degrees: Any, asked: Any, bubble: Bubble) -> tuple:
    """T_n, the vacua, the Higgs field, β/H and α."""
    bubble = followed(_keeping_action, theory, asked, bubble)
    at = heat(theory, bubble.points, bubble.temperature)
    return _nucleation(bubble, at, degrees)


@by_row
def _pressures(at: Heat, temperature: Array, degrees: Array) -> Array:
    return pressures(at, temperature, degrees)


@by_row
def _action(bubble: Bubble, at: Heat) -> tuple[Array, Array]:
    return bubble.kinetic() + bubble.excess(at.value), bubble.mesh.series(bubble.points[:-2])


@by_row
def _nucleation(bubble: Bubble, at: Heat, degrees: Array) -> tuple[Array, ...]:
    t, value, warming = bubble.temperature, at.value[-2:], at.warming[-2:]
    trace = 4 * value - t * warming  # e − 3p
    enthalpy = 4 * np.pi**2 / 90 * degrees * t**4 - t * warming[0]
    alpha = (trace[0] - trace[1]) / (3 * enthalpy)
    return t, bubble.points[-2:], at.higgs[-1], _beta(bubble, at), alpha


def _beta(bubble: Bubble, at: Heat) -> Array:
    action = bubble.kinetic() + bubble.excess(at.value)
    return bubble.excess(at.warming) - action / bubble.temperature


def _shifts(at: Heat, change: Heat, warmer: Array) -> Array:
    return jax.vmap(shift)(at.hessian, change.gradient + at.drift * warmer[..., None])


@by_row
def _staying_minima(_: Minima, at: Heat, change: Heat, warmer: Array) -> tuple[Array, Array]:
    return _shifts(at, change, warmer), warmer


@by_row
def _staying_level(_: Minima, at: Heat, change: Heat, __: Array) -> tuple[Array, Array]:
    warmer = -(change.value[0] - change.value[1]) / (at.warming[0] - at.warming[1])
    return _shifts(at, change, warmer), warmer


def _deformed(bubble: Bubble, at: Heat, change: Heat, warmer: Array) -> tuple[Array, Array]:
    push = bubble.volumes()[:, None] * (change.gradient + at.drift * warmer)[:-2]
    fields = -bubble.factors(at.hessian)(push[..., None])[..., 0]
    ends: Any = jax.tree.map(lambda array: array[-2:], (at, change))
    return jnp.vstack([fields, _shifts(*ends, warmer=warmer)]), warmer


@by_row
def _staying_critical(bubble: Bubble, at: Heat, change: Heat, warmer: Array) -> tuple[Array, Array]:
    return _deformed(bubble, at, change, warmer)


@by_row
def _keeping_action(bubble: Bubble, at: Heat, change: Heat, more: Array) -> tuple[Array, Array]:
    # The action is stationary, so the change of the fields does not enter its own.
    warmer = (more * bubble.temperature - bubble.excess(change.value)) / _beta(bubble, at)
    return _deformed(bubble, at, change, warmer)
