"""What is measured on solutions, with derivatives by the implicit rule. All take a piece's rows."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...engine import arrays
from ...engine.stages import compiled
from ...numerics.implicit import at_rest, follow, linearised
from ...numerics.iteration import part
from ..local import Local, local
from ..minima import shift
from ..rows import by_row
from ..theory import Theory
from .bubble import Bounced, Bubble, measure
from .expansion import Criterion, at_zero, needed_action, pressures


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


def critical(theory: Theory, minima: Minima) -> Minima:
    return _followed(_staying_level, theory, minima.temperature, minima)


def onset(theory: Theory, minima: Minima) -> Minima:
    """Of a step of second order, from its vacua just above and below. A squared mass vanishes."""
    symmetric, direction = _symmetric(minima)

    def squared_mass(theory: Theory, temperature: Array, known: Minima) -> Array:
        hessian = local(theory, *_followed(_staying_minima, theory, temperature, known)).hessian
        return _along(hessian, direction)

    def response(known: Minima, theory: Theory, change: Theory) -> Minima:
        t = known.temperature
        by_theory = linearised(lambda theory: squared_mass(theory, t, known), theory, change)[1]
        by_t = linearised(lambda t: squared_mass(theory, t, known), t, jnp.ones_like(t))[1]
        warmer = -by_theory / by_t

        def moved(inputs: tuple[Theory, Array]) -> Minima:
            return _followed(_staying_minima, *inputs, known)

        return linearised(moved, (theory, t), (change, warmer))[1]

    return follow(response, symmetric, theory)


@by_row
def _symmetric(minima: Minima) -> tuple[Minima, Array]:
    """Twice the vacuum that has more symmetry, and the direction in which that breaks."""
    direction = minima.points[1] - minima.points[0]
    index = jnp.argmin(abs(jnp.sum(minima.points * direction, axis=1)))
    return minima._replace(points=minima.points[jnp.full(2, index)]), direction


@by_row
def _along(hessians: Array, direction: Array) -> Array:
    return jnp.sum(hessians[0] * direction * direction[:, None])


def energy(theory: Theory, today: Minima) -> Array:
    """V at T = 0."""
    fixed = arrays.zeros_like(today.temperature)
    return _at_zero(local(theory, *_followed(_staying_minima, theory, fixed, today)))


@by_row
def _at_zero(at: Local) -> Array:
    return at_zero(at)[0]


def vacua(theory: Theory, temperature: Array, minima: Minima) -> tuple[Array, Array]:
    """The fields and the Higgs field of minima that were found at this temperature."""
    minima = _followed(_staying_minima, theory, temperature, minima)
    return minima.points, local(theory, *minima).higgs


def table(theory: Theory, degrees: Array, minima: Minima) -> Array:
    """The pressure and its first two derivatives, at fixed temperatures."""
    fixed = arrays.zeros_like(minima.temperature)
    minima = _followed(_staying_minima, theory, fixed, minima)
    return _pressures(local(theory, *minima), degrees)


@by_row
def _pressures(at: Local, degrees: Array) -> Array:
    return jax.vmap(pressures, (0, None))(at, degrees)


def action(theory: Theory, temperature: Array, bubble: Bubble) -> tuple[Array, Array]:
    """S₃ and the series of the fields, of a bubble that was found at this temperature."""
    bubble = _followed(_staying_critical, theory, temperature, bubble)
    return _action(bubble, local(theory, bubble.points, bubble.temperature))


def at_its_temperature(theory: Theory, bubble: Bubble) -> Bounced:
    bubble = _followed(_staying_critical, theory, arrays.zeros_like(bubble.temperature), bubble)
    return _measure(bubble, local(theory, bubble.points, bubble.temperature))


@by_row
def _measure(bubble: Bubble, at: Local) -> Bounced:
    return measure(bubble, at)


def nucleated(theory: Theory, criterion: Criterion, bubble: Bubble) -> Minima:
    """The vacua of a bubble that meets the criterion."""
    bubble = _followed(_nucleating, theory, criterion, bubble)
    return Minima(bubble.points[:, -2:], bubble.temperature)


def nucleation(theory: Theory, criterion: Criterion, bubble: Bubble) -> Nucleation:
    bubble = _followed(_nucleating, theory, criterion, bubble)
    return _nucleation(bubble, local(theory, bubble.points, bubble.temperature), criterion.degrees)


def _followed(motion: Callable, theory: Theory, number: PyTree, solution: _Solution) -> _Solution:
    """`motion(solution, at, change, number, moved)` gives the changes of its points and its T.

    They are linear in the `change` of V `at` the points, and in how far the `number` has `moved`.
    """

    def response(solution: _Solution, inputs: tuple, changes: tuple) -> _Solution:
        def evaluated(inputs: tuple) -> tuple[Local, PyTree]:
            return local(inputs[0], solution.points, solution.temperature), inputs[1]

        (at, number), (change, moved) = linearised(evaluated, inputs, changes)
        points, temperature = motion(solution, at, change, number, moved)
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
    return jax.vmap(shift)(at, change.gradient + at.dgradient_dt * warmer[..., None])


@by_row
def _staying_minima(
    _: Minima, at: Local, change: Local, __: Array, warmer: Array
) -> tuple[Array, Array]:
    return _shifts(at, change, warmer), warmer


@by_row
def _staying_level(_: Minima, at: Local, change: Local, *__: Array) -> tuple[Array, Array]:
    warmer = -(change.value[0] - change.value[1]) / (at.dv_dt[0] - at.dv_dt[1])
    return _shifts(at, change, warmer), warmer


@by_row
def _staying_critical(
    bubble: Bubble, at: Local, change: Local, _: Array, warmer: Array
) -> tuple[Array, Array]:
    push = bubble.volumes()[:, None] * (change.gradient + at.dgradient_dt * warmer)[:-2]
    fields = -bubble.factors(at)(push[..., None])[..., 0]
    return jnp.vstack([fields, _shifts(*part((at, change), np.s_[-2:]), warmer)]), warmer


@compiled
def _nucleating(
    bubble: Bubble, at: Local, change: Local, criterion: Criterion, moved: Criterion
) -> tuple[Array, Array]:
    def warmer(bubble: Bubble, at: Local, change: Local, *own: Criterion) -> Array:
        outside, its_change = part((at, change), -2)
        (_, rise), (more, _) = jax.jvp(needed_action, (outside, own[0]), (its_change, own[1]))
        # The action is stationary, so the change of the fields does not enter its own.
        excess = bubble.excess(change.value) - more * bubble.temperature
        return -excess / (_beta(bubble, at) - rise)

    by = jax.vmap(warmer)(bubble, at, change, criterion, moved)
    return _staying_critical(bubble, at, change, by, by)
