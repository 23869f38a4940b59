"""The implicit rule: a solution x of F(x, inputs) = 0 moves by −(∂F/∂x)⁻¹ dF, to any order.

`lax.custom_root` traces F and its linear solve even where no derivative is taken, and as one
program, so each new function from a user would compile the solve again.
"""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from ..checks import is_traced

Solution = TypeVar("Solution")
Inputs = TypeVar("Inputs")
Value = TypeVar("Value")


def follow(
    response: Callable[[Solution, Inputs, Inputs], Solution], solution: Solution, inputs: Inputs
) -> Solution:
    """The `solution`, which is known, with the derivative `response(solution, inputs, changes)`.

    That is linear in the changes. In both, None stands for a part that does not move.
    """
    # What is known must stay so within a caller's `jit`, which would trace the rule.
    return _following(inputs, solution, response=response) if is_traced(inputs) else solution


def linearised(
    function: Callable[[Inputs], Value], inputs: Inputs, changes: Inputs
) -> tuple[Value, Value]:
    """As `jax.jvp`, for a response's `changes`. It gives zeros for what does not move."""
    value, change = eqx.filter_jvp(function, (inputs,), (changes,))
    return value, jax.tree.map(lambda a, b: jnp.zeros_like(a) if b is None else b, value, change)


def at_rest(solution: Solution) -> Solution:
    """A response in which nothing moves yet."""
    return jax.tree.map(lambda _: None, solution)


@eqx.filter_custom_jvp
def _following(inputs: object, solution: Solution, *, response: Callable) -> Solution:
    return solution


@_following.def_jvp
def _following_jvp(primals: tuple, tangents: tuple, *, response: Callable) -> tuple:
    solution = _following(*primals, response=response)
    return solution, response(solution, primals[0], tangents[0])
